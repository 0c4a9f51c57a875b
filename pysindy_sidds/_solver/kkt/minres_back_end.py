"""Solve the KKT system as the paper does: by MINRES, with its block-diagonal preconditioner.

The setting ``kkt_solver="minres"`` chooses this back end. It never forms the Schur complement S.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from ..._arrays import Floats
from ..._workers import Split, Workers
from .direct_back_end import Direct, Reduced
from .linearization import Linearization
from .minres import minres
from .subproblem import Subproblem

# A step is right to within about this share, in the subproblem's norm. No more is needed, since the
# SQP loop measures what the step achieves.
STEP_ACCURACY = 0.1
# Each coefficient puts two eigenvalues outside the cluster at 1, and each of those takes about one
# iteration. The limit on the iterations leaves room beyond that.
ITERATIONS_PER_COEFFICIENT = 3
EXTRA_ITERATIONS = 10


class Minres:
    """This back end solves ``[[B, Aᵀ], [A, -1/W]] (d, w) = -(g, h)`` on one worker.

    B and g are half the Hessian and the gradient of the misfit with the ridge. d is the step
    (dc, dz), and w holds the multipliers.

    The paper's augmented preconditioner is ``diag(B_c + μ KᵀK, M + μ LᵀL, 1/μ)``, where B_c is the
    coefficients' block of B. Here μ is W, at which MINRES is quickest. The last block is then
    exact, so w is eliminated, which halves the iterations; and the middle one is H. The first is
    called the corner. The preconditioner's Cholesky factor is applied on both sides, so that no
    unit is left in any vector.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        (part,) = subproblem.parts.values()
        self._subproblem = subproblem
        self._part = part
        self._factor = part.factor()
        self._misfit_hessian = part.M()
        self.factors = Split.of(Workers(), [self._factor])
        self._corner = _build_corner(part, subproblem)
        self._inverse_corner_factor = _invert_factor(self._corner)
        # The corner exceeds S by up to τ² over the square of the grid's step, and a residual
        # understates an error as much.
        self._excess = max(part.block.typical_stiffness * part.tau.max() ** 2, 1.0)

    def step(self, damping: float) -> tuple[Floats, Split[Floats]]:
        """Return the step (dc, dz) for that `damping`, to within about `STEP_ACCURACY`."""
        sub = self._subproblem
        part = self._part
        directions = sub.space.directions
        damping_diagonal = damping * np.diag(self._corner.hessian) / self._excess

        # The state's own step is the start. What is left then vanishes as the SQP loop converges.
        first_dz = part.solve_for_state(self._factor, part.h, part.gradient)
        violation_slope = part.KT(part.weight * (part.h + part.L(first_dz)))
        slope = directions.T @ (sub.ridge * sub.coef + violation_slope)
        solution = minres(
            lambda vector: self._multiply(vector, damping_diagonal),
            rhs=np.append(-self._inverse_corner_factor @ slope, np.zeros(first_dz.size)),
            tolerance=STEP_ACCURACY / np.sqrt(self._excess),
            iterations=ITERATIONS_PER_COEFFICIENT * len(slope) + EXTRA_ITERATIONS,
        )
        theta, dz = self._solve_backward(solution)
        if sub.limits is not None and not sub.limits.hold(theta):
            # Which inequalities are active depends on S, which only the direct back end forms.
            return Direct(sub).step(damping)
        return directions @ theta, Split.of(Workers(), [first_dz + dz])

    def _multiply(self, vector: Floats, damping_diagonal: Floats) -> Floats:
        """Apply the preconditioned system to `vector`: B d + Aᵀ w, with w = W A d eliminated."""
        part = self._part
        directions = self._subproblem.space.directions
        theta, dz = self._solve_backward(vector)
        dc = directions @ theta
        w = part.weight * part.predict_change(dc, dz)
        coefficient_rows = directions.T @ (self._subproblem.ridge * dc + part.KT(w))
        state_rows = self._misfit_hessian @ dz.ravel() + part.LT(w).ravel()
        return self._solve_forward(coefficient_rows + damping_diagonal * theta, state_rows)

    def _solve_forward(self, coefficient_rows: Floats, state_rows: Floats) -> Floats:
        """Divide the two blocks of a residual by the preconditioner's factor, and join them."""
        return np.append(
            self._inverse_corner_factor @ coefficient_rows,
            self._factor.solve_forward(state_rows[:, None]),
        )

    def _solve_backward(self, vector: Floats) -> tuple[Floats, Floats]:
        """Divide `vector` by that factor's transpose, which gives a step (theta, dz).

        theta is in the space's coordinates, and dz is (n, d).
        """
        size = len(self._inverse_corner_factor)
        dz = self._factor.solve_backward(vector[size:, None].copy())
        return vector[:size] @ self._inverse_corner_factor, dz.reshape(self._part.h.shape)


def _build_corner(part: Linearization, subproblem: Subproblem) -> Reduced:
    """Build the preconditioner's first block, B_c + Kᵀ W K, in the space's coordinates."""
    without_ridge = Reduced(part.KWK(), np.zeros(part.size), gain=0.0, logdet=0.0)
    return Reduced.sum_parts([without_ridge], subproblem)


def _invert_factor(corner: Reduced) -> Floats:
    """Return the inverse of the `corner`'s lower Cholesky factor."""
    factor, size = corner.factor(0.0)
    if not len(size):
        return factor
    return solve_triangular(factor, np.diag(1 / size), lower=True)
