"""Solve the KKT system directly: eliminating the state leaves a small dense system.

This is the default back end. Each worker factors its banded H and sends back its part of the Schur
complement S. The search for terms and the covariance always come from here, whichever back end
takes the steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, lapack

from ..._arrays import Floats
from ..._unknowns.inequalities import Inequalities
from ..._workers import Split
from .banded_cholesky import LEAST_CURVATURE, BandedCholesky
from .linearization import Linearization
from .schur_complement import compute_schur_complement
from .subproblem import Subproblem

# A shift that leaves a matrix indefinite is multiplied by this, and at most this many are tried.
# The last of them dwarfs a unit diagonal.
SHIFT_GROWTH = 100.0
MOST_SHIFTS = 16


@dataclass(frozen=True, eq=False)
class Reduced:
    """This quadratic in the coefficients is a subproblem's value once the state is minimized out.

    Counted from the value at no step, it is ``-gain + 2 gradientᵀ dc + dcᵀ hessian dc``.

    Attributes
    ----------
    hessian : the Schur complement S. Its inverse is the coefficients' covariance.
    gradient : half the quadratic's gradient at dc = 0.
    gain : the decrease that the state achieves by moving alone.
    logdet : log det H.
    """

    hessian: Floats
    gradient: Floats
    gain: float
    logdet: float

    @classmethod
    def sum_parts(cls, parts: list[Reduced], subproblem: Subproblem) -> Reduced:
        """Sum the workers' parts, add the ridge, and pass to the space's coordinates."""
        hessian = sum((part.hessian for part in parts), np.diag(subproblem.ridge))
        gradient = sum((part.gradient for part in parts), subproblem.ridge * subproblem.coef)
        hessian, gradient = subproblem.space.reduce(hessian, gradient)
        gain = sum(part.gain for part in parts)
        logdet = sum(part.logdet for part in parts)
        return cls(hessian, gradient, gain, logdet)

    def solve(self, rhs: Floats, damping: float = 0.0) -> Floats:
        """Return S⁻¹ rhs, with `damping` times S's diagonal added. `rhs` may have many columns."""
        if not len(rhs):
            return rhs
        factor, size = self.factor(damping)
        scaled_solution = cho_solve((factor, True), (rhs.T / size).T, check_finite=False)
        return (scaled_solution.T / size).T

    def minimize(self, damping: float, limits: Inequalities | None) -> Floats:
        """Find the best step within the `limits`, or no step if they cannot be met."""
        step = self.solve(-self.gradient, damping)
        if limits is None or not len(step) or limits.hold(step):
            return step
        factor, size = self.factor(damping)
        found = limits.rescale(size).find_nearest(step * size, factor)
        if found is None:
            return np.zeros_like(step)
        scaled_step, _ = found
        return scaled_step / size

    def factor(self, damping: float) -> tuple[Floats, Floats]:
        """Scale S to a unit diagonal and damp it; return its Cholesky factor and the divisors."""
        size = compute_unit_sizes(self.hessian)
        scaled = self.hessian / np.outer(size, size)
        return factor_with_shift(scaled, max(damping, LEAST_CURVATURE)), size

    def compute_coefficient_logdet(self) -> float:
        """Return log det S, giving a direction that the data leave open the least curvature."""
        size = compute_unit_sizes(self.hessian)
        eigenvalues = np.linalg.eigvalsh(self.hessian / np.outer(size, size))
        scaled_logdet = np.log(np.maximum(eigenvalues, LEAST_CURVATURE)).sum()
        return float(scaled_logdet + 2 * np.log(size).sum())


def factor_with_shift(matrix: Floats, shift: float) -> Floats:
    """Return the lower Cholesky factor of `matrix`, with `shift` added to its diagonal.

    The shift grows until the sum is positive definite. Raises `LinAlgError` if it never is.
    """
    if not len(matrix):
        return matrix
    # OpenBLAS passes NaN on in silence, where the reference LAPACK reports a failure.
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("the coefficients' Hessian is not finite")
    for _ in range(MOST_SHIFTS):
        factor, info = lapack.dpotrf(matrix + shift * np.eye(len(matrix)), lower=1)
        if info == 0:
            return factor
        shift *= SHIFT_GROWTH
    raise np.linalg.LinAlgError("the coefficients' Hessian is not positive definite")


def compute_unit_sizes(hessian: Floats) -> Floats:
    """Return the divisors that give `hessian` a unit diagonal; 1 where it is not positive."""
    diagonal = np.diag(hessian)
    return np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


class Direct:
    """This back end solves for the coefficients on the Schur complement, and then for the state.

    Attributes
    ----------
    factors : each worker's Cholesky factor of H.
    reduced : the quadratic in the space's coordinates that is left without the state.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem = subproblem
        self.factors = subproblem.parts.map(Linearization.factor)
        parts = subproblem.parts.gather(_reduce_part, self.factors)
        self.reduced = Reduced.sum_parts(parts, subproblem)

    def step(self, damping: float) -> tuple[Floats, Split[Floats]]:
        """Return the step (dc, dz) within the limits, with `damping` times S's diagonal added."""
        sub = self._subproblem
        dc = sub.space.directions @ self.reduced.minimize(damping, sub.limits)
        return dc, sub.parts.map(_step_state, self.factors, dc)

    def response(self, theta: Floats) -> Split[Floats]:
        """Find how the state moves, (n, d), to suit a step `theta` in the space's coordinates."""
        sub = self._subproblem
        violation = sub.parts.map(Linearization.K, sub.space.directions @ theta)
        return sub.parts.map(Linearization.solve_for_state, self.factors, violation)


def eliminate_state(subproblem: Subproblem) -> Reduced:
    """Minimize a subproblem over the state, which leaves a quadratic in the coefficients alone."""
    return Direct(subproblem).reduced


def _reduce_part(part: Linearization, factor: BandedCholesky) -> Reduced:
    """Eliminate the state of one worker's runs, given the `factor` of their H."""
    slope = part.slope()
    dz = -factor.solve(slope)
    gradient = part.KT(part.weight * (part.h + part.L(dz)))
    hessian = compute_schur_complement(part, factor)
    if not np.isfinite(hessian).all():
        raise np.linalg.LinAlgError("the coefficients' Hessian is not finite")
    return Reduced(hessian, gradient, gain=-float(np.vdot(slope, dz)), logdet=factor.logdet)


def _step_state(part: Linearization, factor: BandedCholesky, dc: Floats) -> Floats:
    """Find the best step of one worker's state, once the coefficients take the step `dc`."""
    return part.solve_for_state(factor, part.h + part.K(dc), part.gradient)
