"""Whether points see what the inputs do to the data. Two that agree may both miss it."""

from contextlib import suppress

import numpy as np

from hyperuq.errors import InputError, percent
from hyperuq.jit.rows import Array, Arrays
from hyperuq.uq.design import even_points
from hyperuq.uq.simulator import ROUND_OFF, Simulator

GLANCE, THOROUGH = 256, 2048  # points
_MOST_VARIABLES = 64  # beyond, a look costs more than it finds
_FEWEST_PLACES = 3  # data that vary at fewer are a jump that passes one of them


class Look:
    def __init__(self, simulator: Simulator, count: int) -> None:
        self.simulator, self.distances, joint = simulator, np.zeros((0, count)), simulator.joint
        if not 0 < len(joint.variables) <= _MOST_VARIABLES or not joint.has_variance():
            return
        even = even_points(count, len(joint.variables))
        for crowding in (1, 0) if len(even) < 4 else (0,):  # towards the tails, if the data allow
            self.shares = even - crowding * np.sin(2 * np.pi * even) / (2 * np.pi)
            weights = np.prod(1 - crowding * np.cos(2 * np.pi * even), axis=0)
            self.points, self.weights = joint.points_at(self.shares), weights / weights.sum()
            with suppress(InputError), np.errstate(all="ignore"):
                data = simulator.data_at(self.points)
                self.mean = (self.weights @ data)[:, None]
                squares = np.square(data - self.mean)
                varies = self.weights @ squares > (ROUND_OFF * self.mean[:, 0]) ** 2
                enough = varies.sum(axis=1) >= min(_FEWEST_PLACES, data.shape[2])
                self.places = squares.argmax(axis=2)
                self.distances = squares.sum(axis=2) * enough[:, None]  # [datum, point]
                return

    def missed_by(self, rule: Arrays | None, tolerance: float) -> str:
        """What it misses, if that is more than this share of a datum's standard deviation."""
        if rule is None or len(rule[1]) < 2 or not self.distances.any():
            return ""
        points, weights = rule
        if np.ptp(weights) == 0:  # samples, which scatter
            tolerance = max(tolerance, 2 * len(weights) ** -0.75)
        with suppress(InputError), np.errstate(all="ignore"):
            seen = np.square(self.simulator.data_at(points) - self.mean).sum(axis=2)
            whole = self.distances @ self.weights
            beyond = self.distances > 1.5 * seen.max(axis=1, keepdims=True)
            lost = np.minimum(whole - seen @ weights, (self.distances * beyond) @ self.weights)
            shares = np.nan_to_num(1 - np.sqrt(1 - lost / whole))
            if shares[datum := int(shares.argmax())] > tolerance:
                return self._described(datum, beyond[datum], shares[datum])
        return ""

    def _described(self, datum: int, beyond: Array, share: float) -> str:
        """By the input along which the points beyond lie closest together."""
        joint, own = self.simulator.joint, self.shares[:, beyond]
        variable = int(np.ptp(own, axis=1).argmin())
        name = next(name for name, group in joint.groups.items() if variable in group)
        where = ""
        if name not in joint.random_fields and np.ptp(own[variable]) < 0.5:
            values = joint.values(name, self.points[:, beyond])
            where = f" between {values.min():.3g} and {values.max():.3g}"
        place = self.places[datum, (self.distances[datum] * self.weights * beyond).argmax()]
        return (
            f"no node or sample sees what {name}{where} does to "
            f"{self.simulator.datum(datum, place)}, which is {percent(share)} of its deviation"
        )
