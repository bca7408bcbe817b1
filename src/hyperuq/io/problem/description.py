"""The `Problem` class, with the defaults and the checks that depend on several keys."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Self

from pydantic import (
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hyperuq.errors import InputError, NotApplicableError
from hyperuq.flows.flow import Flow, flow_class
from hyperuq.io.problem.assembly import make_task, model_class
from hyperuq.io.problem.choices import (
    options_in,
)
from hyperuq.io.problem.data import by_field
from hyperuq.io.problem.keys import ProblemKeys, read_input
from hyperuq.io.problem.quantities import words_in
from hyperuq.io.problem.site import read_site
from hyperuq.io.tables.table import PATHS, as_entry
from hyperuq.registry import MODELS, PAPERS_SCHEME, SCHEMES, SHARP_SCHEME, normalise
from hyperuq.settings import (
    Keys,
    Raw,
    as_list,
    normalised_keys,
)
from hyperuq.solver.cost import check_feasible
from hyperuq.solver.running import Goal
from hyperuq.solver.simulator import flow_of
from hyperuq.uq.errors.search import Fixed
from hyperuq.uq.method import Task

_MAX_HSG_VARIABLES = 7  # with more, hSG's default quadrature has too many nodes


def defaults_that_work(keys: Keys) -> Keys:
    """Return the defaults that replace the paper's scheme and method where those cannot work.

    Some flows, and prescribed boundaries, need a sharper scheme. Many random variables need
    quasi-Monte Carlo.
    """
    model, boundaries, initial = (
        options_in(keys.get(key)) for key in ("model", "boundary", "initial")
    )
    outputs = [*as_list(keys.get("peaks") or []), *options_in(keys.get("exceedance"))]
    outputs += [*words_in(keys.get("quantities")), *["inflows"] * bool(keys.get("inflows"))]
    name, fields = normalise(model.get("name")), [*initial, *map(normalise, outputs)]
    flow_type = flow_class(MODELS[name], model, fields) if name in MODELS.built_in else Flow
    defaults: Keys = {}
    if flow_type.needs_sharp_scheme or any(isinstance(side, dict) for side in boundaries.values()):
        defaults["scheme"] = {"name": SHARP_SCHEME} | options_in(keys.get("scheme", {}))
    if "method" not in keys and _count_variables(keys)[0] > _MAX_HSG_VARIABLES:
        defaults["method"] = "quasi_monte_carlo"
    return defaults


def _defaults_for_accuracy(keys: Keys) -> Keys:
    """Return the default scheme and method of a problem with an `accuracy`.

    The scheme is the sharpest that the method allows. The method is collocation for few random
    variables, and otherwise quasi-Monte Carlo.
    """
    scheme, method = _chosen_in(keys).values()
    words = {normalise(method.get(key)) for key in ("name", "wave_speed")}
    sharpest = PAPERS_SCHEME if words & {"splitting", "jacobian"} else SHARP_SCHEME
    count, quadrature = _count_variables(keys)
    if not method:
        suits_collocation = quadrature and count < (
            6 if keys.get("sobol") else 4 if keys.get("exceedance") else 3
        )
        method = {"name": "collocation" if suits_collocation else "quasi_monte_carlo"}
    return {"scheme": {"name": sharpest, **scheme}, "method": method}


def _count_variables(keys: Keys) -> tuple[int, bool]:
    """Return the number of independent random variables, and whether quadrature suits them all."""
    inputs = keys.get("uncertain")
    try:
        distributions = (
            [one for one in map(read_input, inputs.values()) if not isinstance(one, float)]
            if isinstance(inputs, dict)
            else []
        )
    except ValueError:  # reported with its key, when the inputs are read
        distributions = []
    return sum(getattr(one, "terms", 1) for one in distributions), all(
        one.has_variance() for one in distributions
    )


def _chosen_in(keys: Keys) -> dict[str, Keys]:
    """Return the options that the keys give for the scheme and for the method."""
    return {key: options_in(keys[key]) if key in keys else {} for key in ("scheme", "method")}


def _copied(value: Raw) -> Raw:
    """Return a copy of nested dicts and lists, with iterators turned into lists."""
    if isinstance(value, dict):
        return {key: _copied(one) for key, one in value.items()}
    return list(map(_copied, value)) if isinstance(value, list | Iterator) else value


@dataclass(frozen=True)
class _Origin:
    """The keys as the user gave them, without defaults, and the folder that paths start from.

    It plays no part in comparing problems.
    """

    keys: Keys = field(default_factory=dict, compare=False)
    folder: Path = field(default=Path(), compare=False)


class Problem(ProblemKeys):
    """A validated problem; see docs/problem-format.md.

    `load_problem` makes one from a file or a dict.
    """

    _origin: _Origin = PrivateAttr(_Origin())

    @model_validator(mode="wrap")
    @classmethod
    def _fill_in_defaults(
        cls, given: Raw, handler: Callable[[Raw], Self], info: ValidationInfo
    ) -> Self:
        """Fill in the default scheme and method, read the data, and remember what was given."""
        if not isinstance(given, dict):
            return handler(given)
        keys = {k: v if k == "data" else _copied(v) for k, v in normalised_keys(given).items()}
        defaults = defaults_that_work if keys.get("accuracy") is None else _defaults_for_accuracy
        folder = (info.context or {}).get("folder", Path())
        problem = handler(keys | defaults(keys) | read_site(keys, folder))
        folder = folder.absolute()
        problem._origin = _Origin(keys | problem._as_read(keys, folder), folder)
        return problem

    def _as_read(self, keys: Keys, folder: Path) -> Keys:
        """Return the plugins, inputs and tables as they were read.

        They stand in for the files and objects that were given, which may change or disappear.
        """
        uncertain, data = Keys(self.uncertain), {}
        for name, given in (keys.get("uncertain") or {}).items():
            uncertain[name] = given if isinstance(given, str | dict) else uncertain[name]
        for name, given in keys.get("data", {}).items():
            options = options_in(as_entry(given))
            paths = {
                k: str(folder / Path(options[k]).expanduser()) for k in PATHS if options.get(k)
            }
            data[name] = {k: v for k, v in self.data[name] if v is not None} | paths
        return {"plugins": self.plugins, "uncertain": uncertain, "data": data}

    def _chosen(self) -> dict[str, Keys]:
        """Return the options that the user gave for the scheme and for the method."""
        return _chosen_in(self._origin.keys)

    def _goal(self) -> Goal:
        """Return whether to estimate the error, and the settings that a search must not change."""
        scheme, method = self._chosen().values()
        cells = f"scheme.cells: {scheme['cells']}" if "cells" in scheme else ""
        slow = f"scheme.name: {self.scheme.name}" * (SCHEMES[self.scheme.name].traits.order == 1)
        return Goal(self.estimate_error, Fixed(method, cells, slow, may_change_scheme=not scheme))

    def as_given(self) -> Keys:
        """Return settings that reproduce this problem, without any default filled in."""
        return dict(self._origin.keys)

    def with_estimate(self) -> Self:
        """Return the problem as commands run it: with an error estimate, unless it declines one."""
        return self.model_copy(update={"estimate_error": self.estimate_error is not False})

    def hints(self) -> Iterator[str]:
        """Yield advice for a user who has left the scheme and the method to the defaults."""
        given = self._origin.keys
        named = any("name" in options_in(given.get(key, {})) for key in ("scheme", "method"))
        if self.accuracy is None and not named:
            yield (
                f"the problem names no scheme or method, so it ran with {self.scheme.name} and "
                f"{self.method.name}; add `accuracy: 0.05` to have them chosen for an error of 5 %"
            )

    def model_copy(self, *, update: Mapping[str, Raw] | None = None, deep: bool = False) -> Self:
        """Return a copy, in which the keys of `update` count as given by the user."""
        copied = super().model_copy(update=update, deep=deep)
        copied._origin = replace(self._origin, keys={**self._origin.keys, **(update or {})})
        return copied

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the given settings, as pickle cannot find option classes made at run time."""
        keys = self.as_given()
        for key in keys.keys() & {"model", "scheme", "method"}:
            keys[key] = options_in(keys[key])
        return partial(Problem.read, folder=self._origin.folder), (keys,)

    @field_validator("initial")
    @classmethod
    def _one_for_each_field(cls, given: Keys, info: ValidationInfo) -> Keys:
        if not {"model", "domain"} <= info.data.keys():
            return given
        return by_field(model_class(info.data["model"], info.data["domain"]), given, every=True)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Check the keys against each other, fill in the method's defaults, and check the cost."""
        if self.final_time <= self.start:
            raise InputError(
                f"final_time: should be greater than {self.start:g}, but is {self.final_time:g}"
                + ", in seconds since start_time" * isinstance(self.start_time, str)
            )
        if self.output_times and self.output_times[0] < self.start:
            raise InputError(f"output_times: {self.output_times[0]:g} is before the start")
        if self.output_times and self.output_times[-1] > self.final_time:
            raise InputError(f"output_times: {self.output_times[-1]:g} is after final_time")
        if self.sobol and not self.uncertain:
            raise InputError("sobol: there is no uncertain input")
        if self.sobol and self.correlation:
            raise NotApplicableError("sobol: the indices are defined only for independent inputs")
        task = self.task()
        has_reflecting = "reflecting" in dict(self.boundary).values()
        if has_reflecting and not flow_of(task).model.traits.reflects:
            raise NotApplicableError(
                f"boundary: the model {self.model.name} has no reflecting wall, "
                "as it does not define reflect"
            )
        self.__dict__["method"] = self.method.with_defaults(task)  # frozen from here on
        check_feasible(task, self.method)
        return self

    def task(self) -> Task:
        return make_task(self)
