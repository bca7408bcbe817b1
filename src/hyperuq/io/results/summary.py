"""The summary of a dataset that `hyperuq run` prints."""

from collections.abc import Iterable
from pathlib import Path

from hyperuq.errors import percent
from hyperuq.io.results.layout import is_extrapolated
from hyperuq.io.results.norms import fields_of, final, settings_of, warnings_of
from hyperuq.io.results.numbers import table
from hyperuq.io.results.storage import Contents

_HEAVY_LIMITING = 0.7  # a theta that leaves (1 - theta)^2, under a tenth, of the variance


def summary(contents: Contents, output: Path, hints: Iterable[str] = ()) -> str:
    """Return the text on a run's cost, its first field, its errors, warnings and scalar outputs."""
    attrs, settings, field = contents.attrs, settings_of(contents), fields_of(contents)[0]
    mean, std = final(contents, field, "mean"), final(contents, field, "std")
    cells = " x ".join(map(str, reversed(mean.shape)))
    cost = f"{attrs.get('total_seconds', attrs['solve_seconds']):.3g} s of CPU time"
    if "total_seconds" in attrs:
        checks = "the search" if "search_cell_updates" in attrs else "the error estimate"
        cost += f" with {checks}, {attrs['solve_seconds']:.3g} s without"
    lines = [
        f"{attrs['title']} on {cells} cells to t = {settings['final_time']:g}: "
        f"{attrs['steps']} steps, {cost}",
        f"{field}: mean from {mean.min():.4g} to {mean.max():.4g}, "
        f"standard deviation up to {std.max():.4g}",
    ]
    if f"{field}_stderr" in contents.variables:
        lines[-1] += f", standard error up to {abs(final(contents, field, 'stderr')).max():.2g}"
    if any(map(is_extrapolated, contents.variables.values())):
        lines.append("extrapolated over three grids: the variables whose comment says so")
    lines += [
        f"random field {key.removeprefix('variance_kept_')}: its terms keep "
        f"{100 * share:.4g} % of the variance"
        for key, share in attrs.items()
        if key.startswith("variance_kept_")
    ]
    if "solid" in contents.variables:
        lines.append(f"walls: {contents.values('solid').sum():,} of {mean.size:,} cells are solid")
    if "projected_percent" in attrs:
        lines.append(
            f"positive closure: active in {attrs['projected_percent']:.3g} % of cell steps"
        )
    if "limited_percent" in attrs:
        percent, theta = attrs["limited_percent"], attrs["theta_max"]
        lines.append(f"limiter: active in {percent:.3g} % of cell steps, theta up to {theta:.3g}")
        if theta > _HEAVY_LIMITING and "error_estimate" not in contents.variables:
            lines.append(
                "such a theta removes most of a cell's variance: check against collocation"
            )
    if "error_estimate" in contents.variables:
        lines.append("estimated error (relative L1) of the mean; of the standard deviation:")
        width = max(map(len, fields_of(contents)))
        lines += [
            f"  {name:{width}}  {estimated(contents, name, 0)}; {estimated(contents, name, 1)}"
            for name in fields_of(contents)
        ]
    lines += [f"warning: {line}" for line in warnings_of(contents)]
    lines += [f"note: {line}" for line in hints]
    return "\n".join([*lines, *table(contents), f"wrote {output}"])


def estimated(contents: Contents, field: str, statistic: int) -> str | None:
    """Describe a field's estimated relative L1 error, with its grid and stochastic parts.

    `statistic` is 0 for the mean, and 1 for the standard deviation. Without an estimate, the
    result is None.
    """
    if "error_estimate" not in contents.variables or field not in contents.values("field"):
        return None
    row = contents.values("field").tolist().index(field)
    grid, stochastic = contents.values("error_estimate")[row, statistic]
    return f"{percent(grid + stochastic)} (grid {percent(grid)}, stochastic {percent(stochastic)})"
