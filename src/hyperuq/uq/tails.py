"""How much of the data's variance lies in the tails of the inputs, beyond the points of a rule.

The data (initial values, parameters and boundary values) are cheap to evaluate, so they are
scanned along each variable much further out than any run. That gives the fraction of their
variance that a quadrature or sampling rule cuts off, independently of the rule.

A rule is a method's nodes or samples. The normal score of a variable's value is Phi^-1 of its
cumulative probability. A data field is one function among the data, such as the initial depth.
"""

import math
from contextlib import suppress

import numpy as np

from hyperuq.errors import InputError
from hyperuq.jit.rows import Array
from hyperuq.uq.simulator import ROUND_OFF, Refinable, Simulator

# The normal scores of one tail. They avoid round numbers, where a formula may have a pole.
_SCORES = 0.2473 * np.arange(66)
_WEIGHTS = np.exp(-0.5 * _SCORES**2)
# The scan ends at the first of these scores for which the data are admissible.
_EXTENTS = (17, 8, 5.5, 4, 3)
_OTHERS_AT = 0.69  # the quantile of the other variables; at their medians a product may vanish
# Data that vary at fewer than 3 positions within a score of 2 are only a moving jump.
_BULK, _FEWEST_POSITIONS = 2.0, 3
_MOST_VARIABLES = 64
_LARGEST_LOSS = 100.0  # times the variance that a rule sees; it stands for infinite variance


def normal_cdf(scores: Array) -> Array:
    """Return Phi at a few scores, without the import of SciPy, which takes longer than a run."""
    return np.array([0.5 * math.erfc(-score / math.sqrt(2)) for score in scores])


class Tails:
    """The data's variance along each variable, as a function of the normal score.

    A `reach` gives, for each variable, the normal score of a rule's outermost points.
    """

    def __init__(self, simulator: Simulator) -> None:
        if isinstance(simulator, Refinable):  # so that all its levels get the same rule
            simulator = simulator.at(simulator.levels.first)
        joint = simulator.joint
        scalars = [
            own.start for name, own in joint.groups.items() if name not in joint.random_fields
        ]
        with np.errstate(all="ignore"):
            scans = [
                (variable, squares)
                for variable in scalars[:_MOST_VARIABLES]
                for sign in (-1, 1)
                if (squares := _scan(simulator, variable, sign)) is not None
            ]
        data = len(scans[0][1]) if scans else 1
        # [data field, variable, score]: squared distances from the data at the variable's median,
        # summed over both tails.
        self.squares = np.zeros((data, len(joint.variables), len(_SCORES)))
        for variable, squares in scans:
            self.squares[:, variable] += squares

    def lost(self, reach: Array) -> Array:
        """Return each data field's ratio of lost to kept variance, if inputs stop at `reach`."""
        last = np.clip(reach / _SCORES[1], 0, len(_SCORES) - 1.001)[:, None]
        inner, outer = (
            np.take_along_axis(self.squares, k + last.astype(int)[None], 2) for k in (0, 1)
        )
        at_last = inner ** (1 - last % 1) * outer ** (last % 1)
        clipped = np.where(reach[:, None] < _SCORES, at_last, self.squares)
        total, kept = (one.sum(axis=1) @ _WEIGHTS for one in (self.squares, clipped))
        return np.clip((total - kept) / (kept + 1e-300), 0, _LARGEST_LOSS)

    def reach_for(self, share: float) -> Array:
        """Return the least reach at which no variable loses more than `share` of any variance."""
        terms = self.squares * _WEIGHTS
        beyond = terms[..., ::-1].cumsum(axis=-1)[..., ::-1]
        lost = beyond - self.squares * _WEIGHTS[::-1].cumsum()[::-1]
        is_short = (lost > share * terms.sum(axis=(1, 2), keepdims=True)).any(axis=0)
        return (is_short * (_SCORES + _SCORES[1])).max(axis=-1)


def _scan(simulator: Simulator, variable: int, sign: int) -> Array | None:
    """Return the squared change of the data along one tail, as [data field, score].

    Beyond the last admissible data, the last value is repeated. Returns None if even the shortest
    scan is not admissible.
    """
    joint = simulator.joint
    distribution = [*joint.variables.values()][variable]
    for extent in _EXTENTS:
        scores = sign * _SCORES[extent > _SCORES]
        points = np.repeat(joint.at_quantiles(_OTHERS_AT), len(scores), axis=1)
        points[variable] = distribution.value(
            distribution.germ_quantile(normal_cdf(scores), normal_cdf(-scores))
        )
        with suppress(InputError):
            data = simulator.data_at(points)
            change = np.abs(data - data[:, :1]).clip(max=1e100)
            in_bulk = change[:, np.abs(scores) < _BULK] > ROUND_OFF * np.abs(data[:, :1])
            varies = in_bulk.any(axis=1).sum(axis=1) >= min(_FEWEST_POSITIONS, data.shape[2])
            squares = np.square(change).sum(axis=2) * varies[:, None]
            return np.pad(squares, ((0, 0), (0, len(_SCORES) - len(scores))), mode="edge")
    return None
