"""What the user knows of the unknowns, and the `Space` in which that leaves them free to move."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import Floats, Mask
from .._constants import ROUNDING
from .inequalities import Inequalities
from .layout import Layout
from .space import Space


class Contradiction(ValueError):
    """The equality in row ``args[0]`` cannot hold together with the others and the known values."""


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
    def layout(self) -> Layout:
        equations, terms = self.known.shape
        return Layout(equations, terms, len(self.parameters))

    @property
    def candidates(self) -> int:
        """How many coefficients are not known."""
        return int(np.isnan(self.known).sum())

    def space(self, priority: Floats | None = None) -> Space:
        """Solve each equality for its open coefficient of highest `priority`.

        That coefficient cannot be dropped alone, so a search gives priority to those it
        expects to keep. Raises `Contradiction` if no coefficients satisfy everything.
        """
        known = self.layout.join(self.known, self.parameters)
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
        return Space.of(
            offset, columns[free], columns[tied], -solved[:, :-1][:, free], self.inequalities
        )
