"""Lossless encoding of arrays as compact text, so that a dataset can store a 2-D table."""

import base64
import zlib

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.nodata import Array

MAX_GRID_POINTS = 5_000_000
_BIAS = 0x0080808080808080  # so that small steps up and down differ in their low bytes only


def pack(values: Array) -> str:
    """Encode an array without loss, as the text `decimals:data`.

    The values become integers: scaled by 10^decimals if up to six decimals are exact, and
    otherwise their bit patterns. The differences of neighbours are grouped by byte, which
    compresses well, and then written with zlib and base64.
    """
    decimals, integers = "", np.ascontiguousarray(values, "<f8").view("<i8")

    def is_exact(some: Array, scale: float) -> bool:
        return np.abs(some).max() < 1e15 / scale and (np.rint(some * scale) / scale == some).all()

    for count in range(7):
        # A subsample rules most counts out quickly.
        if is_exact(values[::97], 10.0**count) and is_exact(values, 10.0**count):
            decimals, integers = str(count), np.rint(values * 10.0**count).astype("<i8")
            break
    byte_groups = (
        (np.diff(integers, prepend=0) + _BIAS).astype("<i8").view(np.uint8).reshape(-1, 8).T
    )
    return f"{decimals}:{base64.b64encode(zlib.compress(byte_groups.tobytes(), 1)).decode()}"


def unpack(text: str) -> Array:
    """Decode the text that `pack` wrote, as a flat array."""
    decimals, _, data = text.partition(":")
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(data), 32 * MAX_GRID_POINTS)
        differences = np.frombuffer(raw, np.uint8).reshape(8, -1).T.copy().view("<i8")
        integers = (differences - _BIAS).cumsum()
        return integers / 10.0 ** int(decimals) if decimals else integers.view(float)
    except (ValueError, OverflowError, zlib.error):
        raise InputError("its packed numbers are damaged") from None
