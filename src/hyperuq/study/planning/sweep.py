"""Planning a sweep: methods run over orders and grids on one case, with their references.

- A case is a test problem. A reference is a solution of it that errors are measured against.
- A variant is a method's entry in the config: its name and options.
- A series is the runs of one method: each of its parts on each grid.
- A part is one set of options: an order (K3), a range of samples (0+25000), or "" for neither.
- `vary` is the config's lists of values for further keys. Each combination of them is a `Sweep`.
- A panel is the part of a figure or table that shows one sweep.
- A chunk is a share of a run's nodes or samples, solved by a Snakemake job of its own.
"""

from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from dataclasses import field as default_of
from pathlib import Path

from hyperuq.errors import InputError, unknown
from hyperuq.io.problem.loading import load_problem
from hyperuq.registry import METHODS, MODELS, normalise
from hyperuq.settings import read_number
from hyperuq.solver.intrusive import Intrusive
from hyperuq.study.jobs.runs import Cells, along_x
from hyperuq.study.planning.config import Panel, SweepConfig
from hyperuq.study.planning.notes import no_effect, note
from hyperuq.study.planning.series import (
    MAX_CHUNKS,
    Plain,
    Series,
    as_reference,
    at_level,
    series_of,
)

NEXT_GRID = "next_grid"  # the reference of Cauchy differences: the same run on the next grid
_PER_ORDER = ("nodes", "elements", "samples")  # options that may list a value for each order


@dataclass(frozen=True)
class Sweep:
    """The planned runs of a sweep, for one combination of the values of its `vary`.

    The last combination stands for the whole sweep, and holds the earlier ones in `others`.
    """

    name: str
    case: str
    fields: tuple[str, ...]
    orders: tuple[int, ...]
    grids: tuple[Cells, ...]
    methods: list[Series]
    references: list[Series]  # Monte Carlo last, if there are samples
    chunks: Series | None  # the ranges of samples that the Monte Carlo reference is merged from
    cauchy: bool = False  # whether each run is also compared with itself on the next finer grid
    title: str = ""  # of its case
    varied: Plain = default_of(default_factory=dict)  # its value for each key of `vary`
    unvaried: dict[str, set[str]] = default_of(default_factory=dict)  # by method: keys it lacks
    others: Sequence["Sweep"] = ()  # the earlier combinations
    listed: Sequence[str] = ()  # the keys of `vary` that stand for its cells, orders or methods
    owns_references: bool = True  # False if it shares those of an earlier combination

    @property
    def field(self) -> str:
        return self.fields[0]

    def combinations(self) -> list["Sweep"]:
        """Return a sweep for each combination of `vary` values, or just this one."""
        return [*self.others, self]

    def at(self, values: Plain) -> "Sweep":
        """Return the last combination that has these values of `vary`."""
        for key, value in values.items():
            if key not in self.varied:
                raise InputError(f"vary: {unknown('key', key, self.varied)}")
            if value not in (known := [sweep.varied[key] for sweep in self.combinations()]):
                raise InputError(f"vary: {key}: {unknown('value', value, map(str, known))}")
        return [sweep for sweep in self.combinations() if sweep.varied | values == sweep.varied][-1]

    def varied_for(self, label: str) -> Plain:
        """Return the values of `vary` for a method's table rows; None if it has no such option."""
        lacking = self.unvaried.get(label, ())
        entries = {
            k: value if type(value) in (int, float) else str(value)
            for k, value in self.varied.items()
        }
        return entries | dict.fromkeys(lacking)

    def solved(self) -> list[Series]:
        """Return the series that need solver jobs. Monte Carlo's chunks stand in for it."""
        if not self.owns_references:
            return self.methods
        references = self.references[:-1] if self.chunks else self.references
        return [*self.methods, *references, *filter(None, [self.chunks])]

    def needs(self) -> dict[str, int]:
        """Return the Snakemake resources of a job that tabulates or plots this sweep.

        It may solve a collocation reference again for each run, with that run's time steps.
        """
        solved_again = [s for s in self.references if s.settings["method"]["name"] == "collocation"]
        solved_again = [series for series in solved_again if series.grids == self.grids]
        minutes = sum(s.minutes for s in solved_again) * sum(len(s.parts) for s in self.methods)
        megabytes = max(series.megabytes for series in (*self.methods, *self.references))
        return {"mem_mb": megabytes, "runtime": 15 + 3 * round(minutes)}

    def runs(self) -> list[Plain]:
        """Return the method, order, grid and path of each run.

        With `cauchy`, the key `own` has the run's own reference: itself on the next finer grid.
        The finest grid has none.
        """
        return [
            {
                "method": series.label,
                "order": int(part[1:]) if part else None,
                "cells": along_x(cells),
                "path": series.path(cells, part),
            }
            | ({} if isinstance(cells, int) else {"cells_y": cells[1]})
            | ({"own": {NEXT_GRID: series.path(finer, part)}} if finer and self.cauchy else {})
            for series in self.methods
            for part in series.parts
            for cells, finer in zip(self.grids, [*self.grids[1:], 0], strict=True)
        ]

    def references_on(self, cells: Cells) -> dict[str, str]:
        """Return the references' paths by label. One with a grid of its own serves every grid."""
        return {s.label: s.path(cells if cells in s.grids else s.grids[0]) for s in self.references}

    def nearest(self, panel: Panel) -> tuple[int, Cells]:
        """Return the order and the grid that are nearest to a panel's, by default the largest."""
        order = self.orders[-1] if panel.order is None else panel.order
        nx = along_x(panel.cells or self.grids[-1])
        return (
            min(self.orders, key=lambda own: abs(own - order)),
            min(self.grids, key=lambda own: abs(along_x(own) - nx)),
        )


def read_case(given: Plain, plugins: tuple[str, ...], overrides: Plain | None = None) -> Plain:
    """Return a case's checked settings, with all defaults filled in except the method's.

    Those depend on the order.
    """
    if any(
        normalise(key) == "accuracy" and value for key, value in (given | (overrides or {})).items()
    ):
        no_effect("accuracy", "a study chooses its own runs; give it to one of the `references`")
        given, overrides = (
            {key: value for key, value in section.items() if normalise(key) != "accuracy"}
            for section in (given, overrides or {})
        )
    problem = load_problem(given, overrides)
    chosen = {"name", *problem._chosen()["method"]}
    given_options = {key for key in type(problem.method).model_fields if normalise(key) in chosen}
    method = problem.method.model_dump(mode="json", include=given_options)
    all_plugins = list(dict.fromkeys(plugins + problem.plugins))
    return {**problem.model_dump(mode="json"), "method": method, "plugins": all_plugins}


def plan_sweep(name: str, config: SweepConfig, case: Plain, given: Plain, runs: Path) -> Sweep:
    """Check a sweep without `vary`, and plan its runs below the folder `runs`.

    `given` is the case as the config has it, and `case` is what `read_case` makes of that.
    """
    folder, cells = runs / name, case["scheme"]["cells"]
    grids = config.cells or (cells if isinstance(cells, int) else tuple(cells),)
    if config.cauchy and len(grids) < 2:
        raise InputError("cauchy: the differences between grids need at least two `cells`")
    if config.set:
        changes = {k: v for k, v in config.set.items() if normalise(k) != "method.order"}
        given = {k: v for k, v in given.items() if normalise(k) != "accuracy"}  # noted already
        case = read_case(given, tuple(case["plugins"]), changes)  # the orders are set below
    fields = _fields(case, [*filter(None, [config.field]), *config.fields])
    # Until the orders are set, use a low one: the default may need more nodes than are given.
    low_order_case = case | {"method": case["method"] | {"order": min(config.orders[0], 1)}}
    methods = []
    for variant in config.methods:
        per_order_lists = {
            key: variant[key] for key in _PER_ORDER if isinstance(variant.get(key), list)
        }
        _check_lengths(name, per_order_lists, config.orders)
        options_by_order = [
            {k: at_level(v, i) for k, v in per_order_lists.items()}
            for i in range(len(config.orders))
        ]
        series = series_of(
            folder,
            low_order_case if "nodes" in variant else case,
            variant | options_by_order[-1],
            grids,
        )
        if series.grids != grids:
            raise InputError(f"methods: {series.label} takes its cells from the sweep")
        if per_order_lists or "order" in METHODS[series.settings["method"]["name"]].model_fields:
            series = _over_orders(series, dict(zip(config.orders, options_by_order, strict=True)))
            own_order = variant.get("order")
            if own_order is not None and config.orders != (read_number(own_order),):
                no_effect(f"{name}: {series.label}: order", "the sweep's `orders` choose it")
        methods.append(series.checked(False, config.threads))
    references = [
        series_of(folder, as_reference(case, *fields), one, grids) for one in config.references
    ]
    chunks = None
    if config.samples:
        options = {"name": "monte_carlo", "seed": config.seed}
        monte_carlo = series_of(folder, as_reference(case, *fields), options, grids)
        chunks = replace(monte_carlo, label="chunks").with_parts(
            _chunks(config.samples, config.chunk)
        )
        chunks = chunks.checked(True, config.threads)
        merged = monte_carlo.with_parts({"": {"samples": config.samples, "chunk": config.chunk}})
        references.append(replace(merged, module="hyperuq.study.jobs.merging"))
    references = [series.checked(True, config.threads) for series in references]
    for group, count in ((methods, len(methods)), (references, len(config.references))):
        group[:count] = [
            one.with_chunks(config.chunk, config.chunk_gigabytes) for one in group[:count]
        ]
    labels = [series.label for series in (*methods, *references)] + ["chunks"]
    labels += [NEXT_GRID] * config.cauchy
    if duplicates := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"{duplicates[0]} is there twice; give one of the two a `label`")
    title = next((str(one) for key, one in given.items() if normalise(key) == "title"), "")
    planned = (config.orders, grids, methods, references, chunks, config.cauchy)
    return Sweep(name, config.case or name, fields, *planned, title)


def _fields(case: Plain, asked: Sequence[str]) -> tuple[str, ...]:
    """Return the fields and quantities to measure, as the model spells them.

    The name "" stands for the model's first conserved field, which is also the default.
    """
    first = MODELS[case["model"]["name"]].conserved[0]
    known = (*load_problem(case).task().fields, *case["quantities"]) if any(asked) else ()
    spellings = {name.lower(): name for name in known} | {"": first}
    for name in (name for name in asked if name not in spellings):
        raise InputError(f"field: {unknown('field', name, known)}")
    return tuple(dict.fromkeys(spellings[name] for name in asked)) or (first,)


def _check_lengths(name: str, lists: Plain, orders: Sequence[int]) -> None:
    """Note a method's list with more values than there are orders. With one order, refuse it."""
    for key in (key for key, values in lists.items() if len(values) > len(orders)):
        fix = f"to sweep it, give `vary: {{method.{key}: {lists[key]}}}`"
        if len(orders) == 1:
            raise InputError(f"methods: {key}: a list needs one value for each order; {fix}")
        note(f"{name}: {key}", f"has more values than there are orders; {fix}")


def for_orders(variant: Plain, orders: Sequence[int], others: Sequence[int]) -> Plain:
    """Return a method whose lists, with a value for each of `orders`, are adapted to `others`.

    `others` are orders that the command line or a file name asks for, in place of the config's.
    An order that is not in `orders` takes the values of the next higher one, or of the last.
    """
    indices = [bisect_left(orders, order) for order in sorted(set(others))]
    lists = [key for key in _PER_ORDER if isinstance(variant.get(key), list)]
    return variant | {key: [at_level(variant[key], i) for i in indices] for key in lists}


def _over_orders(series: Series, orders: dict[int, Plain]) -> Series:
    """Return the series with a part for each order, which has that order's options.

    An intrusive method of order K needs more than K nodes. With fewer, it takes its default.
    """
    method = series.settings["method"]
    cls, nodes = METHODS[method["name"]], method.get("nodes")
    too_few_nodes = [k for k in orders if issubclass(cls, Intrusive) and nodes and nodes <= k]
    has_order = "order" in cls.model_fields
    # `nodes: 0` asks for the method's default.
    series = series.with_parts(
        {
            f"K{k}": ({"order": k} if has_order else {})
            | ({"nodes": 0} if k in too_few_nodes else {})
            | options
            for k, options in orders.items()
        }
    )
    for order in too_few_nodes:
        with suppress(InputError):  # `Series.checked` reports it
            method = load_problem(series.parts[f"K{order}"]).method.model_dump()
            place = f"{series.folder.name}: {series.label}"
            note(place, f"order {order} needs more than {nodes} nodes, and takes {method['nodes']}")
    return series


def _chunks(samples: int, size: int) -> dict[str, Plain]:
    """Return the Monte Carlo options of each chunk of samples, by its name, such as 0+25000."""
    if samples > size * MAX_CHUNKS:
        raise InputError(f"chunk: {samples:,} samples make more than {MAX_CHUNKS} jobs; raise it")
    spans = [(first, min(size, samples - first)) for first in range(0, samples, size)]
    return {f"{first}+{count}": {"first_sample": first, "samples": count} for first, count in spans}
