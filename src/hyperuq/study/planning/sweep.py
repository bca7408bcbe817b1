"""A sweep: methods over orders and grids on one case, with their references."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hyperuq.errors import InputError, unknown
from hyperuq.methods.intrusive.loop import Intrusive
from hyperuq.problem.loading import load_problem
from hyperuq.registry import METHODS, MODELS, normalise
from hyperuq.settings import read_number
from hyperuq.study.planning.config import Panel, SweepConfig
from hyperuq.study.planning.notes import no_effect, note
from hyperuq.study.planning.series import Plain, Series, as_reference, series_of

MAX_CHUNKS = 2000


@dataclass(frozen=True)
class Sweep:
    name: str
    case: str
    field: str
    orders: tuple[int, ...]
    grids: tuple[int, ...]
    methods: list[Series]
    references: list[Series]  # Monte Carlo last, if there are samples
    chunks: Series | None  # what Monte Carlo is merged from

    def solved(self) -> list[Series]:
        references = self.references[:-1] if self.chunks else self.references
        return [*self.methods, *references, *filter(None, [self.chunks])]

    def runs(self) -> list[Plain]:
        return [
            {
                "method": series.label,
                "order": int(part[1:]) if part else None,
                "cells": cells,
                "path": series.path(cells, part),
            }
            for series in self.methods
            for part in series.parts
            for cells in self.grids
        ]

    def references_on(self, cells: int) -> dict[str, str]:
        """By label. A reference with a grid of its own serves every grid."""
        return {s.label: s.path(cells if cells in s.grids else s.grids[0]) for s in self.references}

    def nearest(self, panel: Panel) -> tuple[int, int]:
        """The order and the grid."""
        order, cells = (
            values[-1] if wish is None else min(values, key=lambda value: abs(value - wish))
            for values, wish in ((self.orders, panel.order), (self.grids, panel.cells))
        )
        return order, cells


def read_case(given: Plain, plugins: tuple[str, ...], overrides: Plain | None = None) -> Plain:
    """Checked and spelt out, except for method options, whose defaults depend on the order."""
    if any(
        normalise(key) == "accuracy" and value for key, value in (given | (overrides or {})).items()
    ):
        no_effect("accuracy", "a study chooses its own runs; give it to one of the `references`")
        given, overrides = (
            {key: value for key, value in section.items() if normalise(key) != "accuracy"}
            for section in (given, overrides or {})
        )
    problem = load_problem(given, overrides)
    method = problem.method.model_dump(mode="json", include=set(problem._method_keys_given))
    every = list(dict.fromkeys(plugins + problem.plugins))
    return {**problem.model_dump(mode="json"), "method": method, "plugins": every}


def plan_sweep(name: str, config: SweepConfig, case: Plain, runs: Path) -> Sweep:
    folder, grids = runs / name, config.cells or (case["scheme"]["cells"],)
    if config.set:
        changes = {k: v for k, v in config.set.items() if normalise(k) != "method.order"}
        case = read_case(case, (), changes)  # the orders are cut below, each with its nodes
    model = MODELS[case["model"]["name"]]
    fields = {field.lower(): field for field in model.conserved + model.primitive}
    if config.field and config.field not in fields:
        raise InputError(f"field: {unknown('field', config.field, fields.values())}")
    # Until the orders are cut, a low one stands in for the default, which few nodes cannot carry.
    low = case | {"method": case["method"] | {"order": min(config.orders[0], 1)}}
    methods = [series_of(folder, low if "nodes" in v else case, v, grids) for v in config.methods]
    for i, series in enumerate(methods):
        if series.grids != grids:
            raise InputError(f"methods: {series.label} takes its cells from the sweep")
        if "order" in METHODS[series.settings["method"]["name"]].model_fields:
            series = _over_orders(series, config.orders)
            own = config.methods[i].get("order")
            if own is not None and config.orders != (read_number(own),):
                no_effect(f"{name}: {series.label}: order", "the sweep's `orders` choose it")
        methods[i] = series.checked(must_apply=False)
    references = [series_of(folder, as_reference(case), one, grids) for one in config.references]
    chunks = None
    if config.samples:
        options = {"name": "monte_carlo", "seed": config.seed}
        sampled = series_of(folder, as_reference(case), options, grids)
        chunks = replace(sampled, label="chunks").cut(_chunks(config.samples, config.chunk))
        chunks = chunks.checked(must_apply=True)
        merged = sampled.cut({"": {"samples": config.samples, "chunk": config.chunk}})
        references.append(replace(merged, module="hyperuq.study.jobs.merging"))
    references = [series.checked(must_apply=True) for series in references]
    labels = [series.label for series in (*methods, *references)] + ["chunks"]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"{twice[0]} is there twice; give one of the two a `label`")
    field = fields[config.field] if config.field else model.conserved[0]
    return Sweep(
        name, config.case or name, field, config.orders, grids, methods, references, chunks
    )


def _over_orders(series: Series, orders: tuple[int, ...]) -> Series:
    """An order that the given nodes cannot carry takes the method's default for it."""
    nodes = series.settings["method"].get("nodes")
    on_nodes = issubclass(METHODS[series.settings["method"]["name"]], Intrusive)
    raised = [order for order in orders if on_nodes and nodes and nodes <= order]
    series = series.cut(
        {f"K{k}": {"order": k} | ({"nodes": 0} if k in raised else {}) for k in orders}
    )
    for order in raised:
        with suppress(InputError):  # which the check of the series reports
            method = load_problem(series.parts[f"K{order}"]).method.model_dump()
            place = f"{series.folder.name}: {series.label}"
            note(place, f"order {order} needs more than {nodes} nodes, and takes {method['nodes']}")
    return series


def _chunks(samples: int, size: int) -> dict[str, Plain]:
    if samples > size * MAX_CHUNKS:
        raise InputError(f"chunk: {samples:,} samples make more than {MAX_CHUNKS} jobs; raise it")
    spans = [(first, min(size, samples - first)) for first in range(0, samples, size)]
    return {f"{first}+{count}": {"first_sample": first, "samples": count} for first, count in spans}
