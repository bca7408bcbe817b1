"""Plain stochastic Galerkin (SG), and filters that damp its higher modes against oscillations."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from hyperuq.core.galerkin.expansion import Expansion
from hyperuq.jit.rows import Array
from hyperuq.registry import normalise
from hyperuq.settings import Number, Settings, Word
from hyperuq.solver.intrusive import Intrusive


class Filter(Settings):
    name: Annotated[Literal["exponential", "lasso"], Word]
    strength: Annotated[Number, Field(ge=0)] = 10.0  # both for the exponential filter only
    exponent: Annotated[Number, Field(gt=0)] = 4.0

    def apply(self, expansion: Expansion) -> None:
        """Filter all moments in place."""
        basis, degree = expansion.basis, expansion.basis.degrees.sum(axis=1)
        if degree.max() == 0:
            return
        if self.name == "exponential":
            # Scaled by the step, so that the damping of a whole run does not depend on the grid.
            rate = self.strength * (degree / degree.max()) ** self.exponent
            expansion.moments *= np.exp(-rate * expansion.last_step[1] / expansion.setup.times[-1])
        else:
            norms = np.einsum("ekq,eq->ek", np.abs(basis.values), basis.weights)
            _lasso(expansion.moments, degree, norms[:, None, None])


def _lasso(moments: Array, degree: Array, norms: Array) -> None:
    """Apply the Lasso filter of Kusch, McClarren and Frank (2020), in place.

    The moments are soft-thresholded, just strongly enough to zero those of the highest degree.
    """
    penalty, top = degree * (degree + 1) * norms, degree == degree.max()
    strength = (np.abs(moments[..., top]) / penalty[..., top]).max(axis=-1, keepdims=True)
    moments[:] = np.sign(moments) * np.maximum(np.abs(moments) - strength * penalty, 0)
    moments[..., top] = 0


def _read_filter(given: Any) -> Any:
    """Expand the short forms of the option `filter`: a bare name, "none" or false."""
    if given is False or (isinstance(given, str) and normalise(given) == "none"):
        return None
    return {"name": given} if isinstance(given, str) else given


class SG(Intrusive):
    """Plain stochastic Galerkin. It stops where a polynomial leaves the admissible set."""

    filter: Annotated[Filter | None, BeforeValidator(_read_filter)] = None

    def smoothing(self) -> Callable[[Expansion], None] | None:
        return self.filter.apply if self.filter else None
