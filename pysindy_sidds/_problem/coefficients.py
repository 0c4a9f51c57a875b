"""Which coefficients may move, and how known values and linear equalities tie them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints, Mask

# An entry this small beside the numbers it was eliminated from is a rounded zero.
CANCELLATION = 1e-11


@dataclass(frozen=True, eq=False)
class Space:
    """The flat coefficient vectors ``c = offset``, with ``c[columns] += directions @ theta``.

    The parameters are coefficients themselves: ``theta = c[free]``. The other `columns`
    follow from them through the equalities.
    """

    offset: Floats
    columns: Ints
    free: Ints
    directions: Floats

    def vector(self, theta: Floats) -> Floats:
        coef = self.offset.copy()
        coef[self.columns] += self.directions @ theta
        return coef

    def project(self, coef: Floats) -> Floats:
        """The member that shares its free coefficients with `coef`, in the same shape."""
        return self.vector(coef.ravel()[self.free]).reshape(coef.shape)

    def subspace(self, keep: Mask) -> Space:
        """The space in which the parameters outside `keep` are zero."""
        directions = self.directions[:, keep]
        moving = directions.any(axis=1)
        return Space(self.offset, self.columns[moving], self.free[keep], directions[moving])

    def reduce(self, hessian: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Carry a quadratic on `columns` to the parameters."""
        if len(self.free) == len(self.columns):
            return hessian, gradient
        return self.directions.T @ hessian @ self.directions, self.directions.T @ gradient

    @classmethod
    def held(cls, coef: Floats) -> Space:
        """The space whose one member is `coef`."""
        nothing = np.empty(0, dtype=int)
        return cls(coef.ravel(), nothing, nothing, np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What the user knows of the coefficients.

    Attributes
    ----------
    known : (d, k) the value of each coefficient that is settled, NaN for the others.
    matrix, target : the equalities ``matrix @ coef.ravel() = target``.
    """

    known: Floats
    matrix: Floats
    target: Floats

    def without(self, dropped: Mask) -> Knowledge:
        """The same, with the `dropped` open coefficients known to be zero."""
        return Knowledge(np.where(dropped & np.isnan(self.known), 0.0, self.known), self.matrix, self.target)

    @property
    def candidates(self) -> int:
        """How many coefficients are not known."""
        return int(np.isnan(self.known).sum())

    def space(self, priority: Floats | None = None) -> Space:
        """Solve each equality for its open coefficient of highest `priority`.

        That coefficient cannot be dropped alone, so a search gives priority to those it
        expects to keep. Raises `Contradiction` if no coefficients satisfy everything.
        """
        offset = np.nan_to_num(self.known.ravel())
        columns = np.flatnonzero(np.isnan(self.known.ravel()))
        rank = np.zeros(len(columns)) if priority is None else priority.ravel()[columns]
        rows = np.column_stack([self.matrix[:, columns], self.target - self.matrix @ offset])
        sizes = np.abs(rows)
        sizes[:, -1] = np.abs(self.target) + np.abs(self.matrix) @ np.abs(offset)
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
        return Space(offset, columns, columns, directions).subspace(free)


def embedded(block: Floats, columns: Ints, size: int) -> Floats:
    """The covariance of all `size` coefficients, of which only `columns` vary, with the covariance `block`."""
    covariance = np.zeros((size, size))
    covariance[np.ix_(columns, columns)] = (block + block.T) / 2
    return covariance


class Contradiction(ValueError):
    """The equality in row ``args[0]`` cannot hold together with the others and the known values."""
