"""Numba intrinsics that read, write and combine states.

In memory, states are an array rows[component, index]; in a kernel, one state is a tuple. Indices
are not checked and do not wrap around, which lets loops over them vectorise. LLVM is told that
different components never overlap. So within one function, a row must not be one component in a
`load` or `store` and a different component in another.

A kernel is a function compiled by Numba. An intrinsic is a function that emits LLVM's intermediate
representation (IR); kernels call it without the argument `code`.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from hyperuq.jit.inlining import compiled_type

Array = np.ndarray
Arrays = tuple[Array, Array]
State = tuple[float, ...]
Kind = Any  # Numba's type of a value
Value = Any  # a value in LLVM's IR
SQUARE = 8  # the side of the square that `transpose` copies: the floats in a cache line


class Code(NamedTuple):
    """The arguments that Numba gives an intrinsic's code generator, with helpers for writing IR."""

    context: Any
    builder: ir.IRBuilder
    signature: Any
    arguments: Sequence[Value]

    def array(self, argument: int) -> Any:
        """Return Numba's structure (data, shape, strides) for the array argument of this index."""
        make = self.context.make_array(self.signature.args[argument])
        return make(self.context, self.builder, self.arguments[argument])

    def floats(self, argument: int) -> list[Value]:
        """Return the entries of a tuple argument as floats. A number gives a list of one."""
        kind, value = self.signature.args[argument], self.arguments[argument]
        parts = [(value, kind)]
        if hasattr(kind, "types"):
            parts = [(self.builder.extract_value(value, i), one) for i, one in enumerate(kind)]
        return [self.context.cast(self.builder, *part, types.float64) for part in parts]

    def returning(self, entries: Sequence[Value]) -> Value:
        """Return the entries as a tuple of the intrinsic's return type."""
        return self.context.make_tuple(self.builder, self.signature.return_type, entries)

    def call(self, name: str, result: ir.Type, *arguments: Value) -> Value:
        """Emit a call of the external function with this name."""
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments)


def intrinsic(signature_for: Callable[..., Any]) -> Callable[[Callable[..., Value]], Any]:
    """Return a decorator that makes a code generator a function that only kernels can call.

    The generator's first argument is a `Code`, which callers leave out. `signature_for` gives the
    signature from the Numba types of the other arguments.
    """

    def define(emit: Callable[..., Value]) -> Any:
        @wraps(emit)
        def typed(typing: Any, *kinds: Kind) -> Any:
            return signature_for(*kinds), lambda *given: emit(Code(*given), *given[-1])

        return extending.intrinsic(typed)

    return define


def state_kind(size: int) -> Kind:
    """Return the Numba type of a state with `size` components."""
    return types.UniTuple(types.float64, size)


def aligned_zeros(*shape: int, aligned_at: int = 0) -> Array:
    """Return zeros in which a cache line starts at the flat index `aligned_at`."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 8)
    start = (-memory.ctypes.data // 8 - aligned_at) % 8
    return memory[start : start + size].reshape(shape)


def _state_type_of(model: Kind) -> Kind:
    """Return the Numba type of a model's states, from that of the model."""
    names = getattr(model.instance_class, "conserved", None)
    return state_kind(len(names)) if names else _state_type_of(model[0])  # a wrapper around a model


def _pointers(code: Code, argument: int, index: Value, count: int) -> list[Value]:
    """Return pointers to rows[:count, index], where `rows` is the argument of this index."""
    array, builder = code.array(argument), code.builder
    pitch = builder.ashr(builder.extract_value(array.strides, 0), index.type(3))
    starts = (builder.gep(array.data, [builder.mul(pitch, index.type(c))]) for c in range(count))
    return [builder.gep(start, [index], inbounds=True) for start in starts]


def _mark_no_alias(accesses: list[Value]) -> list[Value]:
    """Tell LLVM that the loads or stores of different components never alias.

    Otherwise it checks each pair of rows at run time, before a vectorised loop.
    """
    node = accesses[0].module.add_metadata
    scopes = [node([f"component {c}", node(["states"])]) for c in range(len(accesses))]
    for access, own in zip(accesses, scopes, strict=True):
        access.set_metadata("alias.scope", node([own]))
        access.set_metadata("noalias", node([one for one in scopes if one is not own]))
    return accesses


@intrinsic(lambda model, rows, index: _state_type_of(model)(model, rows, types.intp))
def load(code: Code, model: Value, rows: Value, index: Value) -> Value:
    """Return the state rows[:, index]."""
    pointers = _pointers(code, 1, index, len(code.signature.return_type))
    return code.returning(_mark_no_alias([code.builder.load(pointer) for pointer in pointers]))


@intrinsic(lambda rows, index, state: types.none(rows, types.intp, state))
def store(code: Code, rows: Value, index: Value, state: Value) -> None:
    """Set rows[:, index] to the state."""
    pointers = _pointers(code, 0, index, len(code.signature.args[2]))
    _mark_no_alias(
        [code.builder.store(*pair) for pair in zip(code.floats(2), pointers, strict=True)]
    )


@intrinsic(lambda model, rows, index: types.none(model, rows, types.intp))
def prefetch(code: Code, model: Value, rows: Value, index: Value) -> None:
    """Prefetch the state rows[:, index] into the CPU cache. An index out of range does no harm."""
    options = [cgutils.int32_t(option) for option in (0, 3, 1)]  # read, all cache levels, data
    for pointer in _pointers(code, 1, index, len(_state_type_of(code.signature.args[0]))):
        code.call("llvm.prefetch.p0", ir.VoidType(), pointer, *options)


@intrinsic(lambda source, apart, target, pitch: types.none(source, types.intp, target, types.intp))
def transpose(code: Code, source: Value, apart: Value, target: Value, pitch: Value) -> None:
    """Set target[j * pitch + i] = source[i * apart + j], for i and j below SQUARE.

    `apart` and `pitch` are thus the distances between rows, in the source and in the target.
    """
    builder, kind, half = code.builder, ir.VectorType(ir.DoubleType(), SQUARE), SQUARE // 2

    def row_pointers(argument: int, step: Value) -> list[Value]:
        data, steps = code.array(argument).data, map(step.type, range(SQUARE))
        rows = (builder.gep(data, [builder.mul(step, i)]) for i in steps)
        return [builder.bitcast(row, kind.as_pointer()) for row in rows]

    def interleave(one: Value, other: Value, first: int) -> Value:
        order = [first + i // 2 + SQUARE * (i % 2) for i in range(SQUARE)]
        return builder.shuffle_vector(one, other, ir.VectorType(cgutils.int32_t, SQUARE)(order))

    rows = [builder.load(start, align=8) for start in row_pointers(0, apart)]
    for _ in range(half.bit_length()):
        rows = [interleave(rows[i], rows[i + half], k) for i in range(half) for k in (0, half)]
    for row, start in zip(rows, row_pointers(2, pitch), strict=True):
        builder.store(row, start, align=8)


@intrinsic(lambda u, index, value: u(u, types.intp, types.float64))
def with_entry(code: Code, u: Value, index: Value, value: Value) -> Value:
    """Return the state with one component replaced."""
    is_index = (code.builder.icmp_signed("==", index, index.type(c)) for c in range(len(u.type)))
    pairs = zip(is_index, code.floats(0), strict=True)
    return code.returning([code.builder.select(chosen, value, old) for chosen, old in pairs])


def componentwise(formula: Callable[..., float]) -> Callable[..., State]:
    """Turn a formula on numbers into one on states, which only kernels can call.

    An argument that is a number applies to every component.
    """
    scalar = compiled_type(formula)

    def apply(typing: Any, *kinds: Kind) -> Any:
        (size,) = {len(kind) for kind in kinds if isinstance(kind, types.BaseTuple)}
        call = scalar.get_call_type(typing, (types.float64,) * len(kinds), {})
        signature = state_kind(size)(*kinds)

        def emit(context: Any, builder: ir.IRBuilder, _: Any, packed: Sequence[Value]) -> Value:
            code = Code(context, builder, signature, cgutils.unpack_tuple(builder, packed[0]))
            columns = [(code.floats(i) * size)[:size] for i in range(len(kinds))]
            function = context.get_function(scalar, call)
            return code.returning([function(builder, row) for row in zip(*columns, strict=True)])

        return state_kind(size)(types.StarArgTuple.from_types(kinds)), emit

    return extending.intrinsic(apply)


@componentwise
def between(start: float, end: float, fraction: float) -> float:
    """Interpolate linearly between two states."""
    return start + fraction * (end - start)


@componentwise
def plus(u: float, factor: float, change: float) -> float:
    """Return the state u + factor * change."""
    return u + factor * change


@intrinsic(lambda value: types.int64(types.float64))
def to_bits(code: Code, value: Value) -> Value:
    """Return the bit pattern of a float, as an integer.

    These integers order non-negative floats, with NaN above infinity.
    """
    return code.builder.bitcast(value, ir.IntType(64))


@intrinsic(lambda bits: types.float64(types.int64))
def from_bits(code: Code, bits: Value) -> Value:
    """Return the float with this bit pattern."""
    return code.builder.bitcast(bits, ir.DoubleType())
