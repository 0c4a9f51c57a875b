"""The paper's KKT back end: MINRES with the augmented block-diagonal preconditioner."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from ..._arrays import Floats
from ..._constants import ROUGH
from ..._workers import Split, Workers
from .direct_back_end import Direct, Reduced
from .linearization import Linearization
from .minres import minres
from .subproblem import Subproblem


class Minres:
    """Solve ``[[B, Aᵀ], [A, -1/W]] (d, w) = -(g, h)`` on one worker, where B is half the objective's Hessian.

    The paper's preconditioner is ``diag(B_c + μ KᵀK, M + μ LᵀL, 1/μ)``. Here μ is W, at which MINRES is quickest.
    The last block is then exact, so w is eliminated, which halves the iterations; and the middle one is H.
    The preconditioner's Cholesky factor is applied on both sides, so that no unit is left in any vector.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        self._sub, (part,) = subproblem, subproblem.parts.values()
        self._part, self._factor, self._misfit = part, part.factor(), part.M()
        self.factors = Split.of(Workers(), [self._factor])
        self._corner = _corner(part, subproblem)
        factor, size = self._corner.factor(0.0)
        self._inverse_root = (
            solve_triangular(factor, np.diag(1 / size), lower=True) if len(size) else factor
        )
        # The corner exceeds S by up to τ² over the square of the step, and a residual understates an error as much.
        self._excess = max(part.block.typical_stiffness * part.tau.max() ** 2, 1.0)

    def step(self, damping: float) -> tuple[Floats, Split[Floats]]:
        """The step is right to within about `ROUGH`, in the subproblem's norm. The loop measures what it achieves."""
        sub, part, directions = self._sub, self._part, self._sub.space.directions
        damped = self._damped(damping)

        def multiply(vector: Floats) -> Floats:
            theta, dz = self._backward(vector)
            dc = directions @ theta
            return self._forward(
                *self._upper_rows(dc, dz, part.weight * part.change(dc, dz), damped * theta)
            )

        # The state's own step is the start. What is left then vanishes as the SQP loop converges.
        start = part.response(self._factor, part.h, part.gradient)
        slope = directions.T @ (
            sub.ridge * sub.coef + part.KT(part.weight * (part.h + part.L(start)))
        )
        rhs = np.append(-self._inverse_root @ slope, np.zeros(start.size))
        # Each coefficient puts two eigenvalues outside the cluster at 1.
        theta, dz = self._backward(
            minres(multiply, rhs, ROUGH / np.sqrt(self._excess), 3 * len(slope) + 10)
        )
        if sub.limits and not sub.limits.hold(theta):
            # Which inequalities are active depends on S, which only the direct back end forms.
            return Direct(sub).step(damping)
        return directions @ theta, Split.of(Workers(), [start + dz])

    def _upper_rows(
        self, dc: Floats, dz: Floats, w: Floats, damping_term: Floats
    ) -> tuple[Floats, Floats]:
        """B d + Aᵀ w: the coefficients' rows, in the space's coordinates, and the state's."""
        sub, part = self._sub, self._part
        return (
            sub.space.directions.T @ (sub.ridge * dc + part.KT(w)) + damping_term,
            self._misfit @ dz.ravel() + part.LT(w).ravel(),
        )

    def _damped(self, damping: float) -> Floats:
        return damping * np.diag(self._corner.hessian) / self._excess

    def _forward(self, theta: Floats, dz: Floats) -> Floats:
        return np.append(self._inverse_root @ theta, self._factor.forward(dz[:, None]))

    def _backward(self, vector: Floats) -> tuple[Floats, Floats]:
        size = len(self._inverse_root)
        dz = self._factor.backward(vector[size:, None].copy())
        return vector[:size] @ self._inverse_root, dz.reshape(self._part.h.shape)


def _corner(part: Linearization, subproblem: Subproblem) -> Reduced:
    """The preconditioner's first block, with the part's W for μ."""
    return Reduced.total([Reduced(part.KWK(), np.zeros(part.size), 0.0, 0.0)], subproblem)
