"""Quantiles from a density, for where a distribution's own `ppf` cannot be trusted."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hyperuq.chaos.distributions import from_scipy
from hyperuq.chaos.quadrature import Array

_LOBATTO = 0.5 + 0.5 * np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])
_WEIGHTS, _SIMPSON = np.array([9, 49, 64, 49, 9]) / 180, np.array([1, 0, 4, 0, 1]) / 6
_MOST_PANELS = 3000


class Tail:
    """One half of a distribution, from the median to an end, in a logarithmic coordinate s."""

    def __init__(
        self, pdf: Callable[[Array], Array], median: float, spread: float, end: float
    ) -> None:
        self.median, self.end, self.bounded = median, end, bool(np.isfinite(end))
        self.unit = end - median if self.bounded else np.copysign(spread, end)
        self.edges, masses = self._panels(pdf, min(spread / abs(self.unit), 1.0) / 200)
        # What a singular density holds within round-off of its end is missing from the sum.
        missing = 0.5 - masses.sum() if self.bounded and masses[-1] > 1e-12 else 0.0
        beyond = np.append(masses[::-1].cumsum()[::-1], 0.0) + max(missing, 0.0)
        self.consistent = bool(abs(beyond[0] - 0.5) < 1e-3)
        self.scores = -from_scipy("special").ndtri(0.5 * beyond / beyond[0])
        rising = np.isfinite(self.scores) & (np.diff(self.scores, prepend=-1) > 1e-12)
        self.scores, self.edges = self.scores[rising], self.edges[rising]

    def quantile(self, score: Array) -> Array:
        """The value beyond which lies the probability of this normal score."""
        curve = from_scipy("interpolate").PchipInterpolator(self.scores, self.edges)
        return self._place(curve(np.clip(score, 0, self.scores[-1])))

    def _place(self, s: Any) -> Any:
        if self.bounded:
            return self.end - self.unit * np.exp(-s)
        return self.median + self.unit * np.sinh(s)

    def _panels(self, pdf: Callable[[Array], Array], first: float) -> tuple[Array, Array]:
        """Edges in s, and the probability between each two. Rough panels are halved."""
        last = 230.0  # a factor of 1e100
        if self.bounded and self.end:
            last = min(last, np.log(abs(self.unit) / (16 * np.spacing(abs(self.end)))))
        edges = np.append(0, np.geomspace(first, last, int(25 * np.log(last / first))))
        found: list[Array] = []
        for start in range(0, len(edges) - 1, 8):
            found += list(self._integrals(pdf, edges[start:][:9][:-1], edges[start + 1 :][:8]))
            if not found[-1][2] > 1e-300:  # further out, a density may be slow or raise
                break
        panels = np.array(found)
        for _ in range(30):
            low, high, mass, error = panels.T
            beyond = mass[::-1].cumsum()[::-1]
            rough = (error > 1e-5 * beyond) & (beyond > 1e-18)
            if not rough.any() or len(panels) > _MOST_PANELS:
                break
            cuts = [low[rough], 0.5 * (low + high)[rough], high[rough]]
            halves = self._integrals(pdf, np.concatenate(cuts[:2]), np.concatenate(cuts[1:]))
            panels = np.concatenate([panels[~rough], halves])
            panels = panels[panels[:, 0].argsort()]
        return np.append(0, panels[:, 1]), panels[:, 2]

    def _integrals(self, pdf: Callable[[Array], Array], low: Array, high: Array) -> Array:
        """Rows of low, high, probability and its error."""
        s = low[:, None] + (high - low)[:, None] * _LOBATTO
        try:
            density = np.nan_to_num(pdf(self._place(s)), posinf=0, neginf=0).clip(0)
        except (ArithmeticError, ValueError):
            density = np.zeros_like(s)
        density *= abs(self.unit) * (np.exp(-s) if self.bounded else np.cosh(s))
        mass, rough = density @ _WEIGHTS * (high - low), density @ _SIMPSON * (high - low)
        return np.stack([low, high, mass, np.abs(mass - rough)], axis=1)
