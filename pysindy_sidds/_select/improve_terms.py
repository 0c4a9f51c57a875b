"""Run one round of the choice of terms: price every candidate, then refit the best subsets.

1. `screening.py` shortlists the candidates, if the library is large.
2. One linearization gives the objective as a quadratic in all of them.
3. `optional_parameters.py` adapts that quadratic, if some candidates hold parameters.
4. `subset_search.py` finds the best subsets on it.
5. `refit_subsets.py` fits those to the data, and keeps one that truly scores better.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._estimate.estimate import Estimate
from .._solver.kkt.direct_back_end import Reduced, compute_unit_sizes
from .._unknowns.space import Space
from .optional_parameters import adapt_to_optional_parameters
from .prices import compute_cautious_factor, compute_highest_factor, linear_price, price_unknowns
from .refit_subsets import Search, drop_zero_coefficients, search_and_refit
from .screening import shortlist_candidates
from .subset_search import Quadratic


def improve_terms(
    estimate: Estimate, inflation: float = 1.0, cautious: bool = False
) -> tuple[Estimate, bool]:
    """Look for terms that score better than the present ones, and tell whether any were found.

    If so, the estimate has been refitted with them. If not, it has the same terms, and keeps the
    searches. Prices are multiplied by `inflation`. If `cautious`, they also keep out what may be
    an integration error.
    """
    linear = linear_price(estimate)
    estimate = drop_zero_coefficients(estimate)
    price = estimate.discount * price_unknowns(estimate.problem.basis, linear)
    quadratic, space, size = build_candidate_quadratic(estimate, price)

    if cautious:
        inflation = max(inflation, compute_cautious_factor(estimate, quadratic.least))
    inflation = min(inflation, compute_highest_factor(estimate))
    estimate = replace(estimate, term_price=inflation * linear, searches=())
    if np.all(quadratic.forced):
        return estimate, False
    price = inflation * price
    quadratic = replace(quadratic, prices=price[space.free])

    for variant in adapt_to_optional_parameters(quadratic, estimate.point.basis, space):
        estimate, changed = search_and_refit(
            estimate, Search(variant, space, size, inflation), price
        )
        if changed:
            return estimate, True
    return estimate, False


def bound_gain_from_terms(estimate: Estimate) -> float:
    """Return how far the score could fall if every candidate were added for nothing.

    The bound holds as far as a linearization can tell.
    """
    quadratic, _, _ = build_candidate_quadratic(estimate, np.zeros(estimate.layout.size))
    return quadratic.count * float(np.log(max(estimate.point.objective / quadratic.least, 1.0)))


def build_candidate_quadratic(
    estimate: Estimate,
    price: Floats,
    reduce: Callable[[Estimate, Space], Reduced] = Estimate.reduce,
) -> tuple[Quadratic, Space, Floats]:
    """Model the objective as a quadratic in the shortlisted candidates and the parameters.

    `price` is that of each unknown. `reduce` minimizes the state out of the linearized objective,
    and a caller may minimize out more.

    Return the quadratic, the space of its coordinates, and their sizes. The quadratic's `theta` is
    the space's coordinates times those sizes, which gives the Hessian a unit diagonal.
    """
    problem = estimate.problem
    unknowns = estimate.point.unknowns
    knowledge = shortlist_candidates(estimate)
    # The equalities come in afterward, since the linearization says what to solve each one for.
    untied = replace(knowledge, matrix=knowledge.matrix[:0], target=knowledge.target[:0]).space()
    reduced = reduce(estimate, untied)
    space = knowledge.space(_rank_by_promise(unknowns, untied, reduced))
    moving = np.searchsorted(untied.free, space.columns)
    hessian, gradient = space.reduce(
        reduced.hessian[np.ix_(moving, moving)], reduced.gradient[moving]
    )

    size = compute_unit_sizes(hessian)
    hessian = hessian / np.outer(size, size)
    is_parameter = estimate.layout.is_parameter(space.free)
    # The parameter of a term that is not in the model has no curvature, so its diagonal is set too.
    hessian[is_parameter, is_parameter] = 1.0
    limits = space.reduce_inequalities()
    quadratic = Quadratic(
        hessian=hessian,
        gradient=gradient / size,
        theta=unknowns[space.free] * size,
        value=estimate.point.objective - reduced.gain,
        prices=price[space.free],
        count=problem.record.residual_dof,
        floor=problem.least_objective,
        forced=is_parameter,
        limits=None if limits is None else limits.rescale(size),
    )
    return quadratic, space, size


def _rank_by_promise(unknowns: Floats, space: Space, reduced: Reduced) -> Floats:
    """Give each of the `unknowns` a priority that is higher the likelier it is to be kept.

    An equality is solved for its unknown of highest priority, which cannot then be dropped alone.
    Those in the model come first. Otherwise the priority is the scaled size that an unknown would
    have if it alone were fitted.
    """
    size = compute_unit_sizes(reduced.hessian)
    priority = np.zeros(len(unknowns))
    priority[space.free] = np.abs(unknowns[space.free] * size - reduced.gradient / size)
    priority[unknowns != 0] += priority.max(initial=0.0)
    return priority
