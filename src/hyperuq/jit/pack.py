"""SIMD linear algebra, for solving many small systems at once.

A pack is LANES numbers held in vector registers, one from each system. A lane is one position in
it. An array of packs is a contiguous array whose last axis has LANES entries.

A function marked `intrinsic` emits LLVM code. Compiled code calls it without the argument `code`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from hyperuq.jit.inlining import INLINE, inline
from hyperuq.jit.rows import Array, Code, Kind, Value, intrinsic

LANES = 16  # several hardware vectors, which hides the latency of each operation
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Pack(types.Type):
    """The Numba type of a pack."""

    pass


_pack = _Pack("Pack")


@register_model(_Pack)
class _PackModel(models.PrimitiveModel):
    """The data model that tells Numba to hold a pack as an LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pack_pointer(code: Code, row: Value) -> Value:
    """Return a pointer to one pack of the array that is the intrinsic's first argument."""
    offset = code.builder.mul(row, row.type(8 * LANES))
    return cgutils.pointer_add(code.builder, code.array(0).data, offset, _VECTOR.as_pointer())


@intrinsic(lambda rows, row: _pack(rows, types.intp))
def get(code: Code, rows: Value, row: Value) -> Value:
    """Return pack number `row` of an array of packs, counting through all axes but the last."""
    return code.builder.load(_pack_pointer(code, row), align=8)


@intrinsic(lambda rows, row, pack: types.none(rows, types.intp, _pack))
def put(code: Code, rows: Value, row: Value, pack: Value) -> None:
    """Store a pack where `get` reads it."""
    code.builder.store(pack, _pack_pointer(code, row), align=8)


def _lane_pointers(code: Code, column: Value, count: Value) -> list[Value]:
    """Return a pointer for each lane into table[:count, column], repeating the last one."""
    array, builder = code.array(0), code.builder
    pitch, top = builder.extract_value(array.strides, 0), builder.gep(array.data, [column])
    last = builder.sub(count, count.type(1))
    lanes = map(count.type, range(LANES))
    rows = (builder.select(builder.icmp_signed("<", lane, last), lane, last) for lane in lanes)
    return [cgutils.pointer_add(builder, top, builder.mul(row, pitch)) for row in rows]


def _pack_of(code: Code, numbers: list[Value]) -> Value:
    """Emit the code that makes a pack of LANES numbers."""
    pack = ir.Constant(_VECTOR, None)
    for lane, number in enumerate(numbers):
        pack = code.builder.insert_element(pack, number, cgutils.int32_t(lane))
    return pack


@intrinsic(lambda table, column, count: _pack(table, types.intp, types.intp))
def gather(code: Code, table: Value, column: Value, count: Value) -> Value:
    """Return table[:count, column] as a pack. The last number also fills the spare lanes."""
    return _pack_of(
        code, [code.builder.load(pointer) for pointer in _lane_pointers(code, column, count)]
    )


@intrinsic(lambda table, column, count, pack: types.none(table, types.intp, types.intp, _pack))
def scatter(code: Code, table: Value, column: Value, count: Value, pack: Value) -> None:
    """Store the first `count` lanes of a pack in table[:count, column]."""
    pointers = _lane_pointers(code, column, count)
    for lane in reversed(range(LANES)):  # what spare lanes store is overwritten
        number = code.builder.extract_element(pack, cgutils.int32_t(lane))
        code.builder.store(number, pointers[lane])


@intrinsic(lambda number: _pack(types.float64))
def spread(code: Code, number: Value) -> Value:
    """Return a pack with this number in every lane."""
    return _pack_of(code, [number] * LANES)


@intrinsic(lambda pack: _pack(_pack))
def reciprocal(code: Code, pack: Value) -> Value:
    return code.builder.fdiv(ir.Constant(_VECTOR, [1.0] * LANES), pack)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Overload an arithmetic operator for two packs, by an LLVM instruction."""

    @intrinsic(lambda left, right: _pack(_pack, _pack))
    def apply(code: Code, left: Value, right: Value) -> Value:
        return getattr(code.builder, instruction)(left, right, flags=["contract"])

    @overload(operation, jit_options=INLINE, strict=False)
    def choose(left: Kind, right: Kind) -> Any:
        return (lambda left, right: apply(left, right)) if left == right == _pack else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@inline
def multiply(matrix: Array, packs: Array, product: Array) -> None:
    """Set product = matrix @ packs.

    With so few columns, BLAS would spend as long on rearranging them as on multiplying.
    """
    rows, columns = matrix.shape
    for row in range(0, rows, 2):  # two rows at a time share a load and hide latency
        next_row = min(row + 1, rows - 1)
        upper, lower, total, next_total = matrix[row], matrix[next_row], spread(0.0), spread(0.0)
        for k in range(columns):
            total = total + spread(upper[k]) * get(packs, k)
            next_total = next_total + spread(lower[k]) * get(packs, k)
        put(product, row, total)
        put(product, next_row, next_total)


@inline
def entry(row: int, column: int) -> int:
    """Return the index of an entry of a symmetric matrix, stored as its lower triangle by rows."""
    return (row * (row + 1) >> 1) + column


@inline
def factorise(matrix: Array, scaled: Array, size: int) -> None:
    """Factorise a symmetric matrix of packs as L D L^T, in place and without pivoting.

    L goes below the diagonal, and 1/D on it. `scaled` is work space.
    """
    for column in range(size):
        pivot_start = entry(column, 0)
        pivot = get(matrix, pivot_start + column)
        for k in range(column):  # this row holds L D so far
            put(scaled, k, get(matrix, pivot_start + k) * get(matrix, entry(k, k)))
            pivot = pivot - get(scaled, k) * get(matrix, pivot_start + k)
            put(matrix, pivot_start + k, get(scaled, k))
        put(matrix, pivot_start + column, reciprocal(pivot))
        for row in range(column + 1, size, 2):  # two rows at a time share a load and hide latency
            row_start, next_start = entry(row, 0), entry(min(row + 1, size - 1), 0)
            value, next_value = get(matrix, row_start + column), get(matrix, next_start + column)
            for k in range(column):
                value = value - get(matrix, row_start + k) * get(scaled, k)
                next_value = next_value - get(matrix, next_start + k) * get(scaled, k)
            put(matrix, row_start + column, value)
            put(matrix, next_start + column, next_value)


@inline
def solve(factors: Array, right_side: Array, solution: Array, size: int) -> None:
    """Solve L D L^T solution = right_side, with the factors from `factorise`."""
    for row in range(size):
        value = get(right_side, row)
        for k in range(row):
            value = value - get(factors, entry(row, k)) * get(solution, k)
        put(solution, row, value)
    for row in range(size):
        put(solution, row, get(solution, row) * get(factors, entry(row, row)))
    for row in range(size - 1, 0, -1):
        value = get(solution, row)
        for k in range(row):
            put(solution, k, get(solution, k) - get(factors, entry(row, k)) * value)
