"""Give the probabilities of the user's terms, when they were chosen about another origin.

An equation may be short about the data's mean, as for a temperature in kelvin, or about the user's
own zero. The search of `large_offsets.py` looks only for the first kind. Both kinds are weighed
here, and the data decide between them.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import expit

from .._arrays import Floats, Mask
from .._estimate.estimate import Estimate
from .._select.refit_subsets import Search
from .._select.term_probabilities import (
    TermProbabilities,
    sample_terms,
    weigh_subsets,
    weigh_under_each_prior,
)
from .._select.weigh_subsets import SubsetPosterior, choose_prior_widths
from .._solver.kkt.direct_back_end import compute_unit_sizes
from .large_offsets import Offsets

# About the user's zero, a term's own shape must make up this share of it, or rounding in the
# quadratic would hide that shape.
LEAST_OWN_SHARE = 1e-5
# Near a resting point, any equation is short about the mean, and the prior overcharges terms that
# cancel. So those that are short about zero keep at least this share of the probability.
LEAST_ZERO_SHARE = 0.1


def weigh_users_terms(
    offsets: Offsets, estimate: Estimate, chosen: Mask, known: Floats
) -> TermProbabilities:
    """Weigh sets of the user's terms, of which the `chosen` ones, (d, k), came from the `estimate`.

    `known` has the user's own known coefficients. The draws stay about the shifted origin.
    """
    chosen = chosen & (known != 0)
    priced, integrated = (
        _expand_sets(offsets, each, chosen, known) for each in weigh_under_each_prior(estimate)
    )
    # Only the integral can compare the two kinds.
    if estimate.searches and len(integrated.probabilities) > 1:
        with suppress(np.linalg.LinAlgError):
            about_zero = _weigh_about_zero(offsets, estimate, chosen, known)
            share = expit(about_zero.log_weight - integrated.log_weight)
            integrated = integrated.blend(about_zero, max(share, LEAST_ZERO_SHARE))
    return priced.blend(integrated, 0.5)


def _expand_sets(
    offsets: Offsets, shifted: TermProbabilities, chosen: Mask, known: Floats
) -> TermProbabilities:
    """Multiply out the `shifted` sets. A lower power that was found useless is left out of all."""
    expands = offsets.expansion != 0
    is_kept = (chosen | ~(shifted.chosen @ expands)) & (known != 0)
    sets = shifted.sets @ _repeat(expands, len(known)) @ sparse.diags_array(is_kept.ravel() * 1.0)
    return replace(shifted, chosen=chosen, sets=sparse.csr_array(sets > 0, dtype=float))


def _weigh_about_zero(
    offsets: Offsets, estimate: Estimate, chosen: Mask, known: Floats
) -> TermProbabilities:
    """Restate the estimate's search for the user's own terms, and weigh their subsets."""
    search = estimate.searches[0]
    old, free = search.quadratic, search.space.free
    inverse = _repeat(offsets.inverse, len(known))
    within = inverse[free][:, free].toarray() * search.size
    hessian = within @ old.hessian @ within.T
    size = compute_unit_sizes(hessian)
    if np.min(search.size / size) < LEAST_OWN_SHARE:
        raise np.linalg.LinAlgError("the terms are dependent to within rounding")

    # The quadratic is centred on the chosen terms. A term whose lower powers are not all on a
    # short list cannot be priced.
    coef = estimate.point.coef @ offsets.expansion
    is_unknown = np.isnan(known)
    move = -(coef * (is_unknown & ~chosen)).ravel()[free] @ within
    slope = old.gradient + old.hessian @ move
    is_priced = np.diff(inverse[free].indptr) == np.count_nonzero(within, axis=1)
    if np.count_nonzero(coef[is_unknown]) > np.count_nonzero(coef.ravel()[free[is_priced]]):
        raise np.linalg.LinAlgError("the short list lacks a lower power of a chosen term")
    quadratic = replace(
        old,
        hessian=hessian / np.outer(size, size),
        gradient=within @ slope / size,
        theta=(coef * chosen).ravel()[free] * size,
        value=old.value + float(move @ (old.gradient + slope)),
        prices=np.where(is_priced, old.prices, np.inf),
    )
    quadratic.descend(quadratic.current)
    quadratic.explore(estimate.layout.locate_coefficients(free)[0])

    space = replace(search.space, offset=np.nan_to_num(known).ravel())
    restated = Search(quadratic, space, size, search.inflation)
    shortest = space.vector(quadratic.ranked()[0].theta / size).reshape(coef.shape)
    widths = choose_prior_widths(estimate, shortest, offsets.inverse @ sample_terms(estimate))
    weighed = weigh_subsets(estimate, [SubsetPosterior.build(estimate, restated, widths)])
    return replace(weighed, draws=weighed.draws @ inverse)


def _repeat(matrix: Floats | Mask, equations: int) -> sparse.csr_array:
    """Return the block diagonal matrix that has `matrix` for every equation."""
    return sparse.csr_array(
        sparse.kron(sparse.eye_array(equations), sparse.csr_array(matrix), "csr")
    )
