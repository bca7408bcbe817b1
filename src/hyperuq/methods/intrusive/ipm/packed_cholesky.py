"""Many symmetric positive definite systems at once, one in each lane of a pack.

A matrix is its lower triangle, row after row.
"""

from hyperuq.compiled.inlining import inline
from hyperuq.compiled.pack import get, put, reciprocal
from hyperuq.compiled.rows import Array


@inline
def entry(row: int, column: int) -> int:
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
