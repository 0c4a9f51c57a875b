"""Hold what the user knows of the unknowns, and find the `Space` in which that leaves them free.

Known values and linear equalities are eliminated here, once, so that the solver never meets them as
constraints. A search for terms adds the terms that it drops to the known values.
"""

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
    """This holds what the user knows of the coefficients and the parameters.

    Attributes
    ----------
    known : (d, k) the value of each coefficient that is settled, and NaN for the open ones.
    matrix, target : the equalities ``matrix @ coef.ravel() = target``.
    parameters : (parameters,) as `known`, for the parameters.
    inequalities : those on the flat vector of all the unknowns, if there are any.
    """

    known: Floats
    matrix: Floats
    target: Floats
    parameters: Floats = field(default_factory=lambda: np.empty(0))
    inequalities: Inequalities | None = None

    def without(self, dropped: Mask) -> Knowledge:
        """Return the knowledge with the `dropped` open coefficients, (d, k), known to be zero."""
        return replace(self, known=np.where(dropped & np.isnan(self.known), 0.0, self.known))

    @property
    def layout(self) -> Layout:
        """Return the order of the unknowns in their flat vector."""
        equations, terms = self.known.shape
        return Layout(equations, terms, len(self.parameters))

    @property
    def candidates(self) -> int:
        """Count the coefficients that are not known."""
        return int(np.isnan(self.known).sum())

    def space(self, priority: Floats | None = None) -> Space:
        """Build the space of the unknowns that agree with all that is known.

        Each equality is solved for its open coefficient of highest `priority`. That coefficient
        cannot be dropped alone, so a search gives priority to those it expects to keep.
        Raises `Contradiction` if no coefficients satisfy everything.
        """
        known = self.layout.join(self.known, self.parameters)
        offset = np.nan_to_num(known)
        columns = np.flatnonzero(np.isnan(known))
        rank = np.zeros(len(columns)) if priority is None else priority.ravel()[columns]

        # The equalities on the open unknowns, with what the known ones contribute moved right.
        matrix = np.hstack([self.matrix, np.zeros((len(self.matrix), len(self.parameters)))])
        rows = np.column_stack([matrix[:, columns], self.target - matrix @ offset])
        sizes = np.abs(rows)
        sizes[:, -1] = np.abs(self.target) + np.abs(matrix) @ np.abs(offset)
        pivots = _reduce_rows(rows, sizes, rank)

        solved = rows[list(pivots)]
        tied = np.array(list(pivots.values()), dtype=int)
        offset[columns[tied]] = solved[:, -1]
        is_free = np.ones(len(columns), dtype=bool)
        is_free[tied] = False
        ties = -solved[:, :-1][:, is_free]
        return Space.from_ties(offset, columns[is_free], columns[tied], ties, self.inequalities)


def _reduce_rows(rows: Floats, sizes: Floats, rank: Floats) -> dict[int, np.intp]:
    """Run Gauss-Jordan elimination in place, and map each independent row to its pivot's column.

    The last column of `rows` is the right side. A row's pivot is its entry of highest `rank`.
    `sizes` follows the magnitudes that have gone into each entry, so that a result of cancellation
    is recognized as zero in any units. Raises `Contradiction` if a row comes to 0 = c, with c ≠ 0.
    """
    pivots = {}
    for i, row in enumerate(rows):
        row[np.abs(row) <= ROUNDING * sizes[i]] = 0.0
        choices = np.flatnonzero(row[:-1])
        if not len(choices):
            if row[-1] != 0:
                raise Contradiction(i)
            continue
        pivot = choices[np.argmax(rank[choices])]
        pivots[i] = pivot
        sizes[i] /= abs(row[pivot])
        row /= row[pivot]
        factors = rows[:, pivot].copy()
        factors[i] = 0.0
        rows -= np.outer(factors, row)
        sizes += np.outer(np.abs(factors), np.abs(row))
    rows[np.abs(rows) <= ROUNDING * sizes] = 0.0
    return pivots
