"""Check whether another choice of terms fits the data as well as the one that was made.

Each check returns a warning that names the terms and says what to try, or None.
`choose_warnings.py` lists them.
"""

import math

import numpy as np

from .._arrays import Mask
from .._estimate.estimate import Estimate
from .._result import name_coefficient
from .._select.screening import is_screened, shortlist_candidates
from .._select.subset_search import CLOSE_SCORE

# A term is dependent if the others reproduce all but this share of it along the trajectory.
DEPENDENT_SHARE = 2e-5
# This is added to the unit diagonal of the terms' Gram matrix, so that it can be inverted even if
# they are exactly dependent. It must be well under the square of `DEPENDENT_SHARE`.
GRAM_RIDGE = 1e-12
# Terms are compared at no more than this many points, which bounds the time on a long record.
MOST_COMPARED_POINTS = 10_000
# A warning names this many coefficients, and only counts the rest, so that it stays readable.
MOST_NAMED = 4


def check_dependent_terms(estimate: Estimate) -> str | None:
    """Warn if a term of the model is a combination of others that its equation was allowed.

    Any term is a combination of enough others. So in a library that is large enough to be
    screened, only the linear terms and the shortlisted ones count.
    """
    allowed = find_open_coefficients(estimate)
    if is_screened(estimate.settings):
        is_shortlisted = np.isnan(shortlist_candidates(estimate).known)
        allowed &= is_shortlisted | (estimate.problem.basis.degree <= 1)
    replaceable = _find_dependent_terms(estimate, allowed) & (estimate.point.coef != 0)
    if not replaceable.any():
        return None
    return (
        "The library's columns are dependent on this data, so other models fit as well: other "
        f"terms can stand in for {_name_coefficients(estimate, replaceable)}. A conserved "
        "quantity, a path that settles quickly or a large offset does this. Add runs from other "
        "starts, drop a redundant state, subtract the offset, or narrow the library with support."
    )


def _find_dependent_terms(estimate: Estimate, allowed: Mask) -> Mask:
    """Mark the `allowed` terms, (d, k), that the others of the same equation all but reproduce."""
    nodes = thin_points(len(estimate.point.z))
    terms = np.nan_to_num(estimate.problem.terms(estimate.point)[:, nodes])
    terms = terms / np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), np.finfo(float).tiny)
    dependent = np.zeros_like(allowed)
    for equation, own in enumerate(allowed):
        gram = terms[own] @ terms[own].T + GRAM_RIDGE * np.eye(own.sum())
        # For terms of unit norm, this is 1 over the squared distance of each from the others' span.
        inverse_diagonal = np.abs(np.diag(np.linalg.inv(gram)))
        dependent[equation, own] = inverse_diagonal > DEPENDENT_SHARE**-2
    return dependent


def check_close_choice(estimate: Estimate) -> str | None:
    """Warn if the search found another set of terms that scores nearly as well."""
    if estimate.runner_up is None or estimate.runner_up.margin > CLOSE_SCORE:
        return None
    chosen = estimate.point.coef != 0
    rival = estimate.runner_up.terms
    changes = [
        f"{word} {_name_coefficients(estimate, terms)}"
        for word, terms in (("without", chosen & ~rival), ("with", rival & ~chosen))
        if terms.any()
    ]
    return (
        "The choice of terms is close, and other models fit as well: for one, the model "
        f"{' and '.join(changes)}. Add data, or settle it with support or fixed."
    )


def find_open_coefficients(estimate: Estimate) -> Mask:
    """Mark the coefficients, (d, k), that the user left for the fit to find."""
    layout = estimate.layout
    free = estimate.settings.knowledge.space().free
    return layout.get_coef(np.isin(np.arange(layout.size), free))


def thin_points(count: int) -> slice:
    """Pick evenly from `count` points, so that at most `MOST_COMPARED_POINTS` are left."""
    return slice(None, None, math.ceil(count / MOST_COMPARED_POINTS))


def _name_coefficients(estimate: Estimate, marked: Mask) -> str:
    """List the `marked` coefficients, (d, k), by term and equation, for a message."""
    states = estimate.settings.states
    terms = estimate.settings.terms
    names = [name_coefficient(states[i], terms[k]) for i, k in np.argwhere(marked)]
    text = ", ".join(names[:MOST_NAMED])
    if len(names) > MOST_NAMED:
        text += f" and {len(names) - MOST_NAMED} more"
    return text
