"""The keys of a study's config file; see docs/workflow.md.

The docstrings of the classes are copied into workflow/schemas/config.schema.json.
"""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, WrapValidator

from hyperuq.io.problem.keys import Plugins
from hyperuq.registry import normalise
from hyperuq.settings import MAX_CELLS, Integer, Number, Settings, Word, as_list, normalised_keys
from hyperuq.study.jobs.runs import along_x
from hyperuq.uq.methods.monte_carlo import MAX_SAMPLES, Seed


def read_name(given: Any) -> str:
    """Return a normalised name, checked for use in file names and Snakemake targets."""
    name = normalise(given)
    if not re.fullmatch(r"[^\W_][\w.]{0,59}", name):
        raise ValueError(
            f"{str(given)[:60]!r} names files and targets, so it can have only letters, digits, "
            "_ and ., up to 60 of them"
        )
    return name


def _distinct(values: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted(set(values)))


def _sorted_grids(grids: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the distinct grids sorted by nx, which must tell them apart."""
    ordered = tuple(sorted(set(grids), key=along_x))
    if len({*map(along_x, ordered)}) < len(ordered):
        raise ValueError("the grids of a sweep must differ in their count along x")
    return ordered


def _method_by_name(varied: dict[str, Any]) -> dict[str, Any]:
    """Read the key `method` of `vary` as `method.name`."""
    return {"method.name" if key == "method" else key: values for key, values in varied.items()}


def _read_grid(given: Any, handler: Any) -> Any:
    """Read a number of cells or a pair. A pair may be written 64x32, as on the command line."""
    if isinstance(given, str) and re.fullmatch(r" *\d+ *x *\d+ *", given):
        given = given.split("x")
    if not isinstance(given, list | tuple):
        return handler(given)
    if len(given) != 2:
        raise ValueError(f"a grid is one count or a pair [nx, ny], not {len(given)} numbers")
    return tuple(map(handler, given))


Name = Annotated[str, BeforeValidator(read_name)]
# Snakemake turns `--config results=2026` into a number.
FileName = Annotated[str, BeforeValidator(lambda one: str(one) if type(one) is int else one)]
Order = Annotated[Integer, Field(ge=0, le=100)]
Cells = Annotated[Integer, Field(ge=2, le=MAX_CELLS)]
Grid = Annotated[
    Cells,
    WrapValidator(_read_grid, json_schema_input_type=int | tuple[int, int] | str),
    PlainSerializer(lambda grid: grid),
]
_List = BeforeValidator(lambda value: [] if value is None else as_list(value))
_Short = Field(min_length=1, max_length=100)
_Named = BeforeValidator(
    lambda given: (
        normalised_keys(given) if isinstance(given, dict) else {} if given is None else given
    )
)
# A method's name and options, with an optional `label` and `scheme`.
Variant = Annotated[
    dict[str, Any],
    BeforeValidator(
        lambda given: normalised_keys(given) if isinstance(given, dict) else {"name": given}
    ),
]


# The keys under `sweep`, and under each entry of `sweeps`.
class SweepConfig(Settings):
    case: Name | None = None
    set: dict[str, Any] = Field(default_factory=dict)
    methods: Annotated[tuple[Variant, ...], _List, _Short] = ({"name": "hsg"},)
    orders: Annotated[tuple[Order, ...], _List, _Short, AfterValidator(_distinct)] = (1, 2, 3, 4)
    cells: Annotated[
        tuple[Grid, ...], _List, Field(max_length=100), AfterValidator(_sorted_grids)
    ] = ()
    references: Annotated[tuple[Variant, ...], _List] = ({"name": "collocation"},)
    samples: Annotated[Integer, Field(ge=0, le=MAX_SAMPLES)] = 1000
    chunk: Annotated[Integer, Field(ge=1, le=MAX_SAMPLES)] = 25_000
    chunk_gigabytes: Annotated[Number, Field(ge=0)] = 10
    threads: Annotated[Integer, Field(ge=1, le=1024)] | None = None
    seed: Seed = 0
    cauchy: bool = False
    field: Annotated[str, Word] | None = None
    fields: Annotated[tuple[Annotated[str, Word], ...], _List] = ()
    vary: Annotated[
        dict[str, Annotated[tuple[Any, ...], _List, _Short]],
        _Named,
        AfterValidator(_method_by_name),
    ] = Field(default_factory=dict)


class Panel(Settings):
    """One order and grid of a sweep: the nearest that it has, by default the largest."""

    sweep: Name
    order: Order | None = None
    cells: Grid | None = None
    vary: Annotated[dict[str, Any], _Named] = Field(default_factory=dict)  # a value for each key


# The keys that figures and tables share.
class Exhibit(Settings):
    of: Annotated[tuple[Panel, ...], _List, Field(min_length=1, max_length=8)]
    reference: Name | None = None
    caption: str = ""
    every_grid: bool = False  # whether a panel without `cells` stands for one on each grid
    field: Annotated[str, Word] | None = None
    optional: bool = False  # whether to leave it out if its sweep or reference is missing
    over: Annotated[str, Word] | None = None  # what is refined: cells, order, or a key of `vary`


class FigureConfig(Exhibit):
    kind: Annotated[Literal["profiles", "theta", "errors", "cost", "convergence"], Word]
    width: Annotated[Number, Field(ge=5, le=100)] | None = None  # in cm
    without: Annotated[tuple[Name, ...], _List] = ()
    zoom: tuple[tuple[float, float], tuple[float, float]] | None = None


class TableConfig(Exhibit):
    kind: Annotated[Literal["limiter", "errors", "cost", "convergence", "closures"], Word]
    published: Integer | None = None
    decimals: Annotated[Integer, Field(ge=0, le=15)] | None = None


class ClaimsConfig(Settings):
    sweeps: Annotated[tuple[Name, ...], _List, _Short]
    plateau: Name


class ComparisonCase(Settings):
    problem: dict[str, Any] | None = None
    reference: Variant
    cells: Annotated[tuple[Cells, ...], _List, _Short]
    methods: Annotated[dict[Name, Variant], _Named] = Field(default_factory=dict)


class ByOrder(Settings):
    """A part of the comparison, shown together. What that does not have is left out."""

    schemes: Annotated[tuple[Name, ...], _List, _Short]
    methods: Annotated[tuple[Name, ...], _List, _Short]
    cases: Annotated[tuple[Name, ...], _List, _Short]


class ComparisonConfig(Settings):
    schemes: Annotated[tuple[str, ...], _List, _Short] = ("lax_friedrichs", "rusanov", "muscl")
    methods: Annotated[dict[Name, Variant], _Named, Field(min_length=1)]
    cases: Annotated[dict[Name, ComparisonCase], _Named, Field(min_length=1)]
    only_with: dict[Name, tuple[Name, ...]] = Field(default_factory=dict)  # methods, by the scheme
    by_order: ByOrder | None = None

    def schemes_of(self, case: str) -> dict[str, list[str]]:
        """Return the schemes of each method that has any."""
        labels = self.methods | self.cases[case].methods
        found = {k: [s for s in self.schemes if k in self.only_with.get(s, [k])] for k in labels}
        return {label: schemes for label, schemes in found.items() if schemes}


_Accuracy = Annotated[Number, Field(gt=0, lt=1)]


class EstimatesCase(Settings):
    problem: dict[str, Any]
    reference: Variant
    cells: Cells
    search: bool = True
    requests: tuple[_Accuracy | dict[str, Annotated[Number, Field(gt=0)]], ...] = ()  # of its own
    methods: tuple[Name, ...] = ()  # a subset of the section's; empty for all
    schemes: tuple[str, ...] = ()
    scan: bool = True  # whether to look for the cheapest sufficient run; slow with several inputs
    held_out: bool = False  # whether the case was added after the estimates were tuned


class EstimatesConfig(Settings):
    schemes: Annotated[tuple[str, ...], _List, _Short] = ("lax_friedrichs", "rusanov", "muscl")
    methods: Annotated[dict[Name, Variant], _Named, Field(min_length=1)]
    requests: Annotated[tuple[_Accuracy, ...], _List] = ()
    cases: Annotated[dict[Name, EstimatesCase], _Named, Field(min_length=1)]


class Sweeps(Settings):
    """Cases, what is done with them, and what is shown of that."""

    cases: Annotated[dict[Name, dict[str, Any]], _Named, _Short]
    sweep: SweepConfig = SweepConfig()
    sweeps: Annotated[dict[Name, SweepConfig], _Named] = Field(default_factory=dict)
    figures: Annotated[dict[Name, FigureConfig], _Named] = Field(default_factory=dict)
    tables: Annotated[dict[Name, TableConfig], _Named] = Field(default_factory=dict)


class _Plugins(Settings):
    plugins: Plugins = ()


def _or_file(section: type[Settings]) -> BeforeValidator:
    """Let the JSON schema accept a file name too. layers.py removes it before validation."""
    return BeforeValidator(lambda given: given, json_schema_input_type=section | str | None)


class FurtherStudies(Settings):
    """Those outside `all`. In place of each, a config may name a file that has its key."""

    comparison: Annotated[ComparisonConfig | None, _or_file(ComparisonConfig)] = None
    error_estimates: Annotated[EstimatesConfig | None, _or_file(EstimatesConfig)] = None
    two_dimensions: Annotated[Sweeps | None, _or_file(Sweeps)] = None
    positive_closure: Annotated[Sweeps | None, _or_file(Sweeps)] = None


class Config(FurtherStudies, Sweeps, _Plugins):  # in this order, the plugins are read first
    results: FileName | None = None
    claims: ClaimsConfig | None = None
