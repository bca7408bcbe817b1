"""The config of such a study, and where its files go."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from hyperuq.errors import InputError
from hyperuq.io.files import files_named
from hyperuq.io.problem.description import Problem
from hyperuq.io.problem.loading import load_problem, settings_in
from hyperuq.io.problem.reading import read_yaml
from hyperuq.jit.sources import is_ours
from hyperuq.jit.workers import Workers
from hyperuq.settings import Integer, Number, Settings, normalised_keys, plain_errors
from hyperuq.solver.cost import (
    MAX_GIGABYTES,
    WITH_ESTIMATE,
    estimated_steps,
    run_count,
)
from hyperuq.solver.simulator import flow_of
from hyperuq.study.jobs.housekeeping import protect, refusing, results_folder
from hyperuq.study.jobs.runs import job_hash
from hyperuq.study.planning.config import FileName
from hyperuq.study.planning.layers import found_in
from hyperuq.study.planning.notes import keys_of_users
from hyperuq.uq.design import Divisible
from hyperuq.uq.errors.search import MAX_UPDATES
from hyperuq.uq.method import Task
from hyperuq.uq.methods.multilevel_monte_carlo import MultilevelMonteCarlo

# The keys that no run depends on, or only through its variant.
_NOT_OF_RUNS = """method accuracy estimate_error quantiles sobol exceedance
gauges gauge_interval peaks output_times"""
_INTRUSIVE_COST = 15  # of a node's step over a run's, for the dearest method
_USUAL_THREADS = 8


class Config(Settings):
    problem: str
    results: FileName = "results"
    job_minutes: Annotated[Number, Field(gt=0)] | None = None
    threads: Annotated[Integer, Field(ge=1, le=1024)] = 1


@dataclass(frozen=True)
class ProblemStudy:
    config: Config
    file: Path
    problem: Problem
    folder: Path

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return self.problem.model_dump(mode="json")

    @cached_property
    def _task(self) -> Task:
        return self.problem.task()

    @cached_property
    def code(self) -> str:
        """Of all that the dataset depends on, with what a search must leave as it is."""
        return job_hash(
            self._settings | {"fixed": self.problem._chosen() if self.problem.accuracy else {}},
            f"{__package__}.jobs",
        )

    @cached_property
    def code_of_runs(self) -> str:
        own = {k: v for k, v in self._settings.items() if k not in _NOT_OF_RUNS.split()}
        own |= {"scheme": own["scheme"] | {"cells": None}, "method": {"name": "collocation"}}
        return job_hash(own, f"{__package__}.jobs")

    @property
    def is_cut(self) -> bool:
        """Whether its runs go into jobs. A user's method may vary tasks in ways that we miss."""
        method = self.problem.method
        of_runs = isinstance(method, Divisible | MultilevelMonteCarlo) and method.runs_the_scheme
        return of_runs and is_ours(type(method).__module__)

    def path(self, *parts: str) -> str:
        return str(self.folder.joinpath(*parts))

    @property
    def dataset(self) -> str:
        plain = "".join(c if c.isalnum() or c in "-_." else "_" for c in self.file.stem)
        return self.path(f"{plain}.nc")

    @property
    def figures(self) -> dict[str, str]:
        """Without their endings, by field or quantity. A number tells names apart if case does."""
        fields = (*self._task.fields, *self.problem.quantities)
        alike = len({name.lower() for name in fields}) < len(fields)
        return {
            name: self.path("figures", f"{name}_{i}" if alike else name)
            for i, name in enumerate(fields, 1)
        }

    def plan(self, number: int | str) -> str:
        return self.path("plans", self.code, f"{number}.json")

    def order(self, name: str) -> str:
        """Apart from the runs, which may be deleted to free the disk."""
        return self.path("plans", "orders", self.code_of_runs, f"{name}.npz")

    def runs(self, name: str) -> str:
        return self.path("runs", self.code_of_runs, f"{name}.zip")

    def moved_to(self, dataset: str) -> "ProblemStudy":
        """Return the study whose dataset is there, as a module's `prefix:` may have it."""
        return replace(self, folder=Path(dataset).parent)

    def for_jobs(self, code: str) -> "Ticket":
        return Ticket(dict(self.config) | {"results": str(self.folder)}, code)

    @property
    def threads_to_solve(self) -> int:
        has_work = not self.is_cut or self.problem.quantiles or self.problem.exceedance
        return max(_USUAL_THREADS if has_work else 1, self.config.threads)

    def needs(self, threads: int) -> dict[str, int]:
        """Of a job that reads the runs that are planned, and solves the rest."""
        task, method = self._task.using(workers=Workers(threads)), self.problem.method
        searching = self.problem.accuracy is not None
        megabytes = 1e3 * MAX_GIGABYTES if searching else 8e-6 * method.stored_values(task)
        if self.is_cut:
            plans = Path(self.plan(1)).parent.glob("*.json")
            seconds = max((read_plan(str(path))["read_seconds"] for path in plans), default=0)
            return resources(megabytes, 0, seconds + 60 * (self.config.job_minutes or 0))
        flow = flow_of(task)
        updates = flow.cell_updates(run_count(method, task), round(estimated_steps(flow)))
        seconds = flow.cpu_seconds(MAX_UPDATES if searching else WITH_ESTIMATE * updates)
        return resources(megabytes, 0, _INTRUSIVE_COST * seconds)


@dataclass(frozen=True)
class Ticket:
    """From which a job loads the study again."""

    config: dict[str, Any]
    code: str  # that the job's output stands for

    def study(self) -> ProblemStudy:
        found = load_study([], self.config)
        if self.code not in (found.code, found.code_of_runs):
            raise InputError(f"{found.file} or what it uses has changed since the start; run again")
        return found


def resources(memory_megabytes: float, disk_megabytes: float, seconds: float) -> dict[str, int]:
    """With room for a slow node, and for compiling."""
    sizes = {"mem_mb": 1000 + round(memory_megabytes), "disk_mb": 1000 + round(disk_megabytes)}
    return sizes | {"runtime": 15 + round(5 * seconds / 60)}


def read_plan(path: str) -> dict[str, Any]:
    return json.loads(Path(path).read_text())


def _own_keys(given: Mapping[str, Any], place: str) -> dict[str, Any]:
    users = keys_of_users(given, place, Config, Problem)
    return normalised_keys({key: one for key, one in given.items() if key not in users})


def problem_study(files: Any, config: Mapping[str, Any]) -> ProblemStudy:
    """Return the study of a Snakefile's `ConfigFiles` and `config`, or end with the cause."""
    given = files.changes(config)
    if files.of_module and isinstance(given.get("problem"), str):
        given["problem"] = str(found_in(files.home, Path(given["problem"])))
    return refusing(load_study, [files.home / "config.yaml", *files.of_command], given)


def load_study(files: Sequence[Path], arguments: Mapping[str, Any]) -> ProblemStudy:
    """`arguments` follow `--config`. A problem that a file names is looked for beside that."""
    given: dict[str, Any] = {}
    for path in map(Path, files):
        own = read_yaml(path)
        with plain_errors(str(path)):
            own = _own_keys(own, str(path))
        if isinstance(own.get("problem"), str):
            own["problem"] = str(path.parent / Path(own["problem"]).expanduser())
        Config.read(given := given | own, str(path))
    config = Config.read(given | _own_keys(arguments, "--config"), "--config")
    file = Path(config.problem)
    problem = load_problem(file).with_estimate()
    protect([file, *files_named(settings_in(file), file.parent), *map(Path, files)])
    return ProblemStudy(config, file, problem, results_folder(config.results))
