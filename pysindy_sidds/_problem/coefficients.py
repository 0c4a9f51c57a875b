"""Which unknowns may move, and how known values, linear equalities and inequalities tie them.

The unknowns are one flat vector: the coefficients, row by row, and then the library's parameters.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._constants import ROUNDING
from .inequalities import Inequalities


@dataclass(frozen=True, eq=False)
class Space:
    """The unknowns ``c = offset``, with ``c[columns] += directions @ theta``, that satisfy the `inequalities`.

    The coordinates are unknowns themselves: ``theta = c[free]``. The other `columns` follow from them through the
    equalities, by their rows of `directions`, which are the `ties`.
    """

    offset: Floats
    columns: Ints
    free: Ints
    ties: Floats
    inequalities: Inequalities | None = None

    @cached_property
    def tied(self) -> Ints:
        return np.delete(self.columns, np.searchsorted(self.columns, self.free))

    @cached_property
    def directions(self) -> Floats:
        """(columns, free). On all the candidates of a large library it would not fit in memory."""
        directions = (self.columns[:, None] == self.free).astype(float)
        directions[np.searchsorted(self.columns, self.tied)] = self.ties
        return directions

    def vector(self, theta: Floats) -> Floats:
        coef = self.offset.copy()
        coef[self.free] += theta
        coef[self.tied] += self.ties @ theta
        return coef

    def limits(self) -> Inequalities | None:
        """The inequalities, on theta."""
        if self.inequalities is None:
            return None
        matrix = self.inequalities.matrix[:, self.free] + self.inequalities.matrix[:, self.tied] @ self.ties
        return Inequalities(matrix, -self.inequalities.slack(self.offset))

    def project(self, unknowns: Floats, before: Floats | None = None) -> Floats:
        """The member nearest the free `unknowns`. One that a move from `before` took to a bound is put on it."""
        theta = unknowns.ravel()[self.free]
        if limits := self.limits():
            first = theta if before is None else before[self.free]
            theta = limits.snapped(theta, first)
            limited = np.asarray(limits.matrix.any(axis=0))
            if nearest := limits.columns(limited).nearest(theta[limited], np.eye(limited.sum())):
                theta[limited] = nearest[0]
                theta = limits.snapped(theta, first)
        return self.vector(theta)

    def subspace(self, keep: Mask) -> Space:
        """The space in which the coordinates outside `keep` are zero."""
        return Space.of(self.offset, self.free[keep], self.tied, self.ties[:, keep], self.inequalities)

    def reduce(self, hessian: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Carry a quadratic on `columns` to the coordinates."""
        if len(self.free) == len(self.columns):
            return hessian, gradient
        return self.directions.T @ hessian @ self.directions, self.directions.T @ gradient

    @classmethod
    def of(cls, offset: Floats, free: Ints, tied: Ints, ties: Floats, inequalities: Inequalities | None) -> Space:
        """From the `tied` unknowns in any order. One whose row of `ties` is zero does not move."""
        moving = np.flatnonzero(ties.any(axis=1))
        moving = moving[np.argsort(tied[moving])]
        return cls(offset, np.sort(np.append(free, tied[moving])), free, ties[moving], inequalities)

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
            row[np.abs(row) <= ROUNDING * sizes[i]] = 0.0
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
        rows[np.abs(rows) <= ROUNDING * sizes] = 0.0
        tied, solved = np.array(list(pivots.values()), dtype=int), rows[list(pivots)]
        offset[columns[tied]] = solved[:, -1]
        free = np.ones(len(columns), dtype=bool)
        free[tied] = False
        return Space.of(offset, columns[free], columns[tied], -solved[:, :-1][:, free], self.inequalities)


@dataclass(frozen=True, eq=False)
class Covariance:
    """That of `size` unknowns, of which only `columns` vary, with the covariance `block`."""

    block: Floats
    columns: Ints
    size: int

    @classmethod
    def of(cls, matrix: Floats) -> Covariance:
        columns = np.flatnonzero(matrix.any(axis=0) | matrix.any(axis=1))
        return cls(matrix[np.ix_(columns, columns)], columns, len(matrix))

    def among(self, unknowns: Ints) -> Floats:
        """The covariance of those `unknowns`, which are in order."""
        varying, listed = np.isin(unknowns, self.columns), np.isin(self.columns, unknowns)
        matrix = np.zeros((len(unknowns), len(unknowns)))
        matrix[np.ix_(varying, varying)] = self.block[np.ix_(listed, listed)]
        return matrix

    def dense(self) -> Floats:
        return self.among(np.arange(self.size))

    def std(self) -> Floats:
        std = np.zeros(self.size)
        std[self.columns] = np.sqrt(np.abs(np.diag(self.block)))
        return std

    def mapped(self, slopes: Floats) -> Covariance:
        """That of other quantities. Row i of `slopes` holds their derivatives by the unknown ``columns[i]``."""
        columns = np.flatnonzero(slopes.any(axis=0))
        block = slopes[:, columns].T @ self.block @ slopes[:, columns]
        return Covariance((block + block.T) / 2, columns, slopes.shape[1])


class Contradiction(ValueError):
    """The equality in row ``args[0]`` cannot hold together with the others and the known values."""
