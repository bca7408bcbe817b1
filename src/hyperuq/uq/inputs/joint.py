"""The joint distribution of the inputs, expressed in independent random variables."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hyperuq.core.basis import Axis, Basis, gauss_axis, tensor_basis
from hyperuq.errors import InputError, unknown, within
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.registry import normalise
from hyperuq.settings import Integer, Number, Raw, Word, normalised_keys
from hyperuq.uq.inputs.distributions import FAMILIES, Distribution, Normal, Positive
from hyperuq.uq.inputs.karhunen_loeve import Modes, on_line, on_rectangle
from hyperuq.uq.inputs.scipy_inputs import Scipy

MAX_VARIABLES = 2000
_STANDARD = Normal(distribution="normal")


class RandomField(Distribution):
    """A Gaussian random field, as a Karhunen-Loeve expansion truncated to `terms` terms."""

    covariance: Annotated[Literal["gaussian", "exponential"], Word]
    length: Positive
    std: Positive
    mean: Number = 0.0
    terms: Annotated[Integer, Field(ge=1, le=MAX_VARIABLES)]


class Joint:
    """The named `inputs`, as functions of the independent `variables` that methods work with.

    A random field has one standard normal variable for each term. Correlated inputs have one each,
    and are coupled by a Gaussian copula, whose Cholesky factor is `mixing`. Any other input is its
    own variable. `extents` are the bounds of the domain along each axis.
    """

    def __init__(
        self,
        inputs: Mapping[str, Distribution],
        correlation: Sequence[tuple[str, str, float]] = (),
        *extents: tuple[float, float],
    ) -> None:
        self.inputs, self.extents = inputs, extents
        fields = {name: one for name, one in inputs.items() if isinstance(one, RandomField)}
        # The mean of each random field, by its name.
        self.random_fields = {name: one.mean for name, one in fields.items()}
        self.correlated, self.mixing = _copula(inputs, correlation)
        self.variables: dict[str, Distribution] = {}
        self.groups: dict[str, range] = {}  # each input's variables
        # Cached, as the resolution check needs them too.
        self._axes: dict[tuple[int, int, int], tuple[Axis, ...]] = {}
        for name, one in inputs.items():
            first = len(self.variables)
            if isinstance(one, RandomField):
                self.variables |= {f"{name}[{term + 1}]": _STANDARD for term in range(one.terms)}
            else:
                self.variables[name] = _STANDARD if name in self.correlated else one
            self.groups[name] = range(first, len(self.variables))
        if len(self.variables) > MAX_VARIABLES:
            raise InputError(
                f"uncertain: {len(self.variables)} inputs and terms are more than the limit of "
                f"{MAX_VARIABLES}"
            )

    def modes(self, name: str) -> Modes:
        """Return the Karhunen-Loeve modes of a random field on the domain."""
        field = self.inputs[name]
        assert isinstance(field, RandomField)
        sides = [high - low for low, high in self.extents]
        with within(f"uncertain.{name}"):
            if len(sides) == 1:
                return on_line(field.covariance, field.length / sides[0], field.terms)
            return on_rectangle(field.covariance, field.length, field.terms, *sides)

    def variance_kept(self) -> dict[str, float]:
        """Return the fraction of each random field's variance that its terms capture."""
        return {name: min(self.modes(name).share, 1.0) for name in self.random_fields}

    def points_at(self, probabilities: Array) -> Array:
        """Map probabilities[variable, sample] to values of the variables, by inverse CDFs."""
        pairs = zip(self.variables.values(), probabilities, strict=True)
        return np.reshape([one.quantile(row) for one, row in pairs], probabilities.shape)

    def at_quantiles(self, *levels: float) -> Array:
        """Return points[variable, level], with every variable at its quantile of that level."""
        return self.points_at(np.tile(levels, (len(self.variables), 1)))

    def basis(self, order: int, nodes: int, elements: int = 1) -> Basis:
        """Return the tensor basis with these `nodes` and `elements` along each variable.

        An element is one of the equally probable parts of a variable's range, and `order` is the
        polynomial degree.
        """
        if (key := (order, nodes, elements)) not in self._axes:
            self._axes[key] = tuple(self._axis(name, *key) for name in self.variables)
        return tensor_basis(self._axes[key], order)

    def _axis(self, name: str, order: int, nodes: int, elements: int) -> Axis:
        """Return one variable's Gauss rules and orthonormal polynomials, on all its elements."""
        with within(f"uncertain.{name}"):
            one = self.variables[name]
            recurrences = [one.recurrence(nodes, i, elements) for i in range(elements)]
            return gauss_axis(recurrences, order, one.value)

    def has_variance(self) -> bool:
        return all(one.has_variance() for one in self.variables.values())

    def values(self, name: str, points: Array) -> Array:
        """Return the values of one input at points[variable, sample], as [sample, 1].

        A random field is returned without its mean, as [sample, ...] in the layout of
        `Modes.terms`.
        """
        distribution, variables = self.inputs[name], points[self.groups[name]]
        if isinstance(distribution, RandomField):
            return np.tensordot(distribution.std * variables.T, self.modes(name).terms, 1)
        if name not in self.correlated:
            return variables.T
        rows = [self.groups[other].start for other in self.correlated]
        score = np.clip(self.mixing[self.correlated.index(name)] @ points[rows], -37, 37)
        ndtr = from_scipy("special").ndtr
        return distribution.value(distribution.germ_quantile(ndtr(score), ndtr(-score)))[:, None]


def _copula(
    inputs: Mapping[str, Distribution], pairs: Sequence[tuple[str, str, float]]
) -> tuple[list[str], Array]:
    """Return the names of the correlated inputs, and the Cholesky factor of their correlation."""
    named = {name for pair in pairs for name in pair[:2]}
    for name in sorted(named):
        if name not in inputs:
            raise InputError(f"correlation: {unknown('input', name, inputs)}")
        if isinstance(inputs[name], RandomField):
            raise InputError(f"correlation: {name} is a random field, which cannot be correlated")
    names, seen = [name for name in inputs if name in named], set()
    matrix = np.eye(len(names))
    for one, other, value in pairs:
        if one == other or frozenset((one, other)) in seen:
            raise InputError(
                f"correlation: give each pair of two inputs once, unlike {one}, {other}"
            )
        seen.add(frozenset((one, other)))
        i, j = names.index(one), names.index(other)
        matrix[i, j] = matrix[j, i] = value
    try:
        return names, np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(
            "correlation: these values contradict each other; their matrix is not positive definite"
        ) from None


DISTRIBUTIONS: dict[str, type[Distribution]] = dict(FAMILIES, scipy=Scipy, random_field=RandomField)


def read_distribution(given: Raw) -> Distribution:
    """Build a Distribution from a name, a section of a config, or a SciPy object."""
    if isinstance(given, Distribution):
        return given
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return Scipy.wrap(given)
    options = normalised_keys(given) if isinstance(given, dict) else {"distribution": given}
    if "distribution" not in options:
        raise ValueError(f"needs the key 'distribution', and has only {', '.join(options)}")
    name = normalise(options["distribution"]).replace("log_normal", "lognormal")
    if name not in DISTRIBUTIONS:
        raise ValueError(unknown("distribution", options["distribution"], DISTRIBUTIONS))
    return DISTRIBUTIONS[name].model_validate({**options, "distribution": name})
