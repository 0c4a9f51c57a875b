"""Draw up a short list from a large library, so that only that list is priced exactly.

Each equation's violation is regressed on the terms, with the state held. At first that is a
regression on the smoothed data's slopes. After a solve the violation is the multiplier, so a term's
product with it is the objective's exact slope, and only the curvature is rough.

`improve_terms.py` asks for a new list in every round. `forward_selection.py` makes the picks.
"""

import numpy as np
from scipy.special import comb

from .._arrays import Floats, Ints, Mask
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .._library.basis import Basis
from .._solver.objective import Objective, State
from .._unknowns.prior_knowledge import Knowledge
from .forward_selection import Regression
from .prices import MOST_PRICED, linear_price, price_unknowns

# Forward selection picks this many for each equation. What it misses can enter in the next round.
PICKS = 8
# At least this many of the simplest terms are listed too, or this many for each term in the
# equation: the longer it has grown without them, the more are tried.
FEWEST_SIMPLE_TERMS = 2 * PICKS
SIMPLE_TERMS_PER_TERM = 4
# An equation's list is about this long: two rounds of picks, and the simplest terms.
LISTED_PER_EQUATION = 2 * PICKS + FEWEST_SIMPLE_TERMS


def is_screened(settings: Settings) -> bool:
    """Tell whether the fit searches among more candidates than it can price."""
    return settings.selector.searches and settings.knowledge.candidates > MOST_PRICED


def most_columns(settings: Settings) -> int:
    """Estimate the most coefficients that move, or are priced, at once."""
    knowledge = settings.knowledge
    if not is_screened(settings):
        return knowledge.candidates
    n_tied = int(np.count_nonzero(knowledge.matrix.any(axis=0)))
    n_listed = LISTED_PER_EQUATION * knowledge.layout.equations + n_tied
    return min(max(n_listed, MOST_PRICED), knowledge.candidates)


def shortlist_candidates(estimate: Estimate) -> Knowledge:
    """Return what the user knows, with the candidates that are not on the short list held at zero.

    The list has the model's terms, each state's own term and constant, whatever an equality ties,
    and the picks of `_pick_candidates`.
    """
    knowledge = estimate.settings.knowledge
    if not is_screened(estimate.settings):
        return knowledge
    problem = estimate.problem
    basis = problem.basis
    coef = estimate.point.coef
    price = estimate.layout.get_coef(price_unknowns(basis, linear_price(estimate)))
    is_tied = estimate.layout.get_coef(knowledge.matrix.any(axis=0))
    listed = (coef != 0) | basis.own | (basis.degree == 0) | is_tied

    terms = problem.parts.map(Objective.terms, estimate.point.states)
    slopes = problem.parts.sum(_compute_slopes, estimate.point.states, terms)
    has_own_weights = problem.grid.envelope.shape[1] > 1
    for equation, is_unknown in enumerate(np.isnan(knowledge.known)):
        if equation == 0 or has_own_weights:
            gram, size = _normalize_gram(problem.parts.sum(_compute_gram, terms, equation))
        is_open = is_unknown & (size < np.inf)
        regression = Regression(
            gram,
            slope=np.where(is_open, slopes[:, equation], 0.0) / size,
            theta=np.where(is_open, size, 0.0) * coef[equation],
            priority=np.where(is_open, 1.0, 0.0) / price[equation],
        )
        listed[equation, _pick_candidates(regression, basis, equation)] = True
    return knowledge.without(~listed)


def _pick_candidates(regression: Regression, basis: Basis, equation: int) -> list[int]:
    """Pick the terms that are worth pricing in one `equation`.

    They are the picks from no terms and from the model, a substitute for each of the model's terms,
    and the simplest terms. Terms that help only together, as x and x³ do near a limit cycle, are
    never picked one by one. But they are simple in the variables that the first picks read.
    """
    present = np.flatnonzero(regression.theta)
    from_nothing = regression.pick_terms(np.empty(0, dtype=int), PICKS)
    from_model = regression.pick_terms(present, PICKS)
    substitutes = []
    for term in present:
        substitutes += regression.pick_terms(present[present != term], 1)

    _, variables_read = np.nonzero(basis.variables[from_nothing])
    simplest = _sort_by_simplicity(basis, [equation, *variables_read], regression.priority > 0)
    n_simple = max(FEWEST_SIMPLE_TERMS, SIMPLE_TERMS_PER_TERM * len(present))
    return [*from_nothing, *from_model, *substitutes, *simplest[:n_simple]]


def _sort_by_simplicity(basis: Basis, variables: list[int], is_open: Mask) -> Ints:
    """Sort the open terms, simplest first, with the given `variables` ranked before all others.

    A term's complexity is the rank of its last variable, times the count of monomials up to that
    rank and the term's degree.
    """
    n_variables = basis.variables.shape[1]
    order = list(dict.fromkeys([*variables, *range(n_variables)]))
    ranks_read = np.where(basis.variables[is_open][:, order], np.arange(1, n_variables + 1), 0)
    rank = ranks_read.max(axis=1)
    complexity = rank * comb(rank + basis.degree[is_open], rank)
    return np.flatnonzero(is_open)[np.argsort(complexity, kind="stable")]


def _compute_weights(objective: Objective) -> Floats:
    """Return the weights W of the violation, (n, 1) or (n, d), but for each equation's own factor.

    The equations share a column unless the noise's size varies.
    """
    return objective.grid.row_weight[:, None] / objective.grid.envelope**2


def _compute_slopes(objective: Objective, state: State, terms: Floats) -> Floats:
    """Return the products, (k, d), of one worker's `terms` with each equation's violation."""
    with np.errstate(all="ignore"):
        return terms @ (_compute_weights(objective) * state.h)


def _compute_gram(objective: Objective, terms: Floats, equation: int) -> Floats:
    """Return the products, (k, k), of one worker's `terms` in the weights of one `equation`."""
    root_weights = np.sqrt(_compute_weights(objective)[:, equation])
    weighted = np.where(np.isfinite(terms), terms, np.nan) * root_weights
    return weighted @ weighted.T


def _normalize_gram(gram: Floats) -> tuple[Floats, Floats]:
    """Scale a Gram matrix to a unit diagonal, and return it with the terms' sizes.

    A term that is zero, or undefined somewhere, gets an infinite size.
    """
    size = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    return np.nan_to_num(gram / size / size[:, None], copy=False), size
