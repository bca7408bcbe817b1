"""A pack of numbers held in vector registers, for doing the same algebra on many small systems."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from hyperuq.jit.inlining import INLINE, inline, intrinsic
from hyperuq.jit.rows import Array

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Pack(types.Type):
    pass


_pack = _Pack("Pack")


@register_model(_Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, kind: Any, rows: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, rows).data
    return cgutils.pointer_add(
        builder, data, builder.mul(row, row.type(8 * LANES)), _VECTOR.as_pointer()
    )


@intrinsic
def get(typing: Any, rows: Any, row: Any) -> Any:
    """get(rows, i) is row i of a contiguous array whose last axis has LANES entries."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, rows, *arguments), align=8)

    return _pack(rows, types.intp), generate


@intrinsic
def put(typing: Any, rows: Any, row: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, rows, *arguments[:2]), align=8)

    return types.none(rows, types.intp, _pack), generate


def _column(context: Any, builder: Any, kind: Any, table: Any, column: Any, count: Any) -> list:
    array = context.make_array(kind)(context, builder, table)
    pitch, top = builder.extract_value(array.strides, 0), builder.gep(array.data, [column])
    last = builder.sub(count, count.type(1))
    lanes = map(count.type, range(LANES))
    rows = (builder.select(builder.icmp_signed("<", lane, last), lane, last) for lane in lanes)
    return [cgutils.pointer_add(builder, top, builder.mul(row, pitch)) for row in rows]


def _packed(builder: Any, numbers: list) -> Any:
    pack = ir.Constant(_VECTOR, None)
    for lane, number in enumerate(numbers):
        pack = builder.insert_element(pack, number, cgutils.int32_t(lane))
    return pack


@intrinsic
def gather(typing: Any, table: Any, column: Any, count: Any) -> Any:
    """gather(table, j, n) is table[:n, j]. The last number also fills the lanes that are left."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = _column(context, builder, table, *arguments)
        return _packed(builder, [builder.load(pointer) for pointer in pointers])

    return _pack(table, types.intp, types.intp), generate


@intrinsic
def scatter(typing: Any, table: Any, column: Any, count: Any, pack: Any) -> Any:
    """scatter(table, j, n, pack) sets table[:n, j]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = _column(context, builder, table, *arguments[:3])  # type: ignore
        for lane in reversed(range(LANES)):  # what spare lanes store is overwritten
            number = builder.extract_element(arguments[3], cgutils.int32_t(lane))
            builder.store(number, pointers[lane])

    return types.none(table, types.intp, types.intp, _pack), generate


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    return _pack(types.float64), lambda c, b, s, a: _packed(b, [a[0]] * LANES)


@intrinsic
def reciprocal(typing: Any, pack: Any) -> Any:
    return _pack(_pack), lambda c, b, s, a: b.fdiv(ir.Constant(_VECTOR, [1.0] * LANES), a[0])


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        return _pack(_pack, _pack), lambda c, b, s, a: getattr(b, instruction)(
            *a, flags=["contract"]
        )

    @overload(operation, jit_options=INLINE, strict=False)
    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if left == right == _pack else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@inline
def multiply(matrix: Array, packs: Array, product: Array) -> None:
    """Set product = matrix @ packs. BLAS spends as long on rearranging so few columns."""
    rows, columns = matrix.shape
    for one in range(0, rows, 2):  # two rows at a time share a load and hide latency
        two = min(one + 1, rows - 1)
        upper, lower, first, second = matrix[one], matrix[two], spread(0.0), spread(0.0)
        for k in range(columns):
            first = first + spread(upper[k]) * get(packs, k)
            second = second + spread(lower[k]) * get(packs, k)
        put(product, one, first)
        put(product, two, second)


@inline
def entry(row: int, column: int) -> int:
    """A symmetric matrix is its lower triangle, row after row."""
    return (row * (row + 1) >> 1) + column


@inline
def factorise(matrix: Array, scaled: Array, size: int) -> None:
    """Overwrite the matrix with L below the diagonal and 1/D on it, where it is L D L^T."""
    for column in range(size):
        top = entry(column, 0)
        pivot = get(matrix, top + column)
        for k in range(column):  # this row holds L D so far
            put(scaled, k, get(matrix, top + k) * get(matrix, entry(k, k)))
            pivot = pivot - get(scaled, k) * get(matrix, top + k)
            put(matrix, top + k, get(scaled, k))
        put(matrix, top + column, reciprocal(pivot))
        for row in range(column + 1, size, 2):  # two rows at a time share a load and hide latency
            one, two = entry(row, 0), entry(min(row + 1, size - 1), 0)
            first, second = get(matrix, one + column), get(matrix, two + column)
            for k in range(column):
                first = first - get(matrix, one + k) * get(scaled, k)
                second = second - get(matrix, two + k) * get(scaled, k)
            put(matrix, one + column, first)
            put(matrix, two + column, second)


@inline
def solve(factors: Array, right_side: Array, solution: Array, size: int) -> None:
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
