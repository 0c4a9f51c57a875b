"""Choose terms: price every candidate from one linearization, then refit the best subsets."""

from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np

from .._arrays import Floats
from .._estimate.estimate import Estimate, RunnerUp
from .._problem.coefficients import Space
from .._solver.direct import Reduced, unit_sizes
from .prices import cautious_factor, highest_factor, linear_price, prices, score
from .subsets import Quadratic, Subset

# A lead of this much in score is rarely overturned by tighter equations: the odds are 400 to 1.
SAFE_MARGIN = 12.0
REFITS = 3
REFIT_TOLERANCE = 0.1


def candidate_quadratic(
    estimate: Estimate, price: Floats, reduce: Callable[[Estimate, Space], Reduced] = Estimate.reduced
) -> tuple[Quadratic, Space, Floats]:
    """The quadratic over every candidate, in scaled parameters; their space; and the scale."""
    knowledge, coef = estimate.settings.knowledge, estimate.point.coef.ravel()
    unconstrained = replace(knowledge, matrix=knowledge.matrix[:0], target=knowledge.target[:0]).space()
    reduced = reduce(estimate, unconstrained)
    size = unit_sizes(reduced.hessian)
    priority = np.zeros(coef.size)
    priority[unconstrained.free] = np.abs(coef[unconstrained.free] * size - reduced.gradient / size)
    space = knowledge.space(priority + priority.max(initial=0.0) * (coef != 0))
    moving = np.searchsorted(unconstrained.free, space.columns)
    hessian, gradient = space.reduce(reduced.hessian[np.ix_(moving, moving)], reduced.gradient[moving])
    size, problem = unit_sizes(hessian), estimate.problem
    quadratic = Quadratic(
        hessian=hessian / np.outer(size, size),
        gradient=gradient / size,
        theta=coef[space.free] * size,
        value=estimate.point.objective - reduced.gain,
        prices=price[space.free],
        count=problem.record.residual_dof,
        floor=problem.least_objective,
    )
    return quadratic, space, size


def greatest_gain(estimate: Estimate) -> float:
    """How far the score could fall if every candidate were added for nothing, as far as a linearization can tell."""
    quadratic = candidate_quadratic(estimate, np.zeros(estimate.point.coef.size))[0]
    return quadratic.count * float(np.log(max(estimate.point.objective / quadratic.least, 1.0)))


def improve_terms(estimate: Estimate, inflation: float = 1.0, cautious: bool = False) -> tuple[Estimate, bool]:
    """A refitted estimate with terms that score better, and True; or the same terms with their runner-up.

    Prices are multiplied by `inflation`. If `cautious`, they also keep out what may be an integration error.
    """
    linear, shape = linear_price(estimate), estimate.point.coef.shape
    price = estimate.discount * prices(estimate.problem.basis, linear)
    quadratic, space, size = candidate_quadratic(estimate, price)
    if cautious:
        inflation = max(inflation, cautious_factor(estimate, quadratic.least))
    inflation = min(inflation, highest_factor(estimate))
    estimate = replace(estimate, term_price=inflation * linear)
    if not len(space.free):
        return estimate, False
    price = inflation * price
    quadratic = replace(quadratic, prices=price[space.free])
    current = quadratic.theta != 0
    if quadratic.descend(current) is not (here := quadratic.seen[current.tobytes()]):
        estimate = replace(estimate, decisive=False)
    if not estimate.decisive or quadratic.incomplete(here):
        quadratic.explore(space.free // shape[1])
    quadratic.visit_neighbour()
    ranked = quadratic.ranked()

    def is_decisive(subset: Subset) -> bool:
        near = takewhile(lambda other: other.score < subset.score + SAFE_MARGIN * inflation, ranked)
        return not any((subset.keep & ~other.keep).any() for other in near)

    # Each subset's lead over the present one is predicted by the quadratic, and measured if that is worth a refit.
    best, most, runner_up = None, 0.0, None
    for subset in [subset for subset in ranked if subset is not here][:REFITS]:
        coef, lead = space.vector(subset.theta / size).reshape(shape), here.score - subset.score
        if lead > most + 1e-3:
            trial = estimate.moved(space.subspace(subset.keep), coef).solved("select", tol=REFIT_TOLERANCE * inflation)
            if not estimate.history:
                return replace(trial, decisive=is_decisive(subset)), True
            lead = score(estimate, price) - score(trial, price)
            if lead > most:
                best, most = replace(trial, decisive=is_decisive(subset)), lead
        if runner_up is None or -lead < runner_up.margin * inflation:
            runner_up = RunnerUp(coef != 0, -lead / inflation)
    if best:
        return best, True
    return replace(estimate, runner_up=runner_up, decisive=is_decisive(here)), False
