"""Say which unknowns may move, and how known values, linear equalities and inequalities tie them.

The unknowns are the flat vector of `layout.py`. The solver and the search for terms work in the
coordinates of a space, where every point satisfies the equalities. `prior_knowledge.py` builds one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats, Ints, Mask
from .inequalities import Inequalities


@dataclass(frozen=True, eq=False)
class Space:
    """A space is an affine set of unknowns c, cut down by any inequalities.

    Its members are ``c = offset``, with ``c[columns] += directions @ theta``. The coordinates are
    unknowns themselves: ``theta = c[free]``.

    Attributes
    ----------
    offset : the member whose coordinates are all zero.
    columns : the positions of the unknowns that can move, in increasing order.
    free : the positions of those among them that are the coordinates.
    ties : (tied, free) the rows of `directions` for the other `columns`, which follow from the
        coordinates through the equalities.
    inequalities : those on c, if there are any.
    """

    offset: Floats
    columns: Ints
    free: Ints
    ties: Floats
    inequalities: Inequalities | None = None

    @classmethod
    def from_ties(
        cls, offset: Floats, free: Ints, tied: Ints, ties: Floats, inequalities: Inequalities | None
    ) -> Space:
        """Build a space from the `tied` unknowns in any order, each with its row of `ties`.

        One whose row is zero does not move, and is left out of the `columns`.
        """
        moving = np.flatnonzero(ties.any(axis=1))
        moving = moving[np.argsort(tied[moving])]
        columns = np.sort(np.append(free, tied[moving]))
        return cls(offset, columns, free, ties[moving], inequalities)

    @classmethod
    def from_point(cls, unknowns: Floats) -> Space:
        """Build the space whose one member is `unknowns`, for a solve that moves only the state."""
        nothing = np.empty(0, dtype=int)
        return cls(unknowns.ravel(), nothing, nothing, np.empty((0, 0)))

    @cached_property
    def tied(self) -> Ints:
        """List the positions of the unknowns that move with the coordinates, but are not free."""
        return np.delete(self.columns, np.searchsorted(self.columns, self.free))

    @cached_property
    def directions(self) -> Floats:
        """Return the derivatives of ``c[columns]`` by the coordinates, (columns, free).

        On all the candidates of a large library this would not fit in memory, so the other methods
        use `ties` where they can.
        """
        directions = (self.columns[:, None] == self.free).astype(float)
        directions[np.searchsorted(self.columns, self.tied)] = self.ties
        return directions

    def vector(self, theta: Floats) -> Floats:
        """Return the flat vector of all the unknowns at the coordinates `theta`."""
        unknowns = self.offset.copy()
        unknowns[self.free] += theta
        unknowns[self.tied] += self.ties @ theta
        return unknowns

    def reduce_inequalities(self) -> Inequalities | None:
        """Rewrite the inequalities for the coordinates; None if there are none."""
        if self.inequalities is None:
            return None
        matrix = self.inequalities.matrix
        on_theta = matrix[:, self.free] + matrix[:, self.tied] @ self.ties
        return Inequalities(on_theta, -self.inequalities.measure_slack(self.offset))

    def project(self, unknowns: Floats, before: Floats | None = None) -> Floats:
        """Return the member whose coordinates are nearest the free entries of `unknowns`.

        An entry that its move from `before` took to a bound is put exactly on it.
        """
        theta = unknowns.ravel()[self.free]
        limits = self.reduce_inequalities()
        if limits is None:
            return self.vector(theta)
        start = theta if before is None else before[self.free]
        theta = limits.snap_to_bounds(theta, start)
        is_limited = np.asarray(limits.matrix.any(axis=0))
        euclidean = np.eye(is_limited.sum())
        found = limits.select_columns(is_limited).find_nearest(theta[is_limited], euclidean)
        if found is not None:
            theta[is_limited], _ = found
            theta = limits.snap_to_bounds(theta, start)
        return self.vector(theta)

    def subspace(self, keep: Mask) -> Space:
        """Return the space in which the coordinates outside `keep` are zero."""
        ties = self.ties[:, keep]
        return Space.from_ties(self.offset, self.free[keep], self.tied, ties, self.inequalities)

    def reduce(self, hessian: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Carry the Hessian and the gradient of a quadratic on `columns` to the coordinates."""
        if len(self.free) == len(self.columns):
            return hessian, gradient
        return self.directions.T @ hessian @ self.directions, self.directions.T @ gradient
