"""Animations of the mean and the standard deviation over the output times, on fixed scales."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from hyperuq.errors import InputError
from hyperuq.io.files import replacing
from hyperuq.io.plotting.maps import colours
from hyperuq.io.plotting.overlay import Cut, contents_of, draw, moment
from hyperuq.io.plotting.style import styled
from hyperuq.io.results.norms import fields_of, final
from hyperuq.io.results.ranges import admissible_range
from hyperuq.io.results.storage import Contents, Dataset

Series = list[np.ndarray]  # for each dataset, an array whose first axis is time


@styled
def animate(
    *datasets: Dataset,
    output: str | Path,
    field: str | None = None,
    labels: Sequence[str] | None = None,
    cut: Cut | None = None,
    extent: Cut | None = None,
    size: Sequence[float] | None = None,
) -> None:
    """Write a GIF with a frame for each output time that all the datasets have."""
    results = contents_of(datasets, cut, extent)
    if not results:
        raise InputError("give at least one dataset")
    field = field or fields_of(results[0])[0]
    times = results[0].values("time")
    for result in results:
        final(result, field, "mean")  # refuses an unknown field
        if "time" not in result.variables[f"{field}_mean"][0]:
            raise InputError(f"the quantity {field} has no output times, so it cannot be animated")
        times = times[_matches(times, result).any(axis=1)]
    if len(times) < 2:
        raise InputError(
            f"an animation needs two or more output times{' in common' * (len(results) > 1)}, "
            f"but found {len(times)}; list them in the problem's output_times"
        )
    background = ["bed", "solid", "no_data"] * ("y" in results[0].variables)
    names = [*background, "x", "y", "time", f"{field}_mean", f"{field}_std"]
    reduced = [
        Contents({name: one.variables[name] for name in names if name in one.variables}, one.attrs)
        for one in results
    ]
    means, stds = (
        [one.values(name)[_matches(times, one).argmax(axis=1)] for one in reduced]
        for name in names[-2:]
    )
    figure = draw(reduced, field, labels, {}, cut, size)
    least = 0 if admissible_range(reduced[0], f"{field}_mean")[0] == 0 else -np.inf
    is_1d = means[0].ndim == 2
    show = (
        _profile_updater(figure.axes, means, stds, least)
        if is_1d
        else _map_updater(figure.axes, means, stds)
    )
    canvas, frames = FigureCanvasAgg(figure), []
    figure.set_dpi(120)
    _, separator, remark = figure.get_suptitle().partition(";")
    for index, time in enumerate(times):
        show(index)
        figure.suptitle(f"t = {moment(results[0], time)}{separator}{remark}")
        canvas.draw()
        figure.set_layout_engine("none")  # so that nothing shifts between frames
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize())
    durations = [min(max(5000 // len(times), 50), 500)] * (len(times) - 1) + [1500]
    with replacing(Path(output)) as temporary:
        frames[0].save(
            temporary, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
        )


def _matches(times: np.ndarray, result: Contents) -> np.ndarray:
    """Return the matrix that tells which of `times` equals which output time of the dataset."""
    return np.isclose(times[:, None], result.values("time"), rtol=1e-9, atol=0)


def _map_updater(panels: Sequence[Axes], means: Series, stds: Series) -> Callable[[int], None]:
    """Fix the colour scales for all frames, and return a function that shows one frame's maps."""
    images = [axes.images[0] for axes in panels if axes.images]
    kind = "depth" if images[0].get_cmap().name == "water" else "mean"
    scales = [colours(kind, means)] * len(means) + [colours("std", stds)] * len(stds)
    for image, scale in zip(images, scales, strict=True):
        image.set(**scale | ({"cmap": image.get_cmap()} if image in images[len(means) :] else {}))

    def show(index: int) -> None:
        for image, values in zip(images, means + stds, strict=True):
            image.set_data(values[index])

    return show


def _profile_updater(
    panels: Sequence[Any], means: Series, stds: Series, least: float
) -> Callable[[int], None]:
    """Fix the axes' limits for all frames, and return a function that shows one frame's curves.

    The band of one standard deviation is clipped at `least`, unless the mean is lower still.
    """
    mean_axes, std_axes = panels
    lows = [np.maximum(m - s, np.minimum(m, least)) for m, s in zip(means, stds, strict=True)]
    for mean, std, low in zip(means, stds, lows, strict=True):
        for axes, values in ((mean_axes, low), (mean_axes, mean + std), (std_axes, std)):
            ends = (values.min(), values.max()) if np.ma.count(values) else ()
            axes.update_datalim([(0, end) for end in ends], updatex=False)
            axes.autoscale(axis="y")

    def show(index: int) -> None:
        for i, (mean, std) in enumerate(zip(means, stds, strict=True)):
            mean_axes.lines[i].set_ydata(mean[index])
            std_axes.lines[i].set_ydata(std[index])
            x = mean_axes.lines[i].get_xdata()
            mean_axes.collections[i].set_data(x, lows[i][index], mean[index] + std[index])

    return show
