"""How much of the data's variance lies in the tails of the inputs, beyond the points of a rule.

The data are cheap to evaluate, so they are scanned along each variable far beyond any run. The
share of their variance that a rule cuts off is then known without the rule.
"""

from contextlib import suppress

import numpy as np

from hyperuq.errors import InputError
from hyperuq.jit.rows import Array
from hyperuq.jit.workers import from_scipy
from hyperuq.uq.simulator import ROUND_OFF, Refinable, Simulator

# Normal scores of one tail. They are no round numbers, at which a formula may have a pole.
_SCORES = 0.2473 * np.arange(66)
_WEIGHTS = np.exp(-0.5 * _SCORES**2)
_EXTENTS = (17, 8, 5.5, 4, 3)  # of the scan: the first at which the data are admissible
_OTHERS_AT = 0.69  # the quantile of the other variables; at their medians a product may vanish
_BULK, _FEWEST_PLACES = 2.0, 3  # data that vary at fewer within this score are a passing jump
_MOST_VARIABLES = 64
_LARGEST_LOSS = 100.0  # times the variance that is seen; it stands for an infinite one


class Tails:
    """A `reach` is the normal score of a rule's outermost points, for each variable."""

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
        # [datum, variable, score]: squared distances from the data at the median, of both tails.
        self.squares = np.zeros((data, len(joint.variables), len(_SCORES)))
        for variable, squares in scans:
            self.squares[:, variable] += squares

    def lost(self, reach: Array) -> Array:
        """[datum]: the variance that goes if the inputs are clipped, over that which is left."""
        last = np.clip(reach / _SCORES[1], 0, len(_SCORES) - 1.001)[:, None]
        inner, outer = (
            np.take_along_axis(self.squares, k + last.astype(int)[None], 2) for k in (0, 1)
        )
        at_last = inner ** (1 - last % 1) * outer ** (last % 1)
        clipped = np.where(reach[:, None] < _SCORES, at_last, self.squares)
        whole, left = (one.sum(axis=1) @ _WEIGHTS for one in (self.squares, clipped))
        return np.clip((whole - left) / (left + 1e-300), 0, _LARGEST_LOSS)

    def reach_for(self, share: float) -> Array:
        """The least reach at which no variable loses more than this share of a datum's variance."""
        terms = self.squares * _WEIGHTS
        beyond = terms[..., ::-1].cumsum(axis=-1)[..., ::-1]
        lost = beyond - self.squares * _WEIGHTS[::-1].cumsum()[::-1]
        is_short = (lost > share * terms.sum(axis=(1, 2), keepdims=True)).any(axis=0)
        return (is_short * (_SCORES + _SCORES[1])).max(axis=-1)


def _scan(simulator: Simulator, variable: int, sign: int) -> Array | None:
    """[datum, score]. Beyond the last admissible data, they stay as they are there."""
    joint, ndtr = simulator.joint, from_scipy("special").ndtr
    one = [*joint.variables.values()][variable]
    for extent in _EXTENTS:
        scores = sign * _SCORES[extent > _SCORES]
        points = np.repeat(joint.at_quantiles(_OTHERS_AT), len(scores), axis=1)
        points[variable] = one.value(one.germ_quantile(ndtr(scores), ndtr(-scores)))
        with suppress(InputError):
            data = simulator.data_at(points)
            change = np.abs(data - data[:, :1]).clip(max=1e100)
            in_bulk = change[:, np.abs(scores) < _BULK] > ROUND_OFF * np.abs(data[:, :1])
            varies = in_bulk.any(axis=1).sum(axis=1) >= min(_FEWEST_PLACES, data.shape[2])
            squares = np.square(change).sum(axis=2) * varies[:, None]
            return np.pad(squares, ((0, 0), (0, len(_SCORES) - len(scores))), mode="edge")
    return None
