"""Teams: threads that run one kernel (a compiled function) together, and meet at barriers in it.

Each thread, or member, owns one row of a shared integer array. There it counts the barriers that
it has reached, and leaves a value for the others to read. A member waits by spinning on the
others' counts, so it never returns to Python.
"""

import ctypes
import sys
from typing import NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types

from hyperuq.jit.rows import Array, Code, Value, from_bits, intrinsic, to_bits

_SPINS = 2000  # polls of a count, before a waiting thread offers its processor to others
if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
# Compiled code calls the system's function by this name, as its address differs by process.
binding.add_symbol("hyperuq_yield", ctypes.cast(_yield, ctypes.c_void_p).value)


class SingleThread(NamedTuple):
    """The interface of `Team` for a single thread."""

    def maximum_over_threads(self, value: float) -> float:
        return value


class Team(NamedTuple):
    """One thread's handle on its team, whose members synchronise at a spinning barrier."""

    slots: Array  # [member, (barriers reached, value at an even one, at an odd one, padding)]
    member: int

    def maximum_over_threads(self, value: float) -> float:
        """Wait for all members, and return the largest of their values, which must be >= 0.

        Values are exchanged as their bit patterns. These fit the integer array, and order
        non-negative floats with NaN on top, so that one member's NaN reaches all.

        Even and odd barriers use different entries, as a fast member may write its next value
        while a slow one still reads this one. It cannot get two barriers ahead.
        """
        own = self.slots[self.member]
        barrier, max_bits = own[0] + 1, 0
        own[1 + (barrier & 1)] = to_bits(abs(value))
        _store_release(own, barrier)
        for member in range(len(self.slots)):
            other, spins = self.slots[member], 0
            while _load_acquire(other) < barrier:
                spins += 1
                if spins > _SPINS:
                    _yield_processor()
            max_bits = max(max_bits, other[1 + (barrier & 1)])
        return from_bits(max_bits)

    def share(self, first: int, stop: int) -> tuple[int, int]:
        """Return this member's part of the range from `first` to `stop`."""
        count, size = stop - first, len(self.slots)
        return first + count * self.member // size, first + count * (self.member + 1) // size


def team_of(size: int) -> list[Team]:
    """Return the handles of a new team, one for each thread."""
    # Rows of 16 integers (128 bytes) keep the members off each other's cache lines.
    slots = np.zeros((size, 16), np.int64)
    return [Team(slots, member) for member in range(size)]


@intrinsic(lambda slot, value: types.none(slot, types.int64))
def _store_release(code: Code, slot: Value, value: Value) -> None:
    """Set slot[0], a member's count of barriers, by an atomic store with release ordering.

    A thread that sees the new count also sees all that this one wrote before. Like the two
    functions below, this emits LLVM code, and kernels call it without the argument `code`.
    """
    code.builder.store_atomic(value, code.array(0).data, "release", 8)


@intrinsic(lambda slot: types.int64(slot))
def _load_acquire(code: Code, slot: Value) -> Value:
    """Read slot[0], a member's count of barriers, by an atomic load with acquire ordering."""
    return code.builder.load_atomic(code.array(0).data, "acquire", 8)


@intrinsic(lambda: types.none())
def _yield_processor(code: Code) -> None:
    """Let the operating system run another thread, such as the member that is awaited."""
    code.call("hyperuq_yield", ir.IntType(32))
