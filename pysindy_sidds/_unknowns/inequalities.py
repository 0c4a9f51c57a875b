"""Linear inequalities, and the nearest point that satisfies them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from .._arrays import Floats, Mask
from .._constants import ACCURACY


@dataclass(frozen=True, eq=False)
class Inequalities:
    """``matrix @ x >= lower``. A bound is a row with one entry."""

    matrix: Floats
    lower: Floats

    def slack(self, x: Floats) -> Floats:
        """How far inside each row `x` is: zero if it is on the row's edge, and negative if beyond."""
        slack = self.matrix @ x - self.lower
        return np.where(
            np.abs(slack) > ACCURACY * (np.abs(self.matrix) @ np.abs(x) + np.abs(self.lower)),
            slack,
            0.0,
        )

    def hold(self, x: Floats) -> bool:
        return bool(np.all(self.slack(x) >= 0))

    def join(self, other: Inequalities | None) -> Inequalities:
        if other is None:
            return self
        return Inequalities(
            np.vstack([self.matrix, other.matrix]), np.append(self.lower, other.lower)
        )

    def columns(self, keep: Mask) -> Inequalities:
        """The same, where the entries outside `keep` are zero."""
        return Inequalities(self.matrix[:, keep], self.lower)

    def scaled(self, size: Floats) -> Inequalities:
        """The same, for x times `size`."""
        return Inequalities(self.matrix / size, self.lower)

    def snapped(self, x: Floats, before: Floats) -> Floats:
        """`x`, with each entry put exactly on a bound that its move from `before` ended at, but for rounding."""
        rows = np.flatnonzero(np.count_nonzero(self.matrix, axis=1) == 1)
        entries = np.nonzero(self.matrix[rows])[1]
        factors, x = self.matrix[rows, entries], x.copy()
        edges = self.lower[rows] / factors
        rounding = ACCURACY * (np.abs(x - before)[entries] + np.abs(edges))
        reached = np.sign(factors) * (x[entries] - edges) <= rounding
        x[entries[reached]] = edges[reached]
        return x

    def nearest(self, x: Floats, factor: Floats) -> tuple[Floats, Floats] | None:
        """The point that satisfies all and is nearest `x` in the metric ``factor @ factor.T``, and its multipliers.

        This is Lawson and Hanson's least-distance programming. The result is None if there is no such point.
        """
        multipliers, moving = np.zeros(len(self.lower)), self.matrix.any(axis=1)
        if self.hold(x):
            return x, multipliers
        if np.any(self.lower[~moving] > 0):
            return None
        normals = solve_triangular(factor, self.matrix[moving].T, lower=True)
        lengths = np.linalg.norm(normals, axis=0)
        distances = (self.lower - self.matrix @ x)[moving] / lengths
        system = np.vstack([normals / lengths, distances / distances.max()])
        weights, left = nnls(system, np.eye(len(system))[-1], maxiter=30 * len(lengths))
        if left**2 < ACCURACY**2:
            return None
        # Solving for the active rows again mends the digits that the dual problem loses.
        active = np.flatnonzero(moving)[weights > 0]
        normals, lengths = system[:-1, weights > 0], lengths[weights > 0]
        for _ in range(2):
            move = np.linalg.lstsq(normals.T, (self.lower - self.matrix @ x)[active] / lengths)[0]
            multipliers[active] += np.linalg.lstsq(normals, move)[0] / lengths
            x = x + solve_triangular(factor, move, lower=True, trans="T")
        return x, np.maximum(multipliers, 0.0)
