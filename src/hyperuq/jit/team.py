"""Threads that run the same kernel, each on its share, and meet without leaving it."""

import ctypes
import sys
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from hyperuq.jit.inlining import intrinsic
from hyperuq.jit.rows import Array, from_bits, to_bits

_SPINS = 2000  # before a waiting thread offers its processor to others
if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
binding.add_symbol("hyperuq_yield", ctypes.cast(_yield, ctypes.c_void_p).value)


class Alone(NamedTuple):
    def largest(self, value: float) -> float:
        return value


class Team(NamedTuple):
    slots: Array  # [member, (meetings so far, value at an even one, at an odd one, padding)]
    member: int

    def largest(self, value: float) -> float:
        """Wait for all members, and return the largest of their values; none may be negative."""
        own = self.slots[self.member]
        meeting, top = own[0] + 1, 0
        own[1 + (meeting & 1)] = to_bits(abs(value))
        _publish(own, meeting)
        for member in range(len(self.slots)):
            other, spins = self.slots[member], 0
            while _published(other) < meeting:
                spins += 1
                if spins > _SPINS:
                    _give_way()
            top = max(top, other[1 + (meeting & 1)])
        return from_bits(top)

    def share(self, first: int, stop: int) -> tuple[int, int]:
        count, size = stop - first, len(self.slots)
        return first + count * self.member // size, first + count * (self.member + 1) // size


def team_of(size: int) -> list[Team]:
    slots = np.zeros((size, 16), np.int64)
    return [Team(slots, member) for member in range(size)]


@intrinsic
def _publish(typing: Any, slot: Any, value: Any) -> Any:
    """Set slot[0]. A thread that sees it also sees all that this one wrote before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(slot)(context, builder, arguments[0]).data
        builder.store_atomic(arguments[1], data, "release", 8)

    return types.none(slot, types.int64), generate


@intrinsic
def _published(typing: Any, slot: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(slot)(context, builder, arguments[0]).data
        return builder.load_atomic(data, "acquire", 8)

    return types.int64(slot), generate


@intrinsic
def _give_way(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "hyperuq_yield"), [])

    return types.none(), generate
