"""Draw up a short list from a large library, so that only that list is priced exactly.

Each equation's violation is regressed on the terms, with the state held. At first that is a regression on the
smoothed data's slopes. After a solve the violation is the multiplier, so a term's product with it is the objective's
exact slope, and only the curvature is rough.
"""

import numpy as np

from .._arrays import Floats, Ints
from .._estimate.estimate import Estimate, Settings
from .._problem.coefficients import Knowledge
from .._problem.objective import Objective, State
from .prices import MOST_PRICED, linear_price, prices
from .subsets import RIDGE

# Forward selection picks this many for each equation. What it misses can enter in the next round.
PICKS = 8


def is_screened(settings: Settings) -> bool:
    return settings.alpha is None and settings.knowledge.candidates > MOST_PRICED


def most_columns(settings: Settings) -> int:
    """About the most coefficients that move, or are priced, at once."""
    knowledge = settings.knowledge
    if not is_screened(settings):
        return knowledge.candidates
    listed = 2 * PICKS * len(knowledge.known) + np.count_nonzero(knowledge.matrix.any(axis=0))
    return min(max(int(listed), MOST_PRICED), knowledge.candidates)


def shortlisted(estimate: Estimate) -> Knowledge:
    """What is known, with the candidates that are not on the list held at zero.

    It has the model's terms, the best substitute for each, and the next picks. It also has each state's own term and
    constant, which are common, and whatever an equality ties.
    """
    knowledge, coef, problem = estimate.settings.knowledge, estimate.point.coef, estimate.problem
    if not is_screened(estimate.settings):
        return knowledge
    basis, states = problem.basis, estimate.point.states
    price = prices(basis, linear_price(estimate))[: coef.size].reshape(coef.shape)
    listed = (coef != 0) | basis.own | (basis.degree == 0) | knowledge.matrix.any(axis=0).reshape(coef.shape)
    terms = problem.parts.map(Objective.terms, states)
    slopes = problem.parts.sum(_slopes, states, terms)
    for row, is_open in enumerate(np.isnan(knowledge.known)):
        if row < problem.grid.envelope.shape[1]:
            gram, size = _normalized(problem.parts.sum(_gram, terms, row))
        slope = np.where(size < np.inf, slopes[:, row], 0.0) / size
        appeal = (is_open & (size < np.inf) & (coef[row] == 0)) / price[row]
        present = np.flatnonzero(is_open & (coef[row] != 0))
        listed[row, _forward_selection(gram, slope, present, appeal, PICKS)] = True
        for term in present:
            without = slope + gram[term] * coef[row, term] * np.nan_to_num(size[term], posinf=0.0)
            listed[row, _forward_selection(gram, without, present[present != term], appeal, 1)] = True
    return knowledge.without(~listed)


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


def _forward_selection(gram: Floats, slope: Floats, present: Ints, appeal: Floats, picks: int) -> list[int]:
    """After the `present` terms, those in turn that save the most squares, times their `appeal`."""
    factor, left, appeal, picked = np.empty((0, len(slope))), np.ones(len(slope)), appeal.copy(), []
    for step in range(len(present) + min(picks, int(np.count_nonzero(appeal)))):
        if step < len(present):
            term = present[step]
        else:
            term = np.argmax(np.where(appeal > 0, appeal * slope**2 / (left + RIDGE), -1.0))
            picked.append(int(term))
        pivot = np.sqrt(left[term] + RIDGE)
        column = (gram[term] - factor[:, term] @ factor) / pivot
        # Rounding must not let a term that the others all but reproduce take more than there is.
        column = np.clip(column, -np.sqrt(left), np.sqrt(left))
        slope, left = slope - column * slope[term] / pivot, np.maximum(left - column**2, 0.0)
        factor, appeal[term] = np.vstack([factor, column]), 0.0
    return picked
