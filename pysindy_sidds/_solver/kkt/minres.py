"""Solve a symmetric system by the minimal residual method, MINRES, for `minres_back_end.py`.

SciPy's version has no test on the relative residual, and keeps only three Lanczos vectors. Rounding
then brings back every outlying eigenvalue that has converged, which multiplies the iterations. This
one keeps all the vectors orthogonal.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from ..._arrays import Floats


def minres(
    multiply: Callable[[Floats], Floats], rhs: Floats, tolerance: float, iterations: int
) -> Floats:
    """Solve A x = rhs until the residual is `tolerance` times `rhs`, or the `iterations` run out.

    `multiply` applies the symmetric A. The Lanczos vectors V are an orthonormal basis of the Krylov
    space, in which A is a matrix T with one more row than columns. The best x is V y, where y
    minimizes ``|T y - |rhs| e₁|``. Givens rotations turn T into a triangle, a column at a time.
    The result is zero if `rhs` is zero or not finite.
    """
    length = float(np.linalg.norm(rhs))
    if not 0 < length < np.inf:
        return np.zeros_like(rhs)
    vectors = np.empty((iterations + 1, len(rhs)))
    vectors[0] = rhs / length
    triangle = np.zeros((iterations + 1, iterations))
    rotation = np.eye(iterations + 1)  # This is the product of all the rotations so far.
    for k in range(1, iterations + 1):
        vector = multiply(vectors[k - 1])
        column = _orthogonalize(vector, vectors[:k])

        rotated = rotation[: k + 1, : k + 1] @ column
        cosine, sine = rotated[-2:] / np.hypot(*rotated[-2:])
        rotation[k - 1 : k + 1] = [[cosine, sine], [-sine, cosine]] @ rotation[k - 1 : k + 1]
        triangle[: k + 1, k - 1] = rotation[: k + 1, : k + 1] @ column

        relative_residual = abs(rotation[k, 0])
        if relative_residual <= tolerance or np.isnan(relative_residual):
            break
        vectors[k] = vector / column[k]
    weights = length * solve_triangular(triangle[:k, :k], rotation[:k, 0], check_finite=False)
    return weights @ vectors[:k]


def _orthogonalize(vector: Floats, basis: Floats) -> Floats:
    """Take the rows of the orthonormal `basis` out of `vector`, in place.

    Returns its components along them, followed by the length that is left. In exact arithmetic
    only the last two rows have any. A second pass, over all of them, removes what rounding adds.
    """
    k = len(basis)
    column = np.zeros(k + 1)
    for rows in (slice(max(k - 2, 0), k), slice(0, k)):
        overlap = basis[rows] @ vector
        vector -= overlap @ basis[rows]
        column[rows] += overlap
    column[k] = np.linalg.norm(vector)
    return column
