from pathlib import Path

import numpy as np
import pytest
import xarray
from planes import plane

import hyperuq
from hyperuq.io.results.storage import Contents
from hyperuq.io.results.summary import summary


@pytest.mark.parametrize("cells", [(12, 8), (7, 9), (4, 3), (1, 1)])
def test_compare_integrates_over_the_area_on_any_two_grids(cells):
    values = np.random.default_rng(0).random(cells[::-1])
    # On a grid that refines both, averaging is plain.
    truth = np.kron(values, np.ones((4, 6))).reshape(4, cells[1], 6, cells[0]).mean(axis=(1, 3))
    result = plane((6, 4))
    error = np.abs(result.u_mean.values[0] - truth)
    found = hyperuq.compare(result, plane(cells, mean=lambda *_: values[None])).loc["u"]
    assert found.mean_l1 == pytest.approx(error.sum() * (4 / 6) * (1.5 / 4))
    assert found.mean_linf == pytest.approx(error.max())


def test_the_summary_gives_both_cell_counts():
    contents = Contents.of(plane().assign_attrs(title="u", steps=3))
    assert "on 8 x 5 cells" in summary(contents, Path("a.nc"))


def test_a_large_dataset_is_compressed_without_loss(tmp_path):
    result = plane((600, 500), times=(0.5, 1.0))
    hyperuq.save_result(result, tmp_path / "a.nc")
    assert (tmp_path / "a.nc").stat().st_size < result.nbytes / 2
    assert xarray.load_dataset(tmp_path / "a.nc").equals(result)
