"""The solution over x and one uncertain input, which shows what a closure does to it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hyperuq.errors import InputError, unknown
from hyperuq.io.plotting.fonts import plain
from hyperuq.io.plotting.style import WIDTH, Line, ShownFigure, add_legend
from hyperuq.io.results.norms import final, settings_of
from hyperuq.io.results.storage import Contents
from hyperuq.jit.rows import Array
from hyperuq.uq.inputs.joint import Joint, read_distribution


def over_input_figure(layers: Sequence[tuple[Contents, Line]], field: str, name: str) -> Figure:
    """Return a map over x and the input for each dataset, and below them a section along the input.

    The section is where the first dataset's standard deviation is largest. Other inputs are held
    at their middle nodes.
    """
    if any("y" in result.variables for result, _ in layers):
        raise InputError("over: a 2-D dataset needs a `cut`, along which x then runs")
    found = [_along_input(result, field, name) for result, _ in layers]
    first = layers[0][0]
    section = first.values("x")[np.argmax(final(first, field, "std"))]
    low, high = min(one[1].min() for one in found), max(one[1].max() for one in found)
    figure = ShownFigure((WIDTH, 5.0), layout="constrained")
    grid = figure.add_gridspec(2, len(layers), height_ratios=(3, 2))
    below, maps = figure.add_subplot(grid[1, :]), []
    for i, ((result, line), (at, values, source)) in enumerate(zip(layers, found, strict=True)):
        maps.append(axes := figure.add_subplot(grid[0, i]))
        x = result.values("x")
        mesh = axes.pcolormesh(x, at, values, vmin=low, vmax=high, rasterized=True)
        axes.vlines(section, at[0], at[-1], color="white", linestyle=":", linewidth=0.8)
        axes.set(xlabel="$x$", ylabel="" if i else plain(name), title=f"{line['label']}\n{source}")
        dotted: Line = line | {"marker": "."}
        below.plot(at, values[:, np.abs(x - section).argmin()], **dotted)
    figure.colorbar(mesh, ax=maps, label=plain(field))
    below.set(xlabel=plain(name), ylabel=f"{plain(field)} at $x$ = {section:.4g}")
    add_legend(figure)
    return figure


def _along_input(result: Contents, field: str, name: str) -> tuple[Array, Array, str]:
    """Return the input's values at its nodes, the field[node, x] there, and what that field is."""
    settings = settings_of(result)
    given = {key: one for key, one in settings["uncertain"].items() if isinstance(one, dict)}
    if name not in given:
        raise InputError(f"over: {unknown('input', name, given)}")
    if settings["correlation"] or any("terms" in one for one in given.values()):
        raise InputError("over: needs independent inputs, and no random field")
    if f"{field}_nodes" in result.variables:
        inputs = {key: result.values(f"{key}_node") for key in given}
        values, source = result.values(f"{field}_nodes")[:, -1], "states at the nodes"
    elif f"{field}_coefficients" in result.variables:
        joint = Joint({key: read_distribution(one) for key, one in given.items()})
        basis = joint.basis(*(settings["method"][key] for key in ("order", "nodes", "elements")))
        inputs = {key: joint.values(key, basis.nodes)[:, 0] for key in given}
        moments = result.values(f"{field}_coefficients")[..., -1, :]
        moments = moments.reshape(*basis.values.shape[:2], -1)
        values = np.ma.concatenate(
            [np.ma.dot(*one) for one in zip(basis.values.swapaxes(1, 2), moments, strict=True)]
        )
        source = "polynomial of the moments"
    else:
        raise InputError(
            f"over: the dataset has no {field} at the nodes; solve it with "
            "`method.record_nodes: true`, which collocation and the intrusive methods take"
        )
    is_kept = np.ones(len(values), bool)
    for key, at in inputs.items():
        is_kept &= key == name or at == np.sort(at)[len(at) // 2]
    order = np.argsort(inputs[name][is_kept])
    return inputs[name][is_kept][order], values[is_kept][order], source
