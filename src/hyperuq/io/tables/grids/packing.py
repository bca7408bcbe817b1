"""Arrays as compact text, so that a dataset's settings can hold a table in x and y."""

import base64
import zlib

import numpy as np

from hyperuq.errors import InputError
from hyperuq.io.tables.nodata import Array

MAX_GRID_POINTS = 5_000_000
_BIAS = 0x0080808080808080  # so that small steps up and down differ in their low bytes only


def pack(values: Array) -> str:
    """Without loss: `decimals:data`. Differences of neighbours, byte by byte, compress well."""
    decimals, whole = "", np.ascontiguousarray(values, "<f8").view("<i8")

    def exact(some: Array, scale: float) -> bool:
        return np.abs(some).max() < 1e15 / scale and (np.rint(some * scale) / scale == some).all()

    for count in range(7):
        if exact(values[::97], 10.0**count) and exact(values, 10.0**count):
            decimals, whole = str(count), np.rint(values * 10.0**count).astype("<i8")
            break
    planes = (np.diff(whole, prepend=0) + _BIAS).astype("<i8").view(np.uint8).reshape(-1, 8).T
    return f"{decimals}:{base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()}"


def unpack(text: str) -> Array:
    decimals, _, data = text.partition(":")
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(data), 32 * MAX_GRID_POINTS)
        steps = np.frombuffer(raw, np.uint8).reshape(8, -1).T.copy().view("<i8")
        whole = (steps - _BIAS).cumsum()
        return whole / 10.0 ** int(decimals) if decimals else whole.view(float)
    except (ValueError, OverflowError, zlib.error):
        raise InputError("its packed numbers are damaged") from None
