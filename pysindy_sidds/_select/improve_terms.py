"""Choose terms: price every candidate from one linearization, then refit the best subsets."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from .._arrays import Floats
from .._constants import FALSE_ALARMS, RETRIES, ROUGH
from .._estimate.estimate import Estimate, RunnerUp
from .._solver.kkt.direct_back_end import Reduced, unit_sizes
from .._unknowns.space import Space
from .prices import cautious_factor, highest_factor, linear_price, price_unknowns
from .score import score
from .screening import shortlist_candidates
from .subset_search import Quadratic, Subset


def build_candidate_quadratic(
    estimate: Estimate,
    price: Floats,
    reduce: Callable[[Estimate, Space], Reduced] = Estimate.reduce,
) -> tuple[Quadratic, Space, Floats]:
    """The quadratic over the shortlisted candidates, in scaled coordinates; their space; and the scale."""
    knowledge, coef = shortlist_candidates(estimate), estimate.point.unknowns
    unconstrained = replace(
        knowledge, matrix=knowledge.matrix[:0], target=knowledge.target[:0]
    ).space()
    reduced = reduce(estimate, unconstrained)
    size = unit_sizes(reduced.hessian)
    priority = np.zeros(coef.size)
    priority[unconstrained.free] = np.abs(coef[unconstrained.free] * size - reduced.gradient / size)
    space = knowledge.space(priority + priority.max(initial=0.0) * (coef != 0))
    moving = np.searchsorted(unconstrained.free, space.columns)
    hessian, gradient = space.reduce(
        reduced.hessian[np.ix_(moving, moving)], reduced.gradient[moving]
    )
    size, problem = unit_sizes(hessian), estimate.problem
    hessian, limits, is_parameter = (
        hessian / np.outer(size, size),
        space.limits(),
        estimate.layout.is_parameter(space.free),
    )
    hessian[is_parameter, is_parameter] = (
        1.0  # That of a term which is not in the model has no curvature.
    )
    quadratic = Quadratic(
        hessian=hessian,
        gradient=gradient / size,
        theta=coef[space.free] * size,
        value=estimate.point.objective - reduced.gain,
        prices=price[space.free],
        count=problem.record.residual_dof,
        floor=problem.least_objective,
        forced=is_parameter,
        limits=limits and limits.scaled(size),
    )
    return quadratic, space, size


def bound_gain_from_terms(estimate: Estimate) -> float:
    """How far the score could fall if every candidate were added for nothing, as far as a linearization can tell."""
    quadratic = build_candidate_quadratic(estimate, np.zeros_like(estimate.point.unknowns))[0]
    return quadratic.count * float(np.log(max(estimate.point.objective / quadratic.least, 1.0)))


def improve_terms(
    estimate: Estimate, inflation: float = 1.0, cautious: bool = False
) -> tuple[Estimate, bool]:
    """A refitted estimate with terms that score better, and True; or the same terms with their runner-up.

    Prices are multiplied by `inflation`. If `cautious`, they also keep out what may be an integration error.
    """
    estimate, linear = _without_zeros(estimate), linear_price(estimate)
    price = estimate.discount * price_unknowns(estimate.problem.basis, linear)
    quadratic, space, size = build_candidate_quadratic(estimate, price)
    if cautious:
        inflation = max(inflation, cautious_factor(estimate, quadratic.least))
    inflation = min(inflation, highest_factor(estimate))
    estimate = replace(estimate, term_price=inflation * linear)
    if np.all(quadratic.forced):
        return estimate, False
    price, runners_up = inflation * price, []
    for variant in _variants(replace(quadratic, prices=price[space.free]), estimate, space):
        estimate, changed = _search(estimate, variant, space, size, price, inflation)
        if changed:
            return estimate, True
        runners_up += [estimate.runner_up] if estimate.runner_up else []
    return replace(
        estimate, runner_up=min(runners_up, key=lambda other: other.margin, default=None)
    ), False


def _without_zeros(estimate: Estimate) -> Estimate:
    """A coefficient that a bound holds at zero is not a term."""
    space, point = estimate.space, estimate.point
    keep = (point.unknowns[space.free] != 0) | estimate.layout.is_parameter(space.free)
    return (
        estimate
        if keep.all() or not space.inequalities
        else replace(estimate, space=space.subspace(keep))
    )


def _variants(quadratic: Quadratic, estimate: Estimate, space: Space) -> Iterator[Quadratic]:
    """The quadratics to search. A parameter that only candidates hold goes with them, which one quadratic cannot say.

    So first it moves while its terms stay; and then it stays, while a term that brings it in or takes it out has its
    price too.
    """
    basis = estimate.point.basis
    parameters = np.flatnonzero(quadratic.forced)
    if not len(parameters):
        yield quadratic
        return
    which = estimate.layout.locate_parameters(space.free)
    terms = estimate.layout.locate_coefficients(space.free)[1]
    reads = np.zeros((len(parameters), len(space.free)), dtype=bool)
    reads[:, : len(terms)] = basis.reads[which][:, terms]
    is_optional = reads.any(axis=1) & ~basis.written[which].any(axis=(1, 2))
    parameters, reads, current = parameters[is_optional], reads[is_optional], quadratic.current
    present = reads.any(axis=0) & current
    if present.any():
        yield replace(quadratic, forced=quadratic.forced | present, seen={}, _next={})
    if len(parameters):
        moves = ~np.isin(np.arange(len(current)), parameters)
        alone = reads & (np.sum(reads & current, axis=1, keepdims=True) == current)
        quadratic = replace(
            quadratic,
            hessian=quadratic.hessian * np.outer(moves, moves) + np.diag(~moves),
            gradient=quadratic.gradient * moves,
            prices=quadratic.prices * moves + quadratic.prices[parameters] @ alone,
        )
    yield quadratic


def _search(
    estimate: Estimate,
    quadratic: Quadratic,
    space: Space,
    size: Floats,
    price: Floats,
    inflation: float,
) -> tuple[Estimate, bool]:
    current, shape = quadratic.current, estimate.point.coef.shape
    nearest_minimum = quadratic.descend(current)
    here = quadratic.seen[current.tobytes()]
    if nearest_minimum is not here:
        estimate = replace(estimate, decisive=False)
    if not estimate.decisive or quadratic.incomplete(here):
        quadratic.explore(space.free // shape[1])
    quadratic.visit_neighbour()
    ranked = [subset for subset in quadratic.ranked() if subset.score < np.inf]

    def is_decisive(subset: Subset) -> bool:
        """Whether every rival that tighter equations could still prefer has all its terms."""
        near = takewhile(
            lambda other: other.score < subset.score - 2 * np.log(FALSE_ALARMS) * inflation, ranked
        )
        return not any((subset.keep & ~other.keep).any() for other in near)

    # Each subset's lead over the present one is predicted by the quadratic, and measured if that is worth a refit.
    best, most, runner_up = None, 0.0, None
    for subset in [subset for subset in ranked if subset is not here][:RETRIES]:
        unknowns, lead = space.vector(subset.theta / size), here.score - subset.score
        if lead > most + 1e-3:
            trial = estimate.with_unknowns(space.subspace(subset.keep), unknowns)
            trial = _without_zeros(trial.solve("select", tol=ROUGH * inflation))
            if not estimate.history:
                return replace(trial, decisive=is_decisive(subset)), True
            lead = score(estimate, price) - score(trial, price)
            if lead > most:
                best, most = replace(trial, decisive=is_decisive(subset)), lead
        if runner_up is None or -lead < runner_up.margin * inflation:
            runner_up = RunnerUp(estimate.point.basis.at(unknowns)[1] != 0, -lead / inflation)
    if best:
        return best, True
    return replace(estimate, runner_up=runner_up, decisive=is_decisive(here)), False
