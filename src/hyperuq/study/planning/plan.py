"""A checked study: its paths, and the settings of the jobs that make its tables and figures.

A sweep runs methods over polynomial orders and grids on one test case, and measures their errors
against reference solutions. A series is the runs of one method or reference. An exhibit is a
figure or a table, and each of its panels shows one sweep. A `Plain` is a JSON-like dict.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from hyperuq.errors import InputError, unknown, within
from hyperuq.registry import METHODS
from hyperuq.study.jobs.runs import along_x, format_cells
from hyperuq.study.planning.config import Config, Exhibit, FigureConfig, Panel
from hyperuq.study.planning.notes import no_effect, note
from hyperuq.study.planning.series import Plain, Series
from hyperuq.study.planning.sweep import NEXT_GRID, Sweep
from hyperuq.study.released.old_names import code_of  # noqa: F401 (where release 0.2 finds it)

# The columns of a sweep's table that hold these keys of a problem.
_COLUMNS = {"scheme.cells": "cells", "method.order": "order", "method.name": "method"}
# The keys that each kind of figure or table does not use.
_IGNORED = {
    "profiles": (),
    "theta": ("zoom", "reference"),
    "errors": ("zoom", "order"),
    "cost": ("zoom", "order"),
    "closures": ("zoom", "order"),
    "limiter": ("reference", "order", "field"),
    "convergence": ("zoom",),
}


def _has_field(reference: Series, field: str) -> bool:
    """Tell whether a reference has a field. The method `formula` has only those that it names."""
    method = reference.settings["method"]
    return method["name"] != "formula" or field.lower() in map(str.lower, method["fields"])


@dataclass(frozen=True)
class Study:
    """Planned sweeps, with the figures, tables and claims that are made from them.

    Creating one checks those, and removes from the config any optional figure or table that cannot
    be made.
    """

    config: Config
    folder: Path
    sweeps: dict[str, Sweep]

    def __post_init__(self) -> None:
        for name, exhibit in [*self.config.figures.items(), *self.config.tables.items()]:
            place = f"{'figures' if isinstance(exhibit, FigureConfig) else 'tables'}.{name}"
            if exhibit.optional and (reason := self._why_missing(exhibit)):
                note(place, f"is left out: {reason}")
                del (self.config.figures if place.startswith("fig") else self.config.tables)[name]
                continue
            with within(place):
                self._check_exhibit(place, exhibit)
        if claims := self.config.claims:
            with within("claims"):
                for name in (*claims.sweeps, claims.plateau):
                    self.sweep(name)

    def _why_missing(self, exhibit: Exhibit) -> str:
        """Return why a figure or table cannot be made, or "" if it can."""
        try:
            self.exhibit(exhibit)
        except InputError as error:
            return str(error)
        return ""

    def _check_exhibit(self, place: str, config: Exhibit) -> None:
        """Check a figure or table, and print a note wherever it will differ from its config."""
        settings = self.exhibit(config)
        kind, sweeps = settings["kind"], [self.sweep(requested.sweep) for requested in config.of]
        given = settings | {"reference": config.reference}
        given["order"] = any(requested.order is not None for requested in config.of)
        for key in filter(given.get, _IGNORED[kind]):
            no_effect(f"{place}: {key}", f"the kind `{kind}` does not use it")
        if config.over and kind != "convergence":
            no_effect(f"{place}: over", f"the kind `{kind}` does not use it")
        for sweep in sweeps if kind == "convergence" else ():
            if settings["over"] not in (known := ["cells", "order", *sweep.varied]):
                raise InputError(f"over: {unknown('key', settings['over'], known)}")
        is_2d = {bool(panel.get("plane")) for panel in settings["panels"]}
        if len(is_2d) > 1 and kind in ("profiles", "theta"):
            raise InputError("of: 1-D and 2-D sweeps cannot be drawn together")
        if settings.get("zoom") and any(is_2d):
            no_effect(f"{place}: zoom", "maps show the whole domain")
        for remark in (remark for panel in settings["panels"] for remark in panel["remarks"]):
            note(place, remark)
        labels = [
            series.label for sweep in sweeps for series in (*sweep.methods, *sweep.references)
        ]
        for label in settings.get("without", ()):
            if label not in (*labels, *METHODS.names()):
                raise InputError(f"without: {unknown('method or reference', label, labels)}")
            if label not in labels:
                no_effect(f"{place}: without {label}", "no panel has it")
        if settings.get("published") not in (None, 1, 2, 3):
            no_effect(f"{place}: published", "the paper has only the tables 1 to 3")

    def sweep(self, name: str) -> Sweep:
        if name not in self.sweeps:
            raise InputError(unknown("sweep", name, self.sweeps))
        return self.sweeps[name]

    def path(self, *parts: str) -> str:
        return str(self.folder.joinpath(*parts))

    def sweep_table(self, name: str) -> str:
        """Return the path of a sweep's CSV table of errors."""
        return self.path("sweeps", name, "errors.csv")

    def measurement(self, name: str) -> Plain:
        """Return the settings of the job that tabulates a sweep's errors, `measure_sweep`.

        They list each run with its references, and all their files.
        """
        sweep, runs = self.sweep(name), dict[str, Plain]()
        for combination in sweep.combinations():
            for run in combination.runs():
                cells = next(grid for grid in combination.grids if along_x(grid) == run["cells"])
                run["references"] = combination.references_on(cells) | run.pop("own", {})
                run["varied"] = combination.varied_for(run["method"]) | {
                    k: run[_COLUMNS[k]] for k in sweep.listed
                }
                runs.setdefault(run["path"], run)
        files = [*runs, *(path for run in runs.values() for path in run["references"].values())]
        common = {"sweep": name, "case": sweep.case}
        settings = {"common": common, "fields": sweep.fields, "title": sweep.title}
        return settings | {"runs": [*runs.values()], "files": [*dict.fromkeys(files)]}

    def panel(
        self,
        wish: Panel,
        kind: str,
        asked: str | None = None,
        without: Sequence[str] = (),
        field: str | None = None,
    ) -> Plain:
        """Return the settings of one panel, at the nearest order and grid that its sweep has.

        `wish` is the panel's config, `asked` the requested reference, and `without` the methods
        and references to leave out. The kinds `profiles` (the solution) and `theta` (the limiter's
        parameter) are drawn from datasets, and the others from the sweep's table.
        """
        sweep = self.sweep(wish.sweep).at(wish.vary)
        field = next((one for one in sweep.fields if one.lower() == field), sweep.field)
        order, cells = sweep.nearest(wish)
        references = sweep.references_on(cells)
        for label in (one.label for one in sweep.references if not _has_field(one, field)):
            if label == asked:
                raise InputError(f"reference: {label} has no field {field}")
            del references[label]
        if sweep.cauchy and kind != "profiles":
            references[NEXT_GRID] = ""  # it has no dataset, only rows in the sweep's table
        if asked not in (None, "monte_carlo", *references):  # a study may go without samples
            raise InputError(unknown("reference", asked, references))
        # Profiles take the last reference, which is Monte Carlo if there are samples.
        default = [*references][-1 if kind == "profiles" else 0] if references else None
        reference = asked if asked in references else default
        choices = {
            "cells": (wish.cells and format_cells(wish.cells), format_cells(cells)),
            "order": (wish.order, order),
            "reference": (asked, reference),
        }
        remarks = [
            f"{key} {'none' if actual is None else actual} in place of {wanted}, "
            f"which the sweep {wish.sweep} does not have"
            for key, (wanted, actual) in choices.items()
            if wanted not in (None, actual) and key not in _IGNORED[kind]
        ]
        panel: Plain = {"sweep": wish.sweep, "case": sweep.case, "field": field}
        panel |= {"title": sweep.title or sweep.case, "varied": [*sweep.varied], "vary": wish.vary}
        panel |= {
            "cells": along_x(cells),
            "reference": reference,
            "as_asked": wish.cells in (None, cells),
        }
        panel |= {"remarks": remarks}
        # The key `plane` marks a 2-D case, whose domain is a dict.
        panel |= {"plane": True} if isinstance(sweep.methods[0].settings["domain"], dict) else {}
        if kind == "convergence":  # a table shows all orders or grids, unless the panel names one
            panel |= {
                "order": order,
                "named": [k for k in ("order", "cells") if getattr(wish, k) is not None],
            }
        if kind not in ("profiles", "theta"):
            return panel | {"files": {"table": self.sweep_table(wish.sweep)}}
        panel["vary"] = sweep.varied
        runs = [run for run in sweep.runs() if run["cells"] == along_x(cells)]
        runs = [run for run in runs if run["order"] in (order, None)]
        files = {reference: references[reference]} if reference else {}
        files |= {run["method"]: run["path"] for run in runs}
        files = {label: path for label, path in files.items() if label not in without}
        if kind == "theta":
            hsg_first = sorted(sweep.methods, key=lambda s: s.settings["method"]["name"] != "hsg")
            recorded = [s.label for s in hsg_first if s.settings["method"].get("record_theta")]
            files = {label: files[label] for label in [k for k in recorded if k in files][:1]}
            if not files:
                raise InputError(f"the sweep {wish.sweep} has no method with `record_theta: true`")
        return panel | {"order": order, "files": files}

    def exhibit(self, config: Exhibit) -> Plain:
        """Return the settings of the job that makes a figure or table, with its input `files`."""
        settings = config.model_dump(mode="json", exclude={"of", "reference"})
        kind, without = settings["kind"], settings.get("without", ())
        settings["over"] = _COLUMNS.get(config.over or "", config.over or "cells")
        options = kind, config.reference, without, config.field
        panels = [self.panel(requested, *options) for requested in self._requested_panels(config)]
        files = dict.fromkeys(path for panel in panels for path in panel["files"].values())
        return settings | {"panels": panels, "files": list(files)}

    def _requested_panels(self, config: Exhibit) -> Iterator[Panel]:
        """Yield the requested panels. With `every_grid`, repeat one without `cells` per grid."""
        for panel in config.of:
            on_every_grid = config.every_grid and not panel.cells
            for cells in self.sweep(panel.sweep).grids if on_every_grid else [panel.cells]:
                yield panel.model_copy(update={"cells": cells})

    def largest_panel(self, name: str) -> Plain:
        """Return the profiles panel of a sweep at its highest order and on its finest grid."""
        return self.panel(Panel(sweep=name), "profiles")

    def published_tables(self) -> list[Plain]:
        """Return the settings of the tables that reproduce one of the paper's."""
        return [self.exhibit(table) for table in self.config.tables.values() if table.published]

    def probe(self, name: str) -> list[Plain]:
        """Return a sweep's finest-grid hSG settings, for the job that tests the paper's claims."""
        sweep = self.sweep(name)
        jobs = [s.job(part) for s in sweep.methods if s.label == "hsg" for part in s.parts]
        return [job | {"cells": sweep.grids[-1], "field": sweep.field} for job in jobs]
