"""MINRES on the whole KKT system, multipliers and all, for the paper's experiment on the preconditioner."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from .._arrays import Floats
from .._constants import SAFETY
from .direct import Reduced
from .kkt import Subproblem

Blocks = Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]]


def solve_saddle_point(
    sub: Subproblem,
    damped: Floats,
    augmentation: float,
    preconditioned: bool,
    callback: Callable[[Floats], None] | None,
) -> Floats:
    """The step in the space's coordinates, the state's step and the multipliers, in one vector.

    `damped` is added to the coefficients' diagonal, and the preconditioner's μ is `augmentation` times W.
    `callback` sees each iterate. No fit comes here, since SciPy's test for stopping depends on units.
    """
    (part,), directions, size = sub.parts.values(), sub.space.directions, len(damped)
    augmented = replace(part, tau=part.tau * np.sqrt(augmentation))
    corner = Reduced.total([Reduced(augmented.KWK(), np.zeros(part.size), 0.0, 0.0)], sub).solve(np.eye(size))
    misfit, factor = part.M(), augmented.factor()

    def multiply(theta: Floats, dz: Floats, w: Floats) -> tuple[Floats, Floats, Floats]:
        dc = directions @ theta
        return (
            directions.T @ (sub.ridge * dc + part.KT(w)) + damped * theta,
            misfit @ dz.ravel() + part.LT(w).ravel(),
            part.change(dc, dz) - w / part.weight,
        )

    def operator(blocks: Blocks) -> LinearOperator:
        def product(vector: Floats) -> Floats:
            return np.concatenate(blocks(vector[:size], *vector[size:].reshape(2, *part.h.shape)), axis=None)

        return LinearOperator((size + 2 * part.h.size,) * 2, product, dtype=float)

    inverse = operator(lambda theta, dz, w: (corner @ theta, factor.solve(dz), augmented.weight * w))
    rhs = -np.concatenate([directions.T @ (sub.ridge * sub.coef), part.gradient, part.h], axis=None)
    # SciPy's estimate of the matrix's norm takes in the length of the right side, so that is made 1.
    length = np.sqrt(rhs @ (inverse @ rhs if preconditioned else rhs)) or 1.0
    # Its test is looser than a relative residual by the condition number, and rounding brings back the two
    # eigenvalues that each coefficient puts outside the clusters. Hence the tight tolerance and the many iterations.
    solution, _ = minres(
        operator(multiply),
        rhs / length,
        M=inverse if preconditioned else None,
        rtol=SAFETY * np.finfo(float).eps,
        maxiter=int(SAFETY * (3 * size + 10)),
        callback=callback and (lambda iterate: callback(length * iterate)),
    )
    return length * solution
