"""Predict how a fit would change if some of its values had another noise, without refitting.

Near the fit, the residuals of those m values are ``residual + modes @ a``, and the coefficients and
parameters move by ``moves @ a``. The r coordinates a are scaled so that, under the fit's own noise,
they are independent with unit variance. Each other noise is then a small dense problem, and
`average_over_noise.py` solves thousands of them. Residuals are in the fit's own noise levels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .._arrays import Floats, Ints
from .._estimate.estimate import Estimate
from .._solver.kkt.direct_back_end import Direct
from .._solver.kkt.subproblem import build_subproblem
from .._unknowns.space import Space

# A mode is left out if these values give under this share of what is known of it.
LEAST_LEVERAGE = 1e-3
# Whatever else holds a mode is taken to pull it by at most this many of its standard deviations.
# More is what an unfinished solve has left.
LARGEST_PULL = 5.0


@dataclass(frozen=True, eq=False)
class LinearFit:
    """This is a fit as a linear function of r modes, seen from m of its values.

    Attributes
    ----------
    entries : (m,) the places of those values in the flat record.
    precision : (m, m) that of their noise, as it was fitted.
    residual, modes : (m,) and (m, r).
    moves : (columns, r) for the unknowns at the columns of the space.
    stiffness, pull, rest : the remainder of the objective is
        ``rest - 2 pull @ a + stiffness @ a**2``.
    n_free : how many modes that remainder leaves free: those of the unknowns and the starts.
    """

    entries: Ints
    precision: Floats
    residual: Floats
    modes: Floats
    moves: Floats
    stiffness: Floats
    pull: Floats
    rest: float
    n_free: int

    @classmethod
    def build(cls, estimate: Estimate, space: Space, entries: Ints) -> LinearFit:
        """Linearize the `estimate` within `space`, for the values at those `entries`."""
        problem, point = estimate.problem, estimate.point
        precision = problem.noise_model.precision[entries][:, entries].toarray()
        residual = point.residual.ravel()[entries]
        roots, moves = _factor_covariance(estimate, space, entries)

        # Rotate to the modes in which the values' own information is diagonal.
        leverage, rotation = np.linalg.eigh(roots.T @ precision @ roots)
        rotation = rotation[:, leverage > LEAST_LEVERAGE]
        stiffness = np.maximum(1 - leverage[leverage > LEAST_LEVERAGE], 0.0)
        modes = roots @ rotation
        # The fit is a minimum, so the remainder's slope is the opposite of these values'.
        most_pull = LARGEST_PULL * np.sqrt(stiffness)
        pull = np.clip(modes.T @ precision @ residual, -most_pull, most_pull)
        n_free = min(len(space.free) + int(problem.record.free_starts.sum()), len(stiffness))
        moves = moves @ rotation[: len(space.free)]
        rest = max(point.objective - float(point.squares.sum()), 0.0)
        return cls(entries, precision, residual, modes, moves, stiffness, pull, rest, n_free)

    def solve(
        self, blocks: Floats, variances: Floats, looseness: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Refit for each of s noises, whose precision is the sum of ``blocks / variances``.

        `blocks` is (g, m, m), and `variances` is (s, g). The remainder of the objective is divided
        by `looseness`, (s,).

        Returns
        -------
        deviance : (s,) -2 log of the marginal likelihood, less the log determinant of the noise.
        shift, covariance : (s, r) and (s, r, r), the mean and the covariance of the modes.
        """
        weighted = self.modes.T @ blocks
        weights = 1 / variances
        hessian = np.tensordot(weights, weighted @ self.modes, 1)
        hessian += np.diag(self.stiffness) / looseness[:, None, None]
        gradient = weights @ (weighted @ self.residual) - self.pull / looseness[:, None]
        covariance = np.linalg.inv(hessian)
        shift = -np.einsum("sij,sj->si", covariance, gradient)

        value = weights @ (blocks @ self.residual @ self.residual) + self.rest / looseness
        least = np.maximum(value + np.sum(gradient * shift, axis=1), 0.0)
        n_held = len(self.stiffness) - self.n_free
        return least + np.linalg.slogdet(hessian)[1] + n_held * np.log(looseness), shift, covariance


def _factor_covariance(estimate: Estimate, space: Space, entries: Ints) -> tuple[Floats, Floats]:
    """Write the errors of the fitted values, and of the unknowns, in independent unit normals.

    The first p normals move the p coordinates of `space`, and the state with them. The other m
    move the state alone. Return the two matrices, (m, p + m) and (columns, p).
    """
    problem = estimate.problem
    subproblem = build_subproblem(problem, estimate.point, space)
    kkt = Direct(subproblem)
    rows, states = np.divmod(entries, len(problem.noise))
    sampling = problem.grid.sampling[rows].toarray() / problem.noise[states, None]

    def read_values(z: Floats) -> Floats:
        return (sampling @ z)[np.arange(len(entries)), states]

    factor, size = kkt.reduced.factor(0.0)
    steps = solve_triangular(factor, np.eye(len(size)), lower=True) / size if len(size) else factor
    responses = [read_values(kkt.response(step).rows()) for step in steps]

    unit_loads = (
        np.outer(row, np.eye(len(problem.noise))[j])
        for row, j in zip(sampling, states, strict=True)
    )
    own = np.array([read_values(subproblem.solve(kkt.factors, load)) for load in unit_loads])
    variances, directions = np.linalg.eigh((own + own.T) / 2)
    own_root = directions * np.sqrt(np.maximum(variances, 0.0))
    return np.column_stack([*responses, own_root]), space.directions @ steps.T
