"""Reading and writing datasets as NetCDF files.

Solver jobs use netCDF4 alone, as xarray takes long to import.
"""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import netCDF4
import numpy as np

from hyperuq.errors import InputError, within
from hyperuq.io.files import replacing
from hyperuq.io.results.checksum import append_checksum, verify_checksum

if TYPE_CHECKING:
    import xarray

Dataset: TypeAlias = "xarray.Dataset"
Attributes = dict[str, Any]
Variable = tuple[tuple[str, ...], np.ndarray, Attributes]  # dimensions, values, attributes
FORMAT_VERSION = 3
FILL_VALUE = float(netCDF4.default_fillvals["f8"])  # the nodata value of solid cells in a file
_SMALLEST_COMPRESSED, _CHUNK_BYTES = 2**15, 2**21  # bytes; a reader unpacks a whole chunk at a time


class Contents(NamedTuple):
    """A dataset's variables and attributes, without xarray.

    Values are masked in solid cells, where an xarray Dataset has NaN.
    """

    variables: dict[str, Variable]
    attrs: Attributes

    @classmethod
    def of(cls, dataset: Dataset) -> "Contents":
        """Return the contents of an xarray Dataset, with NaN masked."""

        def values(variable: Any) -> np.ndarray:
            has_gaps = variable.dtype.kind == "f" and np.isnan(variable.values).any()
            return np.ma.masked_invalid(variable.values) if has_gaps else variable.values

        found: Any = {name: (v.dims, values(v), v.attrs) for name, v in dataset.variables.items()}
        return cls(found, dataset.attrs)

    def values(self, name: str) -> np.ndarray:
        return self.variables[name][1]

    def to_xarray(self) -> Dataset:
        import xarray

        dataset = xarray.Dataset(self.variables, attrs=self.attrs)
        for name, (_, values, _) in self.variables.items():
            dataset.variables[name].encoding["_FillValue"] = _fill_value(values)
        return dataset


def _fill_value(values: np.ndarray) -> float | None:
    """Return the `_FillValue` of a masked array, or None for an array that needs none."""
    return FILL_VALUE if np.ma.isMaskedArray(values) else None


def write(contents: Contents, path: Path) -> None:
    """Write a NetCDF file atomically, and append its checksum."""
    with replacing(path) as temporary:
        temporary.touch()  # so that a folder that cannot be written to is reported as such
        try:
            with netCDF4.Dataset(temporary, "w") as file:
                _write_contents(file, contents)
        except (RuntimeError, OSError) as error:  # HDF5 does not pass on the system's reason
            raise OSError(errno.EIO, f"writing failed; is the disk full? ({error})") from None
        append_checksum(temporary)


def _write_contents(file: netCDF4.Dataset, contents: Contents) -> None:
    """Write the attributes, dimensions and variables into an open file."""
    file.setncatts(contents.attrs)
    for name, (dimensions, values, attributes) in contents.variables.items():
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in file.dimensions:
                file.createDimension(dimension, size)
        is_text = values.dtype.kind in "UOT"
        # HDF5 has checksums for the chunks of arrays, and so none for text or a single number.
        storage = {} if is_text or not dimensions else {"fletcher32": True, **_compression(values)}
        storage["fill_value"] = _fill_value(values) or False
        variable = file.createVariable(
            name, str if is_text else values.dtype, dimensions, **storage
        )
        variable.setncatts(attributes)
        variable[...] = values.astype(object) if is_text else values


def _compression(values: np.ndarray) -> dict[str, Any]:
    """Return netCDF4's options for lossless compression by zlib, which every reader supports.

    Small arrays are not compressed, as they would only grow.
    """
    if values.nbytes < _SMALLEST_COMPRESSED:
        return {}
    chunk: list[int] = []
    values_left = _CHUNK_BYTES // values.itemsize
    for size in reversed(values.shape):  # whole rows and maps, as they are read
        chunk.insert(0, min(size, values_left))
        values_left //= chunk[0]
    # Without a cache, or HDF5 would hold a copy of each variable until the file is closed.
    return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": chunk, "chunk_cache": 1}


def is_netcdf(path: Path) -> bool:
    """Tell whether a file is NetCDF, by its first bytes or, as those may be damaged, its suffix."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError:
        return False
    return start in (b"\x89HDF", b"CDF\x01", b"CDF\x02") or path.suffix.lower() == ".nc"


@contextmanager
def _opened(path: Path) -> Iterator[netCDF4.Dataset]:
    """Open a dataset, after verifying its checksum and its format version."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with within(str(path)):
            verify_checksum(path)
            with netCDF4.Dataset(path.resolve()) as file:
                _check_format(file.__dict__)
                file.set_auto_mask(False)
                yield file
    except (OSError, RuntimeError, AttributeError, UnicodeError) as error:  # netCDF4's errors
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: not a NetCDF file, or a damaged one ({cause})") from None


def _check_format(attributes: Attributes) -> None:
    """Refuse a file that is not hyperuq's, or whose format version is newer than this code."""
    found = str(attributes.get("format_version"))
    if not found.isdigit() or "settings" not in attributes:
        raise InputError("not a hyperuq dataset")
    if int(found) > FORMAT_VERSION:
        raise InputError(
            f"has format version {found}, but this hyperuq reads up to {FORMAT_VERSION}; "
            "upgrade hyperuq to open it"
        )


def read_attributes(path: Path) -> Attributes:
    """Return a dataset's global attributes, without reading its variables."""
    with _opened(path) as file:
        return file.__dict__


def read(path: Path) -> Contents:
    """Return a dataset's contents. Refuse the file of a run that broke down."""
    contents = read_any(path)
    if "status" in contents.attrs:
        raise InputError(f"{path}: holds no result: {contents.attrs['message']}")
    return contents


def read_any(path: Path) -> Contents:
    """Return a file's contents, even the empty ones that a study writes after a breakdown."""
    with _opened(path) as file:
        variables = {}
        for name, variable in file.variables.items():
            values, attributes = variable[...].astype(variable.dtype), variable.__dict__
            fill = attributes.pop("_FillValue", None)
            values = values if fill is None else np.ma.masked_array(values, values == fill)
            variables[name] = variable.dimensions, values, attributes
        return Contents(variables, file.__dict__)


def open_result(path: str | Path) -> Dataset:
    """Load a dataset into memory, after checking its format version."""
    return read(Path(path)).to_xarray()


def save_result(dataset: Dataset, path: str | Path) -> None:
    """Write a dataset. An existing file is replaced only once the new one is complete."""
    write(Contents.of(dataset), Path(path))
