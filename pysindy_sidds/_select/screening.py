"""Draw up a short list from a large library, so that only that list is priced exactly.

Each equation's violation is regressed on the terms, with the state held. At first that is a regression on the
smoothed data's slopes. After a solve the violation is the multiplier, so a term's product with it is the objective's
exact slope, and only the curvature is rough.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import comb

from .._arrays import Floats, Ints, Mask
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .._library.basis import Basis
from .._solver.objective import Objective, State
from .._unknowns.knowledge import Knowledge
from .prices import MOST_PRICED, linear_price, price_unknowns
from .subset_search import RIDGE

# Forward selection picks this many for each equation. What it misses can enter in the next round.
PICKS = 8


def is_screened(settings: Settings) -> bool:
    return settings.selector.searches and settings.knowledge.candidates > MOST_PRICED


def most_columns(settings: Settings) -> int:
    """About the most coefficients that move, or are priced, at once."""
    knowledge = settings.knowledge
    if not is_screened(settings):
        return knowledge.candidates
    listed = 4 * PICKS * len(knowledge.known) + np.count_nonzero(knowledge.matrix.any(axis=0))
    return min(max(int(listed), MOST_PRICED), knowledge.candidates)


def shortlist_candidates(estimate: Estimate) -> Knowledge:
    """What is known, with the candidates that are not on the list held at zero.

    It has the model's terms, each state's own term and constant, whatever an equality ties, and the `_candidates`.
    """
    knowledge, coef, problem = estimate.settings.knowledge, estimate.point.coef, estimate.problem
    if not is_screened(estimate.settings):
        return knowledge
    basis, states = problem.basis, estimate.point.states
    price = estimate.layout.get_coef(price_unknowns(basis, linear_price(estimate)))
    listed = (
        (coef != 0)
        | basis.own
        | (basis.degree == 0)
        | knowledge.matrix.any(axis=0).reshape(coef.shape)
    )
    terms = problem.parts.map(Objective.terms, states)
    slopes = problem.parts.sum(_slopes, states, terms)
    for row, is_open in enumerate(np.isnan(knowledge.known)):
        if row < problem.grid.envelope.shape[1]:
            gram, size = _normalized(problem.parts.sum(_gram, terms, row))
        is_open &= size < np.inf
        slope = np.where(is_open, slopes[:, row], 0.0) / size
        regression = _Regression(
            gram, slope, np.where(is_open, size, 0.0) * coef[row], is_open / price[row]
        )
        listed[row, _candidates(regression, basis, row)] = True
    return knowledge.without(~listed)


@dataclass(frozen=True, eq=False)
class _Regression:
    """That of one equation, on terms of unit size.

    `slope` holds their products with what the coefficients `theta` leave. What a term saves counts times its
    `priority`, and one that has none is never picked.
    """

    gram: Floats
    slope: Floats
    theta: Floats
    priority: Floats

    def picks(self, kept: Ints, count: int) -> list[int]:
        """With only the `kept` terms in the model, those in turn that save the most squares, times their priority."""
        dropped = np.setdiff1d(np.flatnonzero(self.theta), kept)
        slope, priority = (
            self.slope + self.theta[dropped] @ self.gram[dropped],
            self.priority.copy(),
        )
        if len(kept):
            priority[self.theta != 0] = 0.0
        factor, left, picked = np.empty((0, len(slope))), np.ones(len(slope)), []
        for step in range(len(kept) + min(count, int(np.count_nonzero(priority)))):
            if step < len(kept):
                term = kept[step]
            else:
                term = np.argmax(np.where(priority > 0, priority * slope**2 / (left + RIDGE), -1.0))
                picked.append(int(term))
            pivot = np.sqrt(left[term] + RIDGE)
            column = (self.gram[term] - factor[:, term] @ factor) / pivot
            # Rounding must not let a term that the others all but reproduce take more than there is.
            column = np.clip(column, -np.sqrt(left), np.sqrt(left))
            slope, left = slope - column * slope[term] / pivot, np.maximum(left - column**2, 0.0)
            factor, priority[term] = np.vstack([factor, column]), 0.0
        return picked


def _candidates(regression: _Regression, basis: Basis, state: int) -> list[int]:
    """The picks from nothing and from the model, a substitute for each of its terms, and the simplest terms.

    Terms that help only together, as x and x³ do near a limit cycle, are never picked one by one. But they are simple
    in the variables that the first picks read. The longer the equation has grown without them, the more are listed.
    """
    present = np.flatnonzero(regression.theta)
    first = regression.picks(present[:0], PICKS)
    substitutes = [
        pick for term in present for pick in regression.picks(present[present != term], 1)
    ]
    variables = [state, *np.nonzero(basis.variables[first])[1]]
    simplest = _by_simplicity(basis, variables, regression.priority > 0)[
        : max(2 * PICKS, 4 * len(present))
    ]
    return [*first, *regression.picks(present, PICKS), *substitutes, *simplest]


def _by_simplicity(basis: Basis, variables: list[int], is_open: Mask) -> Ints:
    """The open terms, by the rank of their last variable times the count of monomials up to that rank and degree."""
    order = list(dict.fromkeys([*variables, *range(basis.variables.shape[1])]))
    rank = np.max(basis.variables[is_open][:, order] * np.arange(1, len(order) + 1), axis=1)
    return np.flatnonzero(is_open)[
        np.argsort(rank * comb(rank + basis.degree[is_open], rank), kind="stable")
    ]


def _weights(objective: Objective) -> Floats:
    """(n, 1 or d) W, but for each equation's own factor. Equations share a column unless the noise's size varies."""
    return objective.grid.row_weight[:, None] / objective.grid.envelope**2


def _slopes(objective: Objective, state: State, terms: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return terms @ (_weights(objective) * state.h)


def _gram(objective: Objective, terms: Floats, row: int) -> Floats:
    weighted = np.where(np.isfinite(terms), terms, np.nan) * np.sqrt(_weights(objective)[:, row])
    return weighted @ weighted.T


def _normalized(gram: Floats) -> tuple[Floats, Floats]:
    """With a unit diagonal, and the terms' sizes. One that is zero, or undefined somewhere, has an infinite size."""
    size = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    return np.nan_to_num(gram / size / size[:, None], copy=False), size
