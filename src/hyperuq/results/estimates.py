"""A dataset's error estimate, in words."""

from hyperuq.results.storage import Contents

STATISTIC_NAMES = ("mean", "standard deviation")


def percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.0995 else f"{100 * share:.2g} %"


def estimated(contents: Contents, field: str, statistic: int) -> str | None:
    """Both parts, for an index into STATISTIC_NAMES."""
    if "error_estimate" not in contents.variables:
        return None
    row = contents.values("field").tolist().index(field)
    grid, stochastic = contents.values("error_estimate")[row, statistic]
    return f"{percent(grid + stochastic)} (grid {percent(grid)}, stochastic {percent(stochastic)})"


def duration(seconds: float) -> str:
    """To two digits at most, and never 0."""
    units = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1))
    unit, size = next((pair for pair in units if seconds >= 2 * pair[1]), units[-1])
    return f"{max(float(f'{seconds / size:.2g}'), 1):,.0f} {unit}"
