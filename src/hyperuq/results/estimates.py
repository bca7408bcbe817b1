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
