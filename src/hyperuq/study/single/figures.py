"""The job that plots the dataset, as `hyperuq plot` does."""

from collections.abc import Mapping
from pathlib import Path

from hyperuq.io.plotting.overlay import plot
from hyperuq.io.plotting.style import save
from hyperuq.io.results.storage import open_result


def plot_fields(dataset: str, stems: Mapping[str, str]) -> None:
    """Save a PNG and a PDF file for each field. `stems` has their paths, without the suffix."""
    result = open_result(dataset)
    for field, stem in stems.items():
        figure = plot(result, field=field, labels=[Path(dataset).stem])
        save(figure, [f"{stem}.png", f"{stem}.pdf"])
