"""Whether grids and points see the data. Two answers that agree may both miss a feature."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from hyperuq.errors import InputError, percent
from hyperuq.jit.rows import Array
from hyperuq.uq.design import even_points
from hyperuq.uq.method import Method, Task
from hyperuq.uq.simulator import ROUND_OFF, Refinable, Simulator

_POINTS = {False: 256, True: 2048}  # by whether the look is thorough
_MOST_VARIABLES = 64  # beyond, a look costs more than it finds
_FEWEST_PLACES = 3  # data that vary at fewer are a jump that passes one of them
_MOST_DOUBLINGS = 8  # of a resolution, which make 2**16 times the work on a line
Level = TypeVar("Level", bound=Refinable)


class _Survey(NamedTuple):
    """Of the data, at many points."""

    shares: Array  # the probabilities [variable, point]
    points: Array
    weights: Array
    mean: Array
    distances: Array  # squared, from the mean: [datum, point]
    places: Array  # where they are largest


class _Miss(NamedTuple):
    share: float = 0.0  # of a datum's standard deviation
    words: str = ""


class ResolutionCheck:
    """It serves all stages and levels of one problem, and looks at nothing twice."""

    def __init__(self, simulator: Simulator, thorough: bool) -> None:
        self.simulator, self.thorough = simulator, thorough
        self._unheld: dict[int, str] = {}
        self._misses: dict[str, _Miss] = {}

    def unresolved(self, level: Refinable) -> str:
        if (resolution := level.levels.resolution) not in self._unheld:
            self._unheld[resolution] = level.unresolved(self.thorough)
        return self._unheld[resolution]

    def holding(self, level: Level) -> Level | None:
        """The first that loses no feature, as the resolution is doubled."""
        finer = (level.at(level.levels.resolution << k) for k in range(_MOST_DOUBLINGS + 1))
        return next((one for one in finer if not self.unresolved(one)), None)

    def missed_by(self, method: Method, task: Task, tolerance: float) -> str:
        """What its points miss, if that is more than this share of a datum's deviation."""
        if (key := repr(method)) not in self._misses:
            rule, self._misses[key] = method._rule(task), _Miss()
            if rule is not None and len(rule[1]) > 1 and self._survey:
                with suppress(InputError), np.errstate(all="ignore"):
                    self._misses[key] = self._worst(self._survey, *rule)
        miss = self._misses[key]
        return miss.words if miss.share > tolerance else ""

    @cached_property
    def _survey(self) -> _Survey | None:
        joint = self.simulator.joint
        if not 0 < len(joint.variables) <= _MOST_VARIABLES or not joint.has_variance():
            return None
        even = even_points(_POINTS[self.thorough], len(joint.variables))
        for crowding in (1, 0) if len(even) < 4 else (0,):  # towards the tails, if the data allow
            shares = even - crowding * np.sin(2 * np.pi * even) / (2 * np.pi)
            weights = np.prod(1 - crowding * np.cos(2 * np.pi * even), axis=0)
            points, weights = joint.points_at(shares), weights / weights.sum()
            with suppress(InputError), np.errstate(all="ignore"):
                data = self.simulator.data_at(points)
                mean = (weights @ data)[:, None]
                squares = np.square(data - mean)
                varies = weights @ squares > (ROUND_OFF * mean[:, 0]) ** 2
                enough = varies.sum(axis=1) >= min(_FEWEST_PLACES, data.shape[2])
                distances = squares.sum(axis=2) * enough[:, None]
                return _Survey(shares, points, weights, mean, distances, squares.argmax(axis=2))
        return None

    def _worst(self, survey: _Survey, points: Array, weights: Array) -> _Miss:
        seen = np.square(self.simulator.data_at(points) - survey.mean).sum(axis=2)
        whole = survey.distances @ survey.weights
        beyond = survey.distances > 1.5 * seen.max(axis=1, keepdims=True)
        lost = np.minimum(whole - seen @ weights, (survey.distances * beyond) @ survey.weights)
        shares = np.nan_to_num(1 - np.sqrt(1 - lost / whole))
        scatter = 2 * len(weights) ** -0.75 if np.ptp(weights) == 0 else 0  # of samples
        if (share := shares[datum := int(shares.argmax())]) <= scatter:
            return _Miss()
        cause = self._cause(survey, datum, beyond[datum])
        words = f"no node or sample sees {cause}, which is {percent(share)} of its deviation"
        return _Miss(share, words)

    def _cause(self, survey: _Survey, datum: int, beyond: Array) -> str:
        """The input along which the points beyond lie closest together."""
        joint, own = self.simulator.joint, survey.shares[:, beyond]
        variable = int(np.ptp(own, axis=1).argmin())
        name = next(name for name, group in joint.groups.items() if variable in group)
        where = ""
        if name not in joint.random_fields and np.ptp(own[variable]) < 0.5:
            values = joint.values(name, survey.points[:, beyond])
            where = f" between {values.min():.3g} and {values.max():.3g}"
        place = survey.places[datum, (survey.distances[datum] * survey.weights * beyond).argmax()]
        return f"what {name}{where} does to {self.simulator.datum(datum, place)}"
