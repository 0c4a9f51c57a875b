"""The direct KKT back end: eliminate the state by banded Cholesky, leaving a small dense system."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, lapack

from ..._arrays import Floats, split_into_chunks
from ..._constants import SAFETY
from ..._unknowns.inequalities import Inequalities
from ..._workers import Split
from .banded_cholesky import LEAST_CURVATURE, BandedCholesky
from .linearization import Linearization
from .subproblem import Subproblem

# Shifts grow a hundredfold each, so the last of these dwarfs a unit diagonal.
MOST_SHIFTS = 16


@dataclass(frozen=True, eq=False)
class Reduced:
    """A subproblem's value once the state has been minimized out.

    It is ``-gain + 2 gradientᵀ dc + dcᵀ hessian dc``, counted from the value at no step.
    `hessian` is the Schur complement S, and its inverse is the coefficients' covariance.
    """

    hessian: Floats
    gradient: Floats
    gain: float
    logdet: float

    @classmethod
    def total(cls, parts: list[Reduced], subproblem: Subproblem) -> Reduced:
        """Sum the workers' parts, add the ridge, and pass to the space's coordinates."""
        hessian = sum((part.hessian for part in parts), np.diag(subproblem.ridge))
        gradient = sum((part.gradient for part in parts), subproblem.ridge * subproblem.coef)
        hessian, gradient = subproblem.space.reduce(hessian, gradient)
        return cls(
            hessian, gradient, sum(part.gain for part in parts), sum(part.logdet for part in parts)
        )

    def solve(self, rhs: Floats, damping: float = 0.0) -> Floats:
        """S⁻¹ rhs, with `damping` times S's diagonal added."""
        if not len(rhs):
            return rhs
        factor, size = self.factor(damping)
        return (cho_solve((factor, True), (rhs.T / size).T, check_finite=False).T / size).T

    def minimizer(self, damping: float, limits: Inequalities | None) -> Floats:
        """The best step within the `limits`."""
        step = self.solve(-self.gradient, damping)
        if limits is None or not len(step) or limits.hold(step):
            return step
        factor, size = self.factor(damping)
        nearest = limits.scaled(size).nearest(step * size, factor)
        return nearest[0] / size if nearest else np.zeros_like(step)

    def factor(self, damping: float) -> tuple[Floats, Floats]:
        """The Cholesky factor of S with a unit diagonal, and the sizes that it was divided by."""
        size = unit_sizes(self.hessian)
        return shifted_cholesky(
            self.hessian / np.outer(size, size), max(damping, LEAST_CURVATURE)
        ), size

    def coefficient_logdet(self) -> float:
        """log det S, where a direction that the data leave open counts as having the least curvature."""
        size = unit_sizes(self.hessian)
        values = np.linalg.eigvalsh(self.hessian / np.outer(size, size))
        return float(np.log(np.maximum(values, LEAST_CURVATURE)).sum() + 2 * np.log(size).sum())


def shifted_cholesky(matrix: Floats, shift: float) -> Floats:
    """The lower factor of `matrix` with `shift` added to its diagonal, or as much more as makes it definite."""
    if not len(matrix):
        return matrix
    # OpenBLAS passes NaN on in silence, where the reference LAPACK reports a failure.
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("the coefficients' Hessian is not finite")
    for _ in range(MOST_SHIFTS):
        factor, failed = lapack.dpotrf(matrix + shift * np.eye(len(matrix)), lower=1)
        if not failed:
            return factor
        shift *= 100.0
    raise np.linalg.LinAlgError("the coefficients' Hessian is not positive definite")


def unit_sizes(hessian: Floats) -> Floats:
    """The divisors that give `hessian` a unit diagonal, where it has any."""
    diagonal = np.diag(hessian)
    return np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


class Direct:
    """Solve for the coefficients on the Schur complement, then for the state."""

    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem = subproblem
        self.factors = subproblem.parts.map(Linearization.factor)
        self.reduced = Reduced.total(subproblem.parts.gather(_eliminate, self.factors), subproblem)

    def step(self, damping: float) -> tuple[Floats, Split[Floats]]:
        sub = self._subproblem
        dc = sub.space.directions @ self.reduced.minimizer(damping, sub.limits)
        return dc, sub.parts.map(_state_step, self.factors, dc)

    def response(self, theta: Floats) -> Split[Floats]:
        """(n, d) how the state moves to suit a step `theta` in the space's coordinates."""
        sub = self._subproblem
        return sub.parts.map(
            Linearization.response,
            self.factors,
            sub.parts.map(Linearization.K, sub.space.directions @ theta),
        )


def eliminate_state(subproblem: Subproblem) -> Reduced:
    """The quadratic on the coefficients alone."""
    return Direct(subproblem).reduced


def _state_step(part: Linearization, factor: BandedCholesky, dc: Floats) -> Floats:
    return part.response(factor, part.h + part.K(dc), part.gradient)


def _eliminate(part: Linearization, factor: BandedCholesky) -> Reduced:
    slope = part.slope()
    dz = -factor.solve(slope)
    reduced_gradient = part.KT(part.weight * (part.h + part.L(dz)))
    hessian = _schur(part, factor) if part.size else np.empty((0, 0))
    if not np.isfinite(hessian).all():
        raise np.linalg.LinAlgError("the coefficients' Hessian is not finite")
    return Reduced(hessian, reduced_gradient, -float(np.vdot(slope, dz)), factor.logdet)


def _schur(part: Linearization, factor: BandedCholesky) -> Floats:
    """S = Kᵀ W K - Kᵀ W L H⁻¹ Lᵀ W K.

    The difference needs half a solve per column, but it cancels. If that could hide S's
    small eigenvalues, S is formed as (K - L U)ᵀ W (K - L U) + Uᵀ M U with U = H⁻¹ Lᵀ W K:
    a sum of squares, in which the error of U counts only to second order.
    """
    whole, half = part.KWK(), factor.forward(part.LWK())
    hessian = whole - half.T @ half
    condition = part.tau.max() ** 2 * part.block.typical_stiffness
    error = np.finfo(float).eps * (np.diag(whole) + condition * np.abs(np.diag(hessian)))
    if lapack.dpotrf(hessian - np.diag(SAFETY * error), lower=1)[1] == 0:
        return hessian
    return _gram(part, factor.backward(half))


def _gram(part: Linearization, U: Floats) -> Floats:
    block, (d, _, n), p = part.block, part.jacobian.shape, U.shape[1]
    U = np.ascontiguousarray(U)
    states, wide, root = U.reshape(n, d, p), U.reshape(n, -1), np.sqrt(part.weight)
    noise = np.tile(part.noise, n)[:, None]
    precision, hessian = block.precision.multiply(1.0 / noise.T).tocsr(), np.zeros((p, p))
    pieces = split_into_chunks(n, d * p // 16)
    for piece in pieces:
        entries = slice(piece.start * d, piece.stop * d)
        derivative, sawtooth, weighted = (
            (block.derivative, block.sawtooth, precision)
            if len(pieces) == 1
            else (block.derivative[piece], block.sawtooth[piece], precision[entries])
        )
        rows = (derivative @ wide).reshape(-1, d, p)
        rows -= np.ascontiguousarray(part.jacobian[:, :, piece].transpose(2, 0, 1)) @ states[piece]
        rows[:, part.equation, np.arange(len(part.term))] += part.terms[part.term, piece].T
        rows[:, :, len(part.term) :] += part.sensitivities[:, :, piece].T
        rows *= root[piece, :, None]
        rows = rows.reshape(-1, p)
        scale = part.scale * block.sawtooth_envelope[piece]
        differences = ((sawtooth @ wide).reshape(-1, d, p) / scale[:, :, None]).reshape(-1, p)
        hessian += (
            rows.T @ rows
            + differences.T @ differences
            + (U[entries] / noise[entries]).T @ (weighted @ U)
        )
    return (hessian + hessian.T) / 2
