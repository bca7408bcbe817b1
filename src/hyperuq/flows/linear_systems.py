"""Small dense linear systems, solved inside kernels."""

from hyperuq.jit.inlining import inline
from hyperuq.jit.rows import Array


@inline
def solve_in_place(system: Array) -> float:
    """Solve A x = b by Gaussian elimination without pivoting. Return the determinant's sign.

    `system` is the augmented matrix [A b], whose last column becomes x. The sign is NaN if a pivot
    is 0.
    """
    size, sign = len(system), 1.0
    for k in range(size):
        pivot = system[k, k]
        sign *= pivot / abs(pivot)
        for row in range(k + 1, size):
            factor = system[row, k] / pivot
            for column in range(k + 1, size + 1):
                system[row, column] -= factor * system[k, column]
    for k in range(size - 1, -1, -1):
        system[k, size] /= system[k, k]
        for row in range(k):
            system[row, size] -= system[row, k] * system[k, size]
    return sign
