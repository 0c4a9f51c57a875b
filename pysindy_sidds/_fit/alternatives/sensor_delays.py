"""Let a delay between the sensors compete with the model error, or the terms, that it would cause.

A logger that reads its channels in turn stamps them all with one time. A delay of under a sampling
step is undone to first order: the measurements are moved by the delay times the fitted rates.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Floats
from ..._estimate.estimate import Estimate
from ..._noise.diagnostics import measure_variance_inflation
from ..._noise.update_levels import update_noise
from ..._select.compare_fits import CLEAR_EVIDENCE, score
from ..._select.criterion import criterion
from ..._select.improve_terms import build_candidate_quadratic
from ..._select.prices import INTEGRATION_ERROR, linear_price, price_unknowns
from ..._solver.kkt.direct_back_end import Reduced
from ..._unknowns.space import Space
from ..continuation import tighten_again
from ..refit import solve_roughly
from .alternative import Alternative
from .linearize_delays import DelayQuadratic

# Gauss-Newton steps in the delays. The problem is all but linear in them.
DELAY_STEPS = 2


class SensorDelays(Alternative[None]):
    """Give each measured state but the first a delay, if an inexact fit gains clearly by that.

    With inputs, whose timing between samples is a convention, nothing is tried.
    """

    def propose(self, estimate: Estimate) -> list[None]:
        record = estimate.problem.record
        is_open = not estimate.exact and estimate.settings.model_error is None
        has_sensors = np.count_nonzero(record.counts) > 1 and not record.u.size
        return [None] if is_open and has_sensors and not estimate.is_exhausted else []

    def refit(self, best: Estimate, change: None) -> Estimate | None:
        trial = _choose_terms_with_delays(best.with_own_budget())
        return trial and _fit_delays(trial)

    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        price = _price_terms(best)
        return score(best, price) - score(trial, price) > _price_delays(best)

    def adopt(self, trial: Estimate, change: None) -> Estimate:
        return tighten_again(trial)


def _price_delays(estimate: Estimate) -> float:
    """Return what the delays must save: clear evidence, and BIC's price for each."""
    counts = estimate.problem.record.counts
    delays = np.count_nonzero(counts) - 1
    return CLEAR_EVIDENCE + measure_variance_inflation(estimate) * delays * np.log(counts.sum())


def _price_terms(estimate: Estimate) -> Floats:
    """Return the prices of the unknowns, as inflated as they were in the last choice of terms."""
    linear = linear_price(estimate)
    inflation = (estimate.term_price or linear) / linear
    return inflation * price_unknowns(estimate.problem.basis, linear)


def _choose_terms_with_delays(estimate: Estimate) -> Estimate | None:
    """Choose the terms with the delays free; None if, linearized, they do not repay their price."""
    price = _price_terms(estimate)
    cost = _price_delays(estimate)
    objective = estimate.point.objective

    def eliminate_delays(at: Estimate, space: Space) -> Reduced:
        return DelayQuadratic.build(at, space).eliminate_delays()

    quadratic, space, size = build_candidate_quadratic(estimate, price, eliminate_delays)
    if estimate.term_price is None:
        saved = quadratic.count * np.log(objective / quadratic.least)
        return estimate if saved > cost else None
    quadratic.descend(quadratic.current)
    quadratic.explore(space.free // estimate.layout.terms)
    best = quadratic.ranked()[0]
    free = estimate.space.free
    if criterion(objective, price[free].sum(), len(free), quadratic.count) - best.score < cost:
        return None
    return estimate.with_unknowns(space.subspace(best.keep), space.vector(best.theta / size))


def _fit_delays(estimate: Estimate) -> Estimate | None:
    """Fit the delays; None if one exceeds a sampling step, or all are an integrator's error."""
    for _ in range(DELAY_STEPS):
        problem = estimate.problem
        rates = problem.sampled_rates(estimate.point)
        change = DelayQuadratic.build(estimate, estimate.space).solve_for_delays()
        delays = problem.delays + change
        shift = np.std(delays * rates, axis=0) / problem.spread
        if not (np.abs(delays).max() < problem.record.step and shift.max() > INTEGRATION_ERROR):
            return None
        corrected = estimate.with_problem(delays=delays, y=problem.y + change * rates)
        estimate = update_noise(solve_roughly(corrected))
    return solve_roughly(estimate)
