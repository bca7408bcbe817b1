"""A checked study: its files, and what each job that summarises is given."""

import re
from dataclasses import dataclass
from pathlib import Path

from hyperuq.errors import InputError, unknown, within
from hyperuq.runtime.sources import fingerprint
from hyperuq.study.planning.comparison import Contest
from hyperuq.study.planning.config import Config, Exhibit, FigureConfig, Panel
from hyperuq.study.planning.series import Plain, Series
from hyperuq.study.planning.sweep import Sweep

_RULES = "all|figures|tables|sweeps|claims|costs|scorecard|publish|probe|try_counterexamples"
_RULES += "|(sweep_|solve_|merge_|measure_|plot_sweep_|tabulate_|comparison).*"


def code_of(module: str, *found_by_name: str) -> str:
    """As a parameter, this reruns a job when code that it imports is edited."""
    return fingerprint(f"hyperuq.{name}" for name in (f"study.{module}", *found_by_name))


@dataclass(frozen=True)
class Study:
    config: Config
    folder: Path
    sweeps: dict[str, Sweep]
    comparison: dict[str, Contest]
    publishable: bool

    def __post_init__(self) -> None:
        for name, exhibit in [*self.config.figures.items(), *self.config.tables.items()]:
            with within(f"{'figures' if isinstance(exhibit, FigureConfig) else 'tables'}.{name}"):
                twice = name in self.config.figures and name in self.config.tables
                if twice or re.fullmatch(_RULES, name):
                    raise InputError("another target has this name; choose a new one")
                self.exhibit(exhibit)
        if claims := self.config.claims:
            with within("claims"):
                for name in (*claims.sweeps, claims.plateau):
                    self.sweep(name)

    def sweep(self, name: str) -> Sweep:
        if name not in self.sweeps:
            raise InputError(unknown("sweep", name, self.sweeps))
        return self.sweeps[name]

    def solved(self) -> list[Series]:
        swept = [series for sweep in self.sweeps.values() for series in sweep.solved()]
        return swept + [contest.reference for contest in self.comparison.values()]

    def path(self, *parts: str) -> str:
        return str(self.folder.joinpath(*parts))

    def sweep_table(self, name: str) -> str:
        return self.path("sweeps", name, "errors.csv")

    def measurement(self, name: str) -> Plain:
        sweep = self.sweep(name)
        references = {str(cells): sweep.references_on(cells) for cells in sweep.grids}
        runs = sweep.runs()
        files = [run["path"] for run in runs]
        files += dict.fromkeys(path for paths in references.values() for path in paths.values())
        common = {"sweep": name, "case": sweep.case, "field": sweep.field}
        return {"common": common, "runs": runs, "references": references, "files": files}

    def panel(self, wish: Panel, kind: str, reference: str | None = None) -> Plain:
        """Profiles and theta are drawn from datasets, the other kinds from the sweep's table."""
        sweep = self.sweep(wish.sweep)
        order, cells = sweep.nearest(wish)
        references = sweep.references_on(cells)
        if reference and reference not in references:
            if reference != "monte_carlo":  # which a study without samples goes without
                raise InputError(unknown("reference", reference, references))
            reference = None
        if reference is None and references:
            reference = list(references)[-1 if kind == "profiles" else 0]
        panel = {"sweep": sweep.name, "case": sweep.case, "field": sweep.field, "cells": cells}
        panel |= {"reference": reference, "as_asked": wish.cells in (None, cells)}
        if kind not in ("profiles", "theta"):
            return panel | {"files": {"table": self.sweep_table(sweep.name)}}
        runs = [
            run for run in sweep.runs() if run["cells"] == cells and run["order"] in (order, None)
        ]
        files = {run["method"]: run["path"] for run in runs}
        if kind == "theta":
            recorded = [s.label for s in sweep.methods if s.settings["method"].get("record_theta")]
            if not recorded:
                raise InputError(f"the sweep {sweep.name} has no method with `record_theta: true`")
            files = {recorded[0]: files[recorded[0]]}
        elif reference:
            files = {reference: references[reference], **files}
        return panel | {"order": order, "files": files}

    def exhibit(self, config: Exhibit) -> Plain:
        described = config.model_dump(mode="json", exclude={"of", "reference", "caption"})
        panels = [self.panel(wish, described["kind"], config.reference) for wish in config.of]
        for panel in panels:
            for label in described.get("without", ()):
                panel["files"].pop(label, None)
        files = dict.fromkeys(path for panel in panels for path in panel["files"].values())
        return described | {"panels": panels, "files": list(files)}

    def largest_panel(self, name: str) -> Plain:
        return self.panel(Panel(sweep=name), "profiles")

    def published_tables(self) -> list[Plain]:
        return [self.exhibit(table) for table in self.config.tables.values() if table.published]

    def probe(self, name: str) -> list[Plain]:
        """The settings of the sweep's hSG runs on its finest grid."""
        sweep = self.sweep(name)
        jobs = [s.job(part) for s in sweep.methods if s.label == "hsg" for part in s.parts]
        return [job | {"cells": sweep.grids[-1], "field": sweep.field} for job in jobs]
