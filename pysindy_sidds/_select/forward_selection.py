"""Pick terms for one equation greedily, by how much of its violation each would explain.

`screening.py` shortlists the candidates of a large library this way. Everything is computed from
the terms' Gram matrix, whose Cholesky factor grows by one column with each pick.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .quadratic_model import RIDGE


@dataclass(frozen=True, eq=False)
class Regression:
    """Regress one equation's violation on the library's terms, which are scaled to unit norm.

    Attributes
    ----------
    gram : (k, k) the terms' products with one another.
    slope : (k,) their products with the violation that the coefficients `theta` leave.
    theta : (k,) the present coefficients of the scaled terms.
    priority : (k,) a factor on what each term saves. A term that has none is never picked.
    """

    gram: Floats
    slope: Floats
    theta: Floats
    priority: Floats

    def pick_terms(self, kept: Ints, count: int) -> list[int]:
        """Pick up to `count` terms in turn, each saving the most squares times its priority.

        The model starts with only the `kept` terms. Unless there are none, the present terms that
        were not kept are not picked again, so that the picks are substitutes for them.
        """
        dropped = np.setdiff1d(np.flatnonzero(self.theta), kept)
        slope = self.slope + self.theta[dropped] @ self.gram[dropped]
        priority = self.priority.copy()
        if len(kept):
            priority[self.theta != 0] = 0.0
        n_picks = min(count, int(np.count_nonzero(priority)))

        factor = np.empty((0, len(slope)))
        # This is the squared norm that is left of each term, beyond those that have entered.
        left = np.ones(len(slope))
        picked = []
        for step in range(len(kept) + n_picks):
            if step < len(kept):
                term = kept[step]
            else:
                savings = priority * slope**2 / (left + RIDGE)
                term = np.argmax(np.where(priority > 0, savings, -1.0))
                picked.append(int(term))
            pivot = np.sqrt(left[term] + RIDGE)
            column = (self.gram[term] - factor[:, term] @ factor) / pivot
            # Rounding must not let a term that the others all but reproduce take more than is left.
            column = np.clip(column, -np.sqrt(left), np.sqrt(left))
            slope = slope - column * slope[term] / pivot
            left = np.maximum(left - column**2, 0.0)
            factor = np.vstack([factor, column])
            priority[term] = 0.0
        return picked
