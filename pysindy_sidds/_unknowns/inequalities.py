"""Hold linear inequalities, and find the nearest point that satisfies them.

They express the user's bounds and constraints, and the solver's trust region. The best step within
them is the point nearest the unconstrained step, in the metric of the step's Hessian.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from .._arrays import Floats, Mask

# A point is on the edge of an inequality if it misses by under this share of the numbers that went
# into the comparison. That allows for the rounding in a solve.
EDGE_TOLERANCE = 1e-9
# The inequalities contradict each other if the residual of the dual problem, whose right side has
# length 1, is under this. In exact arithmetic it would then be zero.
LEAST_DUAL_RESIDUAL = 1e-9
# The dual problem may take this many iterations for each inequality. SciPy's default is 3.
DUAL_ITERATIONS_PER_ROW = 30
# The move onto the active edges is made this often: once to get there, and once to mend rounding.
PROJECTION_PASSES = 2


@dataclass(frozen=True, eq=False)
class Inequalities:
    """These inequalities require ``matrix @ x >= lower``. A bound is a row with one entry."""

    matrix: Floats
    lower: Floats

    def measure_slack(self, x: Floats) -> Floats:
        """Measure how far inside each row `x` is: zero on the row's edge, and negative beyond."""
        slack = self.matrix @ x - self.lower
        rounding = EDGE_TOLERANCE * (np.abs(self.matrix) @ np.abs(x) + np.abs(self.lower))
        return np.where(np.abs(slack) > rounding, slack, 0.0)

    def hold(self, x: Floats) -> bool:
        """Tell whether all the inequalities hold at `x`, but for rounding."""
        return bool(np.all(self.measure_slack(x) >= 0))

    def join(self, other: Inequalities | None) -> Inequalities:
        """Return these inequalities followed by the `other` ones, if there are any."""
        if other is None:
            return self
        matrix = np.vstack([self.matrix, other.matrix])
        return Inequalities(matrix, np.append(self.lower, other.lower))

    def select_columns(self, keep: Mask) -> Inequalities:
        """Return the inequalities on ``x[keep]``, when the other entries of x are zero."""
        return Inequalities(self.matrix[:, keep], self.lower)

    def rescale(self, size: Floats) -> Inequalities:
        """Return the same inequalities, written for ``x * size``."""
        return Inequalities(self.matrix / size, self.lower)

    def snap_to_bounds(self, x: Floats, before: Floats) -> Floats:
        """Return `x` with each entry that has reached a bound put exactly on it.

        An entry has reached it if it lies beyond, or falls short by no more than the rounding in
        its move from `before`.
        """
        bound_rows = np.flatnonzero(np.count_nonzero(self.matrix, axis=1) == 1)
        _, entries = np.nonzero(self.matrix[bound_rows])
        factors = self.matrix[bound_rows, entries]
        edges = self.lower[bound_rows] / factors
        rounding = EDGE_TOLERANCE * (np.abs(x - before)[entries] + np.abs(edges))
        has_reached = np.sign(factors) * (x[entries] - edges) <= rounding
        snapped = x.copy()
        snapped[entries[has_reached]] = edges[has_reached]
        return snapped

    def find_nearest(self, x: Floats, factor: Floats) -> tuple[Floats, Floats] | None:
        """Find the point nearest `x` that satisfies all the inequalities, and their multipliers.

        Distance is in the metric ``factor @ factor.T``, where `factor` is lower triangular. The
        result is None if there is no such point.

        This is Lawson and Hanson's least-distance programming. Its dual is a problem of
        nonnegative least squares, whose positive weights mark the active inequalities.
        """
        multipliers = np.zeros(len(self.lower))
        if self.hold(x):
            return x, multipliers
        depends_on_x = self.matrix.any(axis=1)
        if np.any(self.lower[~depends_on_x] > 0):
            return None

        # In the coordinates factorᵀ x the metric is Euclidean. Each row has a unit normal there.
        normals = solve_triangular(factor, self.matrix[depends_on_x].T, lower=True)
        lengths = np.linalg.norm(normals, axis=0)
        distances = (self.lower - self.matrix @ x)[depends_on_x] / lengths
        dual_matrix = np.vstack([normals / lengths, distances / distances.max()])
        dual_rhs = np.eye(len(dual_matrix))[-1]
        most_iterations = DUAL_ITERATIONS_PER_ROW * len(lengths)
        weights, residual = nnls(dual_matrix, dual_rhs, maxiter=most_iterations)
        if residual**2 < LEAST_DUAL_RESIDUAL**2:
            return None

        # Solving for the active rows again mends the digits that the dual problem loses.
        is_active = weights > 0
        active_rows = np.flatnonzero(depends_on_x)[is_active]
        active_normals = dual_matrix[:-1, is_active]
        active_lengths = lengths[is_active]
        for _ in range(PROJECTION_PASSES):
            distances = (self.lower - self.matrix @ x)[active_rows] / active_lengths
            move = np.linalg.lstsq(active_normals.T, distances)[0]
            multipliers[active_rows] += np.linalg.lstsq(active_normals, move)[0] / active_lengths
            x = x + solve_triangular(factor, move, lower=True, trans="T")
        return x, np.maximum(multipliers, 0.0)
