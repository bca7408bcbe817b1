"""The resolution check: whether a grid, and a method's points, resolve the problem's data.

Two solutions can agree although both miss a narrow feature, in space or in the inputs. The data
(initial values, parameters and boundary values) are cheap to evaluate much more densely.

A data field is one of those functions, and a position is a point in space or time at which it is
evaluated. A rule is a method's nodes or samples, with their weights. A level is the simulator on
one grid. A thorough check uses more points.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from hyperuq.errors import InputError, percent
from hyperuq.jit.rows import Array
from hyperuq.uq.design import even_points
from hyperuq.uq.method import Method, Task
from hyperuq.uq.simulator import ROUND_OFF, Refinable, Simulator

_POINTS = {False: 256, True: 2048}  # by whether the check is thorough
_MOST_VARIABLES = 64  # with more, the check costs more than it is worth
_FEWEST_POSITIONS = 3  # data that vary at fewer positions are only a jump passing one of them
_MOST_DOUBLINGS = 8  # of the resolution; they multiply the work by 2**16 in 1-D
Level = TypeVar("Level", bound=Refinable)


class _Survey(NamedTuple):
    """The data, evaluated at many points of the inputs."""

    shares: Array  # the points' cumulative probabilities [variable, point]
    points: Array
    weights: Array
    mean: Array
    distances: Array  # squared distances from the mean, as [data field, point]
    places: Array  # the position that contributes most to each distance


class _Miss(NamedTuple):
    """The variation of the data that a rule misses, with a description for the warning."""

    share: float = 0.0  # the fraction of a data field's standard deviation
    words: str = ""  # empty if nothing is missed


class ResolutionCheck:
    """The resolution check of one problem, cached across all grids and all rounds of a search."""

    def __init__(self, simulator: Simulator, thorough: bool) -> None:
        self.simulator, self.thorough = simulator, thorough
        self._unresolved_at: dict[int, str] = {}
        self._misses: dict[str, _Miss] = {}

    def unresolved(self, level: Refinable) -> str:
        """Describe a feature of the data that this grid does not resolve, or return ""."""
        if (resolution := level.levels.resolution) not in self._unresolved_at:
            self._unresolved_at[resolution] = level.unresolved(self.thorough)
        return self._unresolved_at[resolution]

    def first_resolving(self, level: Level) -> Level | None:
        """Return the first grid that resolves the data, doubling from this one; None if none."""
        finer = (level.at(level.levels.resolution << k) for k in range(_MOST_DOUBLINGS + 1))
        return next((one for one in finer if not self.unresolved(one)), None)

    def missed_by(self, method: Method, task: Task, tolerance: float) -> str:
        """Describe the variation of the data that the method's points miss, or return "".

        A miss counts if it exceeds the fraction `tolerance` of a data field's standard deviation.
        """
        if (key := repr(method)) not in self._misses:
            rule, self._misses[key] = method._rule(task), _Miss()
            if rule is not None and len(rule[1]) > 1 and self._survey:
                with suppress(InputError), np.errstate(all="ignore"):
                    self._misses[key] = self._worst_miss(self._survey, *rule)
        miss = self._misses[key]
        return miss.words if miss.share > tolerance else ""

    @cached_property
    def _survey(self) -> _Survey | None:
        """Evaluate the data at many points, or return None if that is impossible or too costly."""
        joint = self.simulator.joint
        if not 0 < len(joint.variables) <= _MOST_VARIABLES or not joint.has_variance():
            return None
        uniform = even_points(_POINTS[self.thorough], len(joint.variables))
        # Cluster the points towards the tails, if the data are admissible there.
        for clustering in (1, 0) if len(uniform) < 4 else (0,):
            probabilities = uniform - clustering * np.sin(2 * np.pi * uniform) / (2 * np.pi)
            weights = np.prod(1 - clustering * np.cos(2 * np.pi * uniform), axis=0)
            points, weights = joint.points_at(probabilities), weights / weights.sum()
            with suppress(InputError), np.errstate(all="ignore"):
                data = self.simulator.data_at(points)
                mean = (weights @ data)[:, None]
                squares = np.square(data - mean)
                varies = weights @ squares > (ROUND_OFF * mean[:, 0]) ** 2
                enough = varies.sum(axis=1) >= min(_FEWEST_POSITIONS, data.shape[2])
                distances = squares.sum(axis=2) * enough[:, None]
                return _Survey(
                    probabilities, points, weights, mean, distances, squares.argmax(axis=2)
                )
        return None

    def _worst_miss(self, survey: _Survey, points: Array, weights: Array) -> _Miss:
        """Return the largest fraction of a data field's standard deviation that a rule misses.

        `survey` has the data at many more points. Only those count that are much further from the
        mean than any point of the rule.
        """
        rule_distances = np.square(self.simulator.data_at(points) - survey.mean).sum(axis=2)
        variance = survey.distances @ survey.weights
        is_missed = survey.distances > 1.5 * rule_distances.max(axis=1, keepdims=True)
        lost = np.minimum(
            variance - rule_distances @ weights, (survey.distances * is_missed) @ survey.weights
        )
        missed_fractions = np.nan_to_num(1 - np.sqrt(1 - lost / variance))
        # The noise to expect of equally weighted samples.
        scatter = 2 * len(weights) ** -0.75 if np.ptp(weights) == 0 else 0
        if (share := missed_fractions[data_field := int(missed_fractions.argmax())]) <= scatter:
            return _Miss()
        cause = self._cause(survey, data_field, is_missed[data_field])
        text = (
            f"no node or sample sees {cause}, which is {percent(share)} of its standard deviation"
        )
        return _Miss(share, text)

    def _cause(self, survey: _Survey, data_field: int, is_missed: Array) -> str:
        """Name the input, its range and the data field behind a miss.

        The input is the one along which the missed points, `is_missed`, lie closest together.
        """
        joint, probabilities = self.simulator.joint, survey.shares[:, is_missed]
        variable = int(np.ptp(probabilities, axis=1).argmin())
        name = next(name for name, group in joint.groups.items() if variable in group)
        where = ""
        if name not in joint.random_fields and np.ptp(probabilities[variable]) < 0.5:
            values = joint.values(name, survey.points[:, is_missed])
            where = f" between {values.min():.3g} and {values.max():.3g}"
        position = survey.places[
            data_field, (survey.distances[data_field] * survey.weights * is_missed).argmax()
        ]
        return f"what {name}{where} does to {self.simulator.datum(data_field, position)}"
