"""Which unknowns may move, and how known values, linear equalities and inequalities tie them.

The unknowns are one flat vector: the coefficients, row by row, and then the library's parameters.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import Floats, Ints, Mask
from .inequalities import Inequalities

# An entry this small beside the numbers it was eliminated from is a rounded zero.
CANCELLATION = 1e-11


@dataclass(frozen=True, eq=False)
class Space:
    """The unknowns ``c = offset``, with ``c[columns] += directions @ theta``, that satisfy the `inequalities`.

    The coordinates are unknowns themselves: ``theta = c[free]``. The other `columns`
    follow from them through the equalities.
    """

    offset: Floats
    columns: Ints
    free: Ints
    directions: Floats
    inequalities: Inequalities | None = None

    def vector(self, theta: Floats) -> Floats:
        coef = self.offset.copy()
        coef[self.columns] += self.directions @ theta
        return coef

    def limits(self) -> Inequalities | None:
        """The inequalities, on theta."""
        if self.inequalities is None:
            return None
        matrix = self.inequalities.matrix[:, self.columns] @ self.directions
        return Inequalities(matrix, -self.inequalities.slack(self.offset))

    def project(self, unknowns: Floats, before: Floats | None = None) -> Floats:
        """The member nearest the free `unknowns`. One that a move from `before` took to a bound is put on it."""
        theta = unknowns.ravel()[self.free]
        if limits := self.limits():
            first = theta if before is None else before[self.free]
            theta = limits.snapped(theta, first)
            if nearest := limits.nearest(theta, np.eye(len(theta))):
                theta = limits.snapped(nearest[0], first)
        return self.vector(theta)

    def subspace(self, keep: Mask) -> Space:
        """The space in which the coordinates outside `keep` are zero."""
        directions = self.directions[:, keep]
        moving = directions.any(axis=1)
        return Space(self.offset, self.columns[moving], self.free[keep], directions[moving], self.inequalities)

    def reduce(self, hessian: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Carry a quadratic on `columns` to the coordinates."""
        if len(self.free) == len(self.columns):
            return hessian, gradient
        return self.directions.T @ hessian @ self.directions, self.directions.T @ gradient

    @classmethod
    def held(cls, unknowns: Floats) -> Space:
        """The space whose one member is `unknowns`."""
        nothing = np.empty(0, dtype=int)
        return cls(unknowns.ravel(), nothing, nothing, np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What the user knows of the coefficients and the parameters.

    Attributes
    ----------
    known : (d, k) the value of each coefficient that is settled, NaN for the others.
    matrix, target : the equalities ``matrix @ coef.ravel() = target``.
    parameters : (q,) as `known`, for the parameters.
    inequalities : on all the unknowns.
    """

    known: Floats
    matrix: Floats
    target: Floats
    parameters: Floats = field(default_factory=lambda: np.empty(0))
    inequalities: Inequalities | None = None

    def without(self, dropped: Mask) -> Knowledge:
        """The same, with the `dropped` open coefficients known to be zero."""
        return replace(self, known=np.where(dropped & np.isnan(self.known), 0.0, self.known))

    @property
    def candidates(self) -> int:
        """How many coefficients are not known."""
        return int(np.isnan(self.known).sum())

    def space(self, priority: Floats | None = None) -> Space:
        """Solve each equality for its open coefficient of highest `priority`.

        That coefficient cannot be dropped alone, so a search gives priority to those it
        expects to keep. Raises `Contradiction` if no coefficients satisfy everything.
        """
        known = np.append(self.known, self.parameters)
        offset, columns = np.nan_to_num(known), np.flatnonzero(np.isnan(known))
        matrix = np.hstack([self.matrix, np.zeros((len(self.matrix), len(self.parameters)))])
        rank = np.zeros(len(columns)) if priority is None else priority.ravel()[columns]
        rows = np.column_stack([matrix[:, columns], self.target - matrix @ offset])
        sizes = np.abs(rows)
        sizes[:, -1] = np.abs(self.target) + np.abs(matrix) @ np.abs(offset)
        pivots = {}
        for i, row in enumerate(rows):
            row[np.abs(row) <= CANCELLATION * sizes[i]] = 0.0
            choices = np.flatnonzero(row[:-1])
            if not len(choices):
                if row[-1]:
                    raise Contradiction(i)
                continue
            pivot = pivots[i] = choices[np.argmax(rank[choices])]
            sizes[i] /= abs(row[pivot])
            row /= row[pivot]
            factors = np.where(np.arange(len(rows)) == i, 0.0, rows[:, pivot])
            rows -= np.outer(factors, row)
            sizes += np.outer(np.abs(factors), np.abs(row))
        rows[np.abs(rows) <= CANCELLATION * sizes] = 0.0
        tied, solved = np.array(list(pivots.values()), dtype=int), rows[list(pivots)]
        offset[columns[tied]] = solved[:, -1]
        directions = np.eye(len(columns))
        directions[tied] = -solved[:, :-1]
        free = np.ones(len(columns), dtype=bool)
        free[tied] = False
        return Space(offset, columns, columns, directions, self.inequalities).subspace(free)


def embedded(block: Floats, columns: Ints, size: int) -> Floats:
    """The covariance of all `size` unknowns, of which only `columns` vary, with the covariance `block`."""
    covariance = np.zeros((size, size))
    covariance[np.ix_(columns, columns)] = (block + block.T) / 2
    return covariance


class Contradiction(ValueError):
    """The equality in row ``args[0]`` cannot hold together with the others and the known values."""
