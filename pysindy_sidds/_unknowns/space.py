"""Which unknowns may move, and how known values, linear equalities and inequalities tie them.

The unknowns are one flat vector: the coefficients, row by row, and then the library's parameters.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats, Ints, Mask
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
        matrix = (
            self.inequalities.matrix[:, self.free]
            + self.inequalities.matrix[:, self.tied] @ self.ties
        )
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
        return Space.of(
            self.offset, self.free[keep], self.tied, self.ties[:, keep], self.inequalities
        )

    def reduce(self, hessian: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Carry a quadratic on `columns` to the coordinates."""
        if len(self.free) == len(self.columns):
            return hessian, gradient
        return self.directions.T @ hessian @ self.directions, self.directions.T @ gradient

    @classmethod
    def of(
        cls, offset: Floats, free: Ints, tied: Ints, ties: Floats, inequalities: Inequalities | None
    ) -> Space:
        """From the `tied` unknowns in any order. One whose row of `ties` is zero does not move."""
        moving = np.flatnonzero(ties.any(axis=1))
        moving = moving[np.argsort(tied[moving])]
        return cls(offset, np.sort(np.append(free, tied[moving])), free, ties[moving], inequalities)

    @classmethod
    def held(cls, unknowns: Floats) -> Space:
        """The space whose one member is `unknowns`."""
        nothing = np.empty(0, dtype=int)
        return cls(unknowns.ravel(), nothing, nothing, np.empty((0, 0)))
