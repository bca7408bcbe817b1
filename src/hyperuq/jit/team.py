"""Teams: threads that run one kernel, each on its share, and synchronise without leaving it."""

import ctypes
import sys
from typing import NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types

from hyperuq.jit.rows import Array, Code, Value, from_bits, intrinsic, to_bits

_SPINS = 2000  # before a waiting thread offers its processor to others
if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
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
        """Wait for all members, and return the largest of their values, which must be >= 0."""
        own = self.slots[self.member]
        barrier, max_bits = own[0] + 1, 0
        own[1 + (barrier & 1)] = to_bits(abs(value))
        _publish(own, barrier)
        for member in range(len(self.slots)):
            other, spins = self.slots[member], 0
            while _published(other) < barrier:
                spins += 1
                if spins > _SPINS:
                    _give_way()
            max_bits = max(max_bits, other[1 + (barrier & 1)])
        return from_bits(max_bits)

    def share(self, first: int, stop: int) -> tuple[int, int]:
        """Return this member's part of the range from `first` to `stop`."""
        count, size = stop - first, len(self.slots)
        return first + count * self.member // size, first + count * (self.member + 1) // size


def team_of(size: int) -> list[Team]:
    slots = np.zeros((size, 16), np.int64)
    return [Team(slots, member) for member in range(size)]


@intrinsic(lambda slot, value: types.none(slot, types.int64))
def _publish(code: Code, slot: Value, value: Value) -> None:
    """Set slot[0] atomically. A thread that sees it also sees all that this one wrote before."""
    code.builder.store_atomic(value, code.array(0).data, "release", 8)


@intrinsic(lambda slot: types.int64(slot))
def _published(code: Code, slot: Value) -> Value:
    """Read slot[0] atomically, as the counterpart of `_publish`."""
    return code.builder.load_atomic(code.array(0).data, "acquire", 8)


@intrinsic(lambda: types.none())
def _give_way(code: Code) -> None:
    """Yield the processor to other threads."""
    code.call("hyperuq_yield", ir.IntType(32))
