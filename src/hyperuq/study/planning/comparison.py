"""Which method wins: error against CPU time, as grid and method are refined together."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError, unknown, within
from hyperuq.registry import MODELS
from hyperuq.results.norms import errors
from hyperuq.results.storage import read
from hyperuq.study.jobs.runs import attempt, on_grid
from hyperuq.study.planning.config import ComparisonCase, ComparisonConfig, Config
from hyperuq.study.planning.series import Plain, Series, as_reference, series_of
from hyperuq.study.planning.sweep import read_case
from hyperuq.study.reporting.records import write_records

_REPEAT_BELOW_SECONDS = 0.5


@dataclass(frozen=True)
class Contest:
    """One case of the comparison."""

    reference: Series
    entries: dict[str, list[Plain]]  # by method: a job for each scheme and grid

    @property
    def reference_path(self) -> str:
        return self.reference.outputs()[0]


def plan_comparison(config: Config, cases: dict[str, Plain], folder: Path) -> dict[str, Contest]:
    if config.comparison is None:
        return {}
    contests = {}
    for name, own in config.comparison.cases.items():
        with within(f"cases.{name}"):
            if own.problem is None and name not in cases:
                raise InputError(f"{unknown('case', name, cases)}; or give a `problem`")
            case = read_case(own.problem, config.plugins) if own.problem else cases[name]
            contests[name] = _contest(config.comparison, own, as_reference(case), folder / name)
    return contests


def _contest(config: ComparisonConfig, own: ComparisonCase, case: Plain, folder: Path) -> Contest:
    variant = {**own.reference, "label": "comparison_reference"}
    reference = series_of(folder, case, variant, (max(own.cells),)).checked(must_apply=True)
    entries: dict[str, list[Plain]] = {}
    for label, options in (config.methods | own.methods).items():
        for scheme in config.schemes:
            for level, cells in enumerate(own.cells):
                chosen = {key: _at_level(value, level) for key, value in options.items()}
                series = series_of(
                    folder, case, chosen | {"scheme": scheme, "label": label}, (cells,)
                )
                if scheme == config.schemes[0]:
                    series.checked(must_apply=False)
                entries.setdefault(label, []).append(series.job("") | {"cells": cells})
    return Contest(reference, entries)


def _at_level(value: Any, level: int) -> Any:
    """A list has a value for each grid, and its last one serves the rest."""
    return value[min(level, len(value) - 1)] if isinstance(value, list) and value else value


def measure_entry(
    case: str, label: str, jobs: list[Plain], reference_path: str, output: str
) -> None:
    reference, rows = read(Path(reference_path)), []
    for job in jobs:
        settings = on_grid(job["settings"], job["cells"])
        options = [f"{key}={value}" for key, value in settings["method"].items() if key != "name"]
        row = {"case": case, "method": label, "scheme": settings["scheme"]["name"]}
        row |= {"cells": job["cells"], "options": " ".join(options)}
        result = attempt(settings)
        row["status"] = result.attrs.get("status", "ok")
        if result.variables:
            seconds = result.attrs["solve_seconds"]
            if seconds < _REPEAT_BELOW_SECONDS:  # a short run feels cold caches and a busy machine
                seconds = min(seconds, attempt(settings).attrs["solve_seconds"])
            field = MODELS[settings["model"]["name"]].conserved[0]
            row |= {"solve_seconds": seconds, **errors(result, reference, field)}
        rows.append(row | {"message": result.attrs.get("message")})
    write_records(rows, Path(output))
