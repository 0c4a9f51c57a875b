"""Check whether another choice of terms fits the data as well as the one that was made.

Each check returns a warning that names the terms and says what to try, or None.
`choose_warnings.py` lists them.
"""

import numpy as np

from .._arrays import Floats, Mask
from .._estimate.estimate import Estimate
from .._result import name_coefficient
from .._select.screening import is_screened, shortlist_candidates
from .._select.term_probabilities import TermProbabilities, sample_terms
from .._select.weigh_subsets import find_redundant_terms
from .advice import advise

# The choice of a term is doubtful if it is wrong with more than this probability. On random sparse
# systems, about one right model in eight then warns, and few wrong terms pass in silence.
DOUBTFUL_RISK = 0.25
# A term is dependent if the others reproduce all but this share of it along the trajectory.
DEPENDENT_SHARE = 2e-5
# This is added to the unit diagonal of the terms' Gram matrix, so that it can be inverted even if
# they are exactly dependent. It must be well under the square of `DEPENDENT_SHARE`.
GRAM_RIDGE = 1e-12
# A warning names this many coefficients, and only counts the rest, so that it stays readable.
MOST_NAMED = 4


def check_dependent_terms(estimate: Estimate, terms: TermProbabilities) -> str | None:
    """Warn if a doubtful term is a combination of others that its equation was allowed.

    If no search chose the terms, nothing decides between such combinations, and any term counts.
    Any term is a combination of enough others. So in a library that is large enough to be
    screened, only the linear terms and the shortlisted ones count.
    """
    suspects = _find_doubtful_terms(terms) if estimate.searches else estimate.point.coef != 0
    if not suspects.any():
        return None
    allowed = find_open_coefficients(estimate) & ~find_redundant_terms(estimate)
    if is_screened(estimate.settings):
        is_shortlisted = np.isnan(shortlist_candidates(estimate).known)
        allowed &= is_shortlisted | (estimate.problem.basis.degree <= 1)
    replaceable = _find_dependent_terms(estimate, allowed) & suspects & terms.chosen
    if not replaceable.any():
        return None
    shown = terms.inclusion if estimate.searches else None
    advice = advise(
        estimate.settings,
        "add runs from other starts",
        "drop a redundant state",
        "subtract the offset",
        ("support", "narrow the library with support"),
    )
    return (
        "The library's columns are dependent on this data, so other models fit as well: other "
        f"terms can stand in for {_name_coefficients(estimate, replaceable, shown)}. A conserved "
        f"quantity, a path that settles quickly or a large offset does this. {advice}"
    )


def _find_dependent_terms(estimate: Estimate, allowed: Mask) -> Mask:
    """Mark the `allowed` terms, (d, k), that the others of the same equation all but reproduce."""
    terms = sample_terms(estimate)
    terms = terms / np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), np.finfo(float).tiny)
    dependent = np.zeros_like(allowed)
    for equation, own in enumerate(allowed):
        gram = terms[own] @ terms[own].T + GRAM_RIDGE * np.eye(own.sum())
        # For terms of unit norm, this is 1 over the squared distance of each from the others' span.
        inverse_diagonal = np.abs(np.diag(np.linalg.inv(gram)))
        dependent[equation, own] = inverse_diagonal > DEPENDENT_SHARE**-2
    return dependent


def check_doubtful_terms(estimate: Estimate, terms: TermProbabilities) -> str | None:
    """Warn if the search kept a term that may well be false, or left out one that may be true."""
    doubtful = _find_doubtful_terms(terms)
    if not estimate.searches or not doubtful.any():
        return None
    groups = (("keeps", doubtful & terms.chosen), ("leaves out", doubtful & ~terms.chosen))
    clauses = [
        f"{verb} {_name_coefficients(estimate, marked, terms.inclusion)}"
        for verb, marked in groups
        if marked.any()
    ]
    advice = advise(
        estimate.settings,
        "add data",
        ("support", "rule a term out with support"),
        ("fixed", "give its value with fixed"),
    )
    return (
        f"The choice of terms is close, and other models fit as well: it {', and '.join(clauses)}. "
        f"The summary lists the rivals. {advice}"
    )


def _find_doubtful_terms(terms: TermProbabilities) -> Mask:
    """Mark the terms, (d, k), about which the choice may well be wrong."""
    return np.where(terms.chosen, 1 - terms.inclusion, terms.inclusion) > DOUBTFUL_RISK


def find_open_coefficients(estimate: Estimate) -> Mask:
    """Mark the coefficients, (d, k), that the user left for the fit to find."""
    layout = estimate.layout
    free = estimate.settings.knowledge.space().free
    return layout.get_coef(np.isin(np.arange(layout.size), free))


def _name_coefficients(estimate: Estimate, marked: Mask, inclusion: Floats | None) -> str:
    """List the `marked` coefficients, (d, k), for a message, with any `inclusion` probability."""
    states = estimate.settings.states
    terms = estimate.settings.terms
    names = [name_coefficient(states[i], terms[k]) for i, k in np.argwhere(marked)]
    if inclusion is not None:
        pairs = zip(names, inclusion[marked], strict=True)
        names = [f"{name} (probability {probability:.2f})" for name, probability in pairs]
    text = ", ".join(names[:MOST_NAMED])
    if len(names) > MOST_NAMED:
        text += f" and {len(names) - MOST_NAMED} more"
    return text
