"""A damaged result is refused, wherever the damage lies."""

import netCDF4
import numpy as np
import pytest
import xarray
from commands import hyperuq_command
from problems import ROOT

import hyperuq
from hyperuq.study.jobs.stamps import recorded_job


@pytest.fixture
def result():
    """With what HDF5 has no checksums for: a single number, and labels."""
    old = hyperuq.open_result(ROOT / "tests/data/format_2.nc")
    more = {"crest_mean": 1.2345, "large": ("i", np.sin(np.arange(5000.0)))}
    return old.assign(more).assign_coords(place=["bridge", "weir"]).assign_attrs(job_hash="a")


@pytest.fixture
def path(result, tmp_path):
    hyperuq.save_result(result, tmp_path / "a.nc")
    return tmp_path / "a.nc"


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place if isinstance(place, int) else data.index(place)] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("block", [0, 16, 4096])
def test_damage_anywhere_is_refused(path, block):
    whole = path.read_bytes()
    for place in [*range(48), *range(48, len(whole), 499), *range(len(whole) - 40, len(whole))]:
        data = bytearray(whole)
        data[place] ^= 1 << place % 8
        data[place : place + block] = bytes(len(data[place : place + block]))
        if data != whole:
            path.write_bytes(data)
            with pytest.raises(hyperuq.InputError, match=r"a\.nc: .*damaged"):
                hyperuq.open_result(path)


@pytest.mark.parametrize("place", [0, b"bridge", np.float64(1.2345).tobytes()])
def test_every_reader_refuses_it(path, place, capsys):
    assert recorded_job(path) == "a"
    flip(path, place)
    for command in (["run", path], ["plot", path], ["export", path, "crest_mean"]):
        assert hyperuq_command(*command, "-o", path.with_name("out.csv")) == 2
        assert "damaged" in capsys.readouterr().err
    assert recorded_job(path) is None  # so a study makes it again
    with pytest.raises(hyperuq.InputError, match="damaged"):
        hyperuq.load_problem(ROOT / "examples/sod.yaml", {"data.earlier": str(path)})


def test_other_programs_read_and_edit_it_and_arrays_keep_their_checksums(path, result):
    assert xarray.load_dataset(path).identical(result)
    for note in ("short", "long" * 5000):
        hyperuq.save_result(result, path)
        with netCDF4.Dataset(path, "a") as file:
            file.title, file["crest_mean"][...] = note, 2
        assert hyperuq.open_result(path).identical(
            result.assign(crest_mean=2.0).assign_attrs(title=note)
        )
    flip(path, result.depth_mean.values.tobytes())
    with pytest.raises(hyperuq.InputError, match="damaged"):
        hyperuq.open_result(path)
