"""MINRES with its Lanczos vectors kept orthogonal."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from ..._arrays import Floats


def minres(
    multiply: Callable[[Floats], Floats], rhs: Floats, tolerance: float, iterations: int
) -> Floats:
    """Solve a symmetric system until the residual is that share of `rhs`.

    SciPy's has no test on the relative residual, and keeps only three vectors. Rounding then brings back every
    outlying eigenvalue that has converged, which multiplies the iterations.
    """
    length = float(np.linalg.norm(rhs))
    if not 0 < length < np.inf:
        return np.zeros_like(rhs)
    vectors, triangle = np.empty((iterations + 1, len(rhs))), np.zeros((iterations + 1, iterations))
    rotation, vectors[0] = np.eye(iterations + 1), rhs / length
    for k in range(1, iterations + 1):
        known, vector, column = vectors[:k], multiply(vectors[k - 1]), np.zeros(k + 1)
        for rows in (slice(max(k - 2, 0), k), slice(0, k)):
            overlap = known[rows] @ vector
            vector -= overlap @ known[rows]
            column[rows] += overlap
        column[k] = np.linalg.norm(vector)
        rotated = rotation[: k + 1, : k + 1] @ column
        cosine, sine = rotated[-2:] / np.hypot(*rotated[-2:])
        rotation[k - 1 : k + 1] = [[cosine, sine], [-sine, cosine]] @ rotation[k - 1 : k + 1]
        triangle[: k + 1, k - 1] = rotation[: k + 1, : k + 1] @ column
        if not abs(rotation[k, 0]) > tolerance:
            break
        vectors[k] = vector / column[k]
    return (
        length
        * solve_triangular(triangle[:k, :k], rotation[:k, 0], check_finite=False)
        @ vectors[:k]
    )
