"""The study of a single problem: its config, its provenance hashes and the paths of its files.

A run is one deterministic solve, at a quadrature node or sample. Runs are planned and solved in
rounds of Snakemake jobs, and a last job makes the dataset from them. A search refines the grid and
the method until the problem's `accuracy` is met. A provenance hash, named `code` here, covers the
settings, source code and package versions that a result depends on.
"""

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

# The problem's keys that a deterministic run does not depend on, or only through `variant_of`.
_NOT_OF_RUNS = """method accuracy extrapolate estimate_error quantiles sobol exceedance
gauges gauge_interval peaks output_times"""
_INTRUSIVE_COST = 15  # cost of a node's step over a sample's, for the costliest method
_USUAL_THREADS = 8


class Config(Settings):
    """The keys of the study's config.yaml; see docs/own-study.md."""

    problem: str
    results: FileName = "results"
    job_minutes: Annotated[Number, Field(gt=0)] | None = None
    threads: Annotated[Integer, Field(ge=1, le=1024)] = 1


@dataclass(frozen=True)
class ProblemStudy:
    """A checked problem, with the config and the results folder of its study."""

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
        """The dataset's provenance hash. It includes the settings that a search must keep fixed."""
        return job_hash(
            self._settings | {"fixed": self.problem._chosen() if self.problem.accuracy else {}},
            f"{__package__}.jobs",
        )

    @cached_property
    def code_of_runs(self) -> str:
        """The provenance hash of the stored runs, which holds for any method and grid."""
        settings = {k: v for k, v in self._settings.items() if k not in _NOT_OF_RUNS.split()}
        settings |= {
            "scheme": settings["scheme"] | {"cells": None},
            "method": {"name": "collocation"},
        }
        return job_hash(settings, f"{__package__}.jobs")

    @property
    def is_cut(self) -> bool:
        """Whether the method's deterministic runs are split into jobs.

        Those of a user's method are not, as it may vary the task in ways that `variant_of` misses.
        """
        method = self.problem.method
        has_independent_runs = (
            isinstance(method, Divisible | MultilevelMonteCarlo) and method.runs_the_scheme
        )
        return has_independent_runs and is_ours(type(method).__module__)

    def path(self, *parts: str) -> str:
        return str(self.folder.joinpath(*parts))

    @property
    def dataset(self) -> str:
        safe_name = "".join(c if c.isalnum() or c in "-_." else "_" for c in self.file.stem)
        return self.path(f"{safe_name}.nc")

    @property
    def figures(self) -> dict[str, str]:
        """The path of each field's or quantity's figure, without the suffix.

        They are numbered if two names differ only in upper and lower case.
        """
        fields = (*self._task.fields, *self.problem.quantities)
        names_clash = len({name.lower() for name in fields}) < len(fields)
        return {
            name: self.path("figures", f"{name}_{i}" if names_clash else name)
            for i, name in enumerate(fields, 1)
        }

    def plan(self, number: int | str) -> str:
        """Return the path of the plan of a round of runs."""
        return self.path("plans", self.code, f"{number}.json")

    def order(self, name: str) -> str:
        """Return the path of a job's work order, which lists the points that it is to solve.

        It is kept apart from the runs, which may be deleted to free the disk.
        """
        return self.path("plans", "orders", self.code_of_runs, f"{name}.npz")

    def runs(self, name: str) -> str:
        """Return the path of the runs that were solved for a work order."""
        return self.path("runs", self.code_of_runs, f"{name}.zip")

    def moved_to(self, dataset: str) -> "ProblemStudy":
        """Return the study with its dataset at this path, which a module's `prefix:` may move."""
        return replace(self, folder=Path(dataset).parent)

    def for_jobs(self, code: str) -> "Ticket":
        """Return the parameter from which a job loads this study again."""
        return Ticket(dict(self.config) | {"results": str(self.folder)}, code)

    @property
    def threads_to_solve(self) -> int:
        """The number of threads of the job that makes the dataset."""
        has_work = not self.is_cut or self.problem.quantiles or self.problem.exceedance
        return max(_USUAL_THREADS if has_work else 1, self.config.threads)

    def needs(self, threads: int) -> dict[str, int]:
        """Return the Snakemake resources of a job that reads stored runs, and solves the rest."""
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
    """A job's parameter: the config to load the study from, and the hash that it must have."""

    config: dict[str, Any]
    code: str  # the provenance hash of the job's output

    def study(self) -> ProblemStudy:
        """Load the study, and refuse it if it has changed since the workflow started."""
        found = load_study([], self.config)
        if self.code not in (found.code, found.code_of_runs):
            raise InputError(f"{found.file} or what it uses has changed since the start; run again")
        return found


def resources(memory_megabytes: float, disk_megabytes: float, seconds: float) -> dict[str, int]:
    """Return a job's Snakemake resources, with a margin for a slow node and for compiling."""
    sizes = {"mem_mb": 1000 + round(memory_megabytes), "disk_mb": 1000 + round(disk_megabytes)}
    return sizes | {"runtime": 15 + round(5 * seconds / 60)}


def read_plan(path: str) -> dict[str, Any]:
    return json.loads(Path(path).read_text())


def _own_keys(given: Mapping[str, Any], place: str) -> dict[str, Any]:
    """Return the study's keys, without those that are meant for a user's own rules."""
    users = keys_of_users(given, place, Config, Problem)
    return normalised_keys({key: value for key, value in given.items() if key not in users})


def problem_study(files: Any, config: Mapping[str, Any]) -> ProblemStudy:
    """Return the study of a Snakefile's `ConfigFiles` and `config`, or exit with the error."""
    given = files.changes(config)
    if files.of_module and isinstance(given.get("problem"), str):
        given["problem"] = str(found_in(files.home, Path(given["problem"])))
    return refusing(load_study, [files.home / "config.yaml", *files.of_command], given)


def load_study(files: Sequence[Path], arguments: Mapping[str, Any]) -> ProblemStudy:
    """Return the study of these config files, with the `arguments` of `--config` laid over them.

    The path of a problem is relative to the file that names it.
    """
    given: dict[str, Any] = {}
    for path in map(Path, files):
        keys = read_yaml(path)
        with plain_errors(str(path)):
            keys = _own_keys(keys, str(path))
        if isinstance(keys.get("problem"), str):
            keys["problem"] = str(path.parent / Path(keys["problem"]).expanduser())
        Config.read(given := given | keys, str(path))
    config = Config.read(given | _own_keys(arguments, "--config"), "--config")
    file = Path(config.problem)
    problem = load_problem(file).with_estimate()
    protect([file, *files_named(settings_in(file), file.parent), *map(Path, files)])
    return ProblemStudy(config, file, problem, results_folder(config.results))
