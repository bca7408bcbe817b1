"""A series: one method on one case, cut into jobs. Each job solves on all of its grids."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError, NotApplicableError, within
from hyperuq.methods.intrusive.loop import Intrusive
from hyperuq.methods.on_nodes import OnNodes
from hyperuq.problem.choices import read_method, read_scheme
from hyperuq.problem.feasibility import estimated_steps
from hyperuq.problem.loading import load_problem
from hyperuq.registry import METHODS, MODELS, SCHEMES
from hyperuq.settings import normalised_keys, plain_errors
from hyperuq.solver import modules_of
from hyperuq.study.jobs.runs import job_hash, on_grid
from hyperuq.study.planning.config import read_name

Plain = dict[str, Any]
_SAMPLE_NANOSECONDS, _INTRUSIVE_NANOSECONDS = 10, 100  # generous, for one node, cell and step
_SEARCH_MINUTES = 5.0


@dataclass(frozen=True)
class Series:
    folder: Path
    label: str
    grids: tuple[int, ...]
    parts: dict[str, Plain]  # the settings of each job, by the ending of its file names
    minutes: float = 0.0
    megabytes: int = 1000
    module: str = "hyperuq.study.jobs.runs"  # that does its jobs

    @property
    def name(self) -> str:
        return f"{self.folder.name}_{self.label}"

    @property
    def settings(self) -> Plain:
        return next(iter(self.parts.values()))

    @property
    def log_name(self) -> str:
        return f"solve_{self.name}{'' if '' in self.parts else '_{part}'}.log"

    def path(self, cells: int, part: str = "") -> str:
        return str(self.folder / self.label / f"N{cells or 'auto'}{'_' if part else ''}{part}.nc")

    def outputs(self) -> list[str]:
        return [self.path(cells, "" if "" in self.parts else "{part}") for cells in self.grids]

    def job(self, part: str) -> Plain:
        """All that a job's results depend on, and nothing else."""
        return {"settings": self.parts[part], "code": job_hash(self.parts[part], self.module)}

    def cut(self, options: dict[str, Plain]) -> "Series":
        """A job for each set of method options."""
        method = self.settings["method"]
        parts = {key: {**self.settings, "method": method | own} for key, own in options.items()}
        return replace(self, parts=parts)

    def checked(self, must_apply: bool) -> "Series":
        """Check the smallest and the largest run, and estimate from it what a job needs.

        A method that does not apply becomes a row that says so, unless it must apply.
        """
        parts = list(self.parts.values())
        try:
            problems = [load_problem(on_grid(parts[end], self.grids[end])) for end in (0, -1)]
        except InputError as error:
            if must_apply or not isinstance(error, NotApplicableError):
                raise InputError(f"{self.label}: {error}") from None
            return self
        method, task = problems[-1].method, problems[-1].task()
        runs = method.total_nodes(task) if isinstance(method, OnNodes) else 1000
        runs = getattr(problems[0].method, "samples", runs)
        updates = runs * task.grid.cells * estimated_steps(task)
        nanoseconds = (
            _INTRUSIVE_NANOSECONDS if isinstance(method, Intrusive) else _SAMPLE_NANOSECONDS
        )
        megabytes = 1000 + round(8e-6 * method.stored_values(task))
        minutes = max(self.minutes, updates * nanoseconds / 60e9)
        return replace(self, minutes=minutes, megabytes=megabytes)


def series_of(folder: Path, case: Plain, variant: Plain, grids: tuple[int, ...]) -> Series:
    """The variant takes the case's method options where it has them too."""
    if "accuracy" in variant:
        return _accurate_series(folder, case, variant)
    options = dict(variant)
    label, given = options.pop("label", None), options.pop("scheme", None)
    name = METHODS.canonical(options.get("name", "hsg"))
    cls = METHODS[name]
    inherited = {key: value for key, value in case["method"].items() if key in cls.model_fields}
    with plain_errors(name):
        method = read_method({**inherited, **options, "name": name}).model_dump(
            mode="json", exclude_unset=True
        )
        label = read_name(label or name)
    with plain_errors(f"{label}: scheme"):
        scheme = read_scheme(_scheme_of(case, given))
    if "cells" in scheme.model_fields_set:
        grids = (scheme.cells,)  # type: ignore[attr-defined]
    settings = {**case, "method": method, "scheme": scheme.model_dump(exclude={"cells"})}
    settings = {
        k: v
        for k, v in settings.items()
        if k not in {"quantiles", "sobol", "exceedance"} - {*cls.gives}
    }
    return Series(folder, label, grids, {"": settings | {"plugins": _plugins_used(settings)}})


def _accurate_series(folder: Path, case: Plain, variant: Plain) -> Series:
    """One run, with what the variant leaves open chosen for its `accuracy`."""
    method = dict(variant)
    label = read_name(method.pop("label", None) or method.get("name", "accurate"))
    own = {"accuracy": method.pop("accuracy"), "scheme": method.pop("scheme", {}), "method": method}
    with within(label):
        problem = load_problem(case | own)
    settings: Plain = case | problem._given | {"accuracy": problem.accuracy}
    for key in ("scheme", "method"):  # the names decide which code the job depends on
        settings[key] = settings[key] | {"name": getattr(problem, key).name}
    settings["plugins"] = _plugins_used(settings)
    return Series(folder, label, (0,), {"": settings}, minutes=_SEARCH_MINUTES)


def _plugins_used(settings: Plain) -> list[str]:
    """So that an edit to another reruns nothing. All, if one only imports what the run uses."""
    parts = (MODELS, "model"), (SCHEMES, "scheme"), (METHODS, "method")
    homes = [registry[settings[key]["name"]].__module__ for registry, key in parts]
    if not all(home.startswith(("hyperuq.", "hyperuq_plugin_")) for home in homes):
        return settings["plugins"]
    used = {sys.modules[module].__file__ for module in modules_of(settings)}
    return [path for path in settings["plugins"] if path in used]


def _scheme_of(case: Plain, given: Any) -> Plain:
    """A variant's own scheme keeps the options of the case's, unless it names another."""
    own = normalised_keys(given) if isinstance(given, dict) else {"name": given} if given else {}
    inherited = {key: value for key, value in case["scheme"].items() if key != "cells"}
    same = SCHEMES.canonical(own.get("name", inherited["name"])) == inherited["name"]
    return inherited | own if same else own


def as_reference(case: Plain) -> Plain:
    """A reference inherits no method options, and gives only mean and deviation."""
    dropped = ("accuracy", "estimate_error", "gauges", "gauge_interval", "peaks", "exceedance")
    kept = {key: value for key, value in case.items() if key not in dropped}
    return {**kept, "method": {}, "quantiles": [], "sobol": False}
