"""The paper's KKT back end: MINRES with the augmented block-diagonal preconditioner."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from .._arrays import Floats
from .direct import Direct, Reduced
from .kkt import Subproblem, map_blocks
from .linear import Linear

# SciPy stops at |r| <= rtol |A| |x| in the preconditioner's norms. That is looser than a
# relative residual by the condition number, so the tolerance has to be near rounding.
TOLERANCE = 1e-13
# The preconditioned spectrum has two outliers per coefficient, and rounding brings each back.
ITERATIONS_PER_COEFFICIENT = 40


class Minres:
    """Solve ``[[B, Aᵀ], [A, -1/W]] (d, w) = -(g, h)``, where B is half the objective's Hessian.

    The preconditioner is ``diag(B_c + μ KᵀK, M + μ LᵀL, 1/μ)``. Here μ is `augmentation`
    times W. At 1, its middle block is H, which the second-order correction needs anyway.
    """

    def __init__(self, subproblem: Subproblem, n_jobs: int, augmentation: float = 1.0) -> None:
        self._sub, self._weight, self._n_jobs = subproblem, subproblem.weight, n_jobs
        self._mu = augmentation * self._weight
        parts = [replace(part, tau=part.tau * np.sqrt(augmentation)) for part in subproblem.parts]
        self.factors = map_blocks(Linear.factor, [(part,) for part in parts], n_jobs)
        corners = [Reduced(part.KWK(), np.zeros(part.size), 0.0, 0.0) for part in parts]
        self._corner = Reduced.total(corners, subproblem)
        self._cuts = np.cumsum([len(subproblem.space.free), subproblem.h.size])

    def step(self, damping: float) -> tuple[Floats, Floats]:
        # An unfinished solve is still a fair step; the loop measures what it achieves.
        theta, dz, _ = self._split(self.solve(damping))
        if self._sub.limits and not self._sub.limits.hold(theta):
            # Which inequalities are active depends on S, which only the direct back end forms.
            return Direct(self._sub, self._n_jobs).step(damping)
        return self._sub.space.directions @ theta, dz

    def solve(
        self,
        damping: float = 0.0,
        preconditioned: bool = True,
        callback: Callable[[Floats], None] | None = None,
    ) -> Floats:
        """The stacked solution. `callback` sees each iterate."""
        sub, directions = self._sub, self._sub.space.directions
        # The corner exceeds S by about τ² over the square of the motion's time scale.
        excess = sub.parts[0].block.typical_stiffness * sub.parts[0].tau.max() ** 2
        damped = damping * np.diag(self._corner.hessian) / excess
        inverse = self._corner.solve(np.eye(len(damped)), 1e-12)

        def multiply(vector: Floats) -> Floats:
            theta, dz, w = self._split(vector)
            dc = directions @ theta
            return _join(
                directions.T @ (sub.ridge * dc + sub.KT(w)) + damped * theta,
                sub.apply(Linear.M, dz) + sub.apply(Linear.LT, w),
                sub.K(dc) + sub.apply(Linear.L, dz) - w / self._weight,
            )

        def precondition(vector: Floats) -> Floats:
            theta, dz, w = self._split(vector)
            return _join(inverse @ theta, sub.solve(self.factors, dz), self._mu * w)

        rhs = -_join(directions.T @ (sub.ridge * sub.coef), sub.gradient, sub.h)
        # SciPy's estimate of |A| takes in |rhs|, so the right-hand side is given unit length.
        length = np.sqrt(rhs @ (precondition(rhs) if preconditioned else rhs))
        if not length:
            return rhs
        shape = (len(rhs), len(rhs))
        solution, _ = minres(
            LinearOperator(shape, multiply, dtype=float),
            rhs / length,
            M=LinearOperator(shape, precondition, dtype=float) if preconditioned else None,
            rtol=TOLERANCE,
            maxiter=ITERATIONS_PER_COEFFICIENT * (len(damped) + 25),
            callback=callback and (lambda iterate: callback(length * iterate)),
        )
        return length * solution

    def _split(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        theta, dz, w = np.split(vector, self._cuts)
        return theta, dz.reshape(self._weight.shape), w.reshape(self._weight.shape)


def _join(*parts: Floats) -> Floats:
    return np.concatenate([part.ravel() for part in parts])
