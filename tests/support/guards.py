"""Guard values around every array that a kernel gets, as kernels check no index."""

import ctypes
import threading
from contextlib import nullcontext

import numpy as np
from numpy.lib.array_utils import byte_bounds

from hyperuq.jit.kernel import kernel
from hyperuq.jit.team import Team

_GUARD, _LINE = 2**14, 64  # bytes on each side; and in a cache line, to which copies stay aligned


class _Copy:
    """A range of memory, between NaNs whose payloads no other copy has."""

    def __init__(self, low, high, serial):
        self.original = np.ctypeslib.as_array((ctypes.c_uint8 * (high - low)).from_address(low))
        words = (high - low + 2 * _GUARD + _LINE) // 8 + 1
        self.memory = (np.arange(words) + (0x7FF8 << 48) + (serial << 24)).view(np.uint8)
        start = _GUARD + (low - self.memory.ctypes.data) % _LINE
        self.inner, self.shift, self.users = slice(start, start + high - low), start - low, 0
        self.memory[self.inner] = self.original
        self.before = self.memory.copy()

    def view(self, array):
        offset = array.ctypes.data + self.shift
        found = np.ndarray(array.shape, array.dtype, self.memory, offset, array.strides)
        found.flags.writeable = array.flags.writeable
        return found

    def write_back(self):
        """Copy back what has changed, and return whether the guards are intact."""
        changed = self.memory != self.before
        self.original[changed[self.inner]] = self.memory[self.inner][changed[self.inner]]
        return changed.sum() == changed[self.inner].sum()


def _parts(value):
    yield value
    for part in value if isinstance(value, tuple) else ():
        yield from _parts(part)


def _replaced(value, replace):
    if isinstance(value, tuple):
        parts = [_replaced(part, replace) for part in value]
        return value._make(parts) if hasattr(value, "_fields") else tuple(parts)
    return replace(value) if isinstance(value, np.ndarray) and value.size else value


def _ranges(arrays):
    """Arrays that overlap get one range, so that they stay aliases."""
    merged = []
    for low, high in sorted(map(byte_bounds, arrays)):
        if merged and low < merged[-1][1]:
            low, high = merged[-1][0], max(merged.pop()[1], high)
        merged.append((low, high))
    return merged


def guard_kernels(monkeypatch):
    """Make kernels run on guarded copies. Returns the list that gets the threads of each call.

    The threads of a team share their copies. Other calls take turns.
    """
    call, copies, calls = kernel.__call__, {}, []
    lock, turn = threading.Lock(), threading.Lock()

    def guarded(self, *arguments):
        parts = list(_parts(arguments))
        ranges = _ranges(one for one in parts if isinstance(one, np.ndarray) and one.size)
        team = max((len(one.slots) for one in parts if isinstance(one, Team)), default=1)

        def moved(array):
            return copies[next(r for r in ranges if r[0] <= array.ctypes.data < r[1])].view(array)

        with turn if team == 1 else nullcontext():
            with lock:
                calls.append(team)
                for k, key in enumerate(ranges):
                    if key not in copies:
                        copies[key] = _Copy(*key, len(calls) % 2**16 * 256 + k)
                    copies[key].users += 1
            result = call(self, *_replaced(arguments, moved))
            with lock:
                for key in ranges:
                    copies[key].users -= 1
                intact = [copies.pop(key).write_back() for key in ranges if not copies[key].users]
        assert all(intact), f"{self.function.__name__} wrote outside an array"
        return result

    monkeypatch.setattr(kernel, "__call__", guarded)
    return calls
