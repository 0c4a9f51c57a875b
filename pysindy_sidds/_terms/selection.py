"""Choose terms: price every candidate from one linearization, then refit the best subsets."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from .._arrays import Floats
from .._estimate.estimate import Estimate, RunnerUp
from .._problem.basis import Basis
from .._problem.coefficients import Space
from .._solver.direct import unit_sizes
from .subsets import Quadratic, Subset, criterion

# Added to a term's price for each degree past the first. There are many more terms of high
# degree, and without this one of them replaces a true linear term by chance.
DEGREE_PRICE = 5.0
# Among terms of low degree, a state's own growth or decay is commoner than a link to another
# state, and a constant is rarer. In the textbook benchmark, twice the log odds are 1.3 and 3.3.
OWN_DISCOUNT = 1.5
CONSTANT_PRICE = 2.0
# A lead of this much in score is rarely overturned by tighter equations: the odds are 400 to 1.
SAFE_MARGIN = 12.0
REFITS = 3
REFIT_TOLERANCE = 0.1
# However inexact the model, a linear term that removes this share of the objective is worth its price.
HIGHEST_PRICE = 0.1


def linear_price(estimate: Estimate) -> float:
    """log(N SNR): the χ² that a linear term must save. It does not depend on units.

    Data that barely varies beyond its noise is searched in vain more often than not, so
    there the price also counts the candidates, among which one may fit by chance.
    """
    problem, record = estimate.problem, estimate.problem.record
    values = record.counts.sum()
    snr = max(record.weights.sum(axis=0) @ (problem.spread / problem.noise) ** 2 / estimate.unit / values, 1.0)
    return float(np.log(values * snr) + 2 * np.log(estimate.point.coef.size) * max(2 - snr, 0))


def prices(basis: Basis, linear: float) -> Floats:
    """The price of each entry of the flat coefficients."""
    extra = np.where(basis.degree, DEGREE_PRICE * (basis.degree - 1), CONSTANT_PRICE)
    return (linear + extra - OWN_DISCOUNT * basis.own).ravel()


def score(estimate: Estimate, price: Floats) -> float:
    """What the choice of terms minimizes."""
    value = max(estimate.point.objective, estimate.problem.least_objective)
    free = estimate.space.free
    return float(criterion(value, price[free].sum(), len(free), estimate.problem.record.residual_dof))


def candidate_quadratic(estimate: Estimate, price: Floats) -> tuple[Quadratic, Space, Floats, float]:
    """The quadratic over every candidate, in scaled parameters; their space; the scale; and log det H."""
    knowledge, coef = estimate.settings.knowledge, estimate.point.coef.ravel()
    unconstrained = replace(knowledge, matrix=knowledge.matrix[:0], target=knowledge.target[:0]).space()
    reduced = estimate.reduced(unconstrained)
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
    return quadratic, space, size, reduced.logdet


def improve_terms(estimate: Estimate, inflation: float = 1.0) -> tuple[Estimate, bool]:
    """A refitted estimate with terms that score better, and True; or the same terms with their runner-up."""
    linear, shape = linear_price(estimate), estimate.point.coef.shape
    inflation = min(inflation, max(3.0, HIGHEST_PRICE * estimate.problem.record.residual_dof / linear))
    estimate = replace(estimate, term_price=inflation * linear)
    price = inflation * prices(estimate.problem.basis, linear)
    quadratic, space, size, logdet = candidate_quadratic(estimate, price)
    if not len(space.free):
        return estimate, False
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

    best, least, runner_up = None, min(score(estimate, price), here.score), None
    for subset in [subset for subset in ranked if subset is not here][:REFITS]:
        coef, achieved = space.vector(subset.theta / size).reshape(shape), subset.score
        if achieved < least - 1e-3:
            trial = estimate.moved(space.subspace(subset.keep), coef).solved("select", tol=REFIT_TOLERANCE * inflation)
            if (achieved := score(trial, price)) < (least if best or estimate.history else np.inf):
                best, least = replace(trial, decisive=is_decisive(subset)), achieved
        if runner_up is None or achieved - here.score < runner_up.margin * inflation:
            runner_up = RunnerUp(coef != 0, (achieved - here.score) / inflation)
    return (
        (best, True)
        if best
        else (replace(estimate, runner_up=runner_up, decisive=is_decisive(here), logdet=logdet), False)
    )
