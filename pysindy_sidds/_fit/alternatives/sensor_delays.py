"""Let a delay between the sensors compete with model error, and with the false terms that would stand in for it."""

from contextlib import suppress

import numpy as np

from ..._arrays import Floats
from ..._estimate.estimate import Estimate
from ..._noise.diagnostics import measure_variance_inflation
from ..._noise.update_levels import update_noise
from ..._select.improve_terms import build_candidate_quadratic
from ..._select.prices import INTEGRATION_ERROR, linear_price, price_unknowns
from ..._select.score import CLEAR_EVIDENCE, score
from ..._select.subset_search import criterion
from ..continuation import tighten_again
from ..refit import fitted
from .linearize_delays import Delays


def aligned(estimate: Estimate) -> Estimate:
    """The inexact fit with delays, if they are worth their price and each is under a sampling step.

    With inputs, whose timing between samples is a convention, nothing is tried.
    """
    record, linear = estimate.problem.record, linear_price(estimate)
    delays = np.count_nonzero(record.counts) - 1
    if (
        estimate.exact
        or estimate.settings.model_error is not None
        or estimate.is_exhausted
        or record.u.size
        or not delays
    ):
        return estimate
    cost = CLEAR_EVIDENCE + measure_variance_inflation(estimate) * delays * np.log(
        record.counts.sum()
    )
    price = (
        (estimate.term_price or linear) / linear * price_unknowns(estimate.problem.basis, linear)
    )
    with suppress(np.linalg.LinAlgError):
        trial = _with_terms(estimate.with_own_budget(), price, cost)
        trial = trial and _with_delays(trial)
        if trial and score(estimate, price) - score(trial, price) > cost:
            return tighten_again(trial)
    return estimate


def _with_terms(estimate: Estimate, price: Floats, cost: float) -> Estimate | None:
    """The best terms when the delays are free; None unless a linearization says that they would save that `cost`."""
    free, shape = estimate.space.free, estimate.point.coef.shape
    quadratic, space, size = build_candidate_quadratic(
        estimate, price, lambda *at: Delays.linearized(*at).reduced
    )
    if estimate.term_price is None:
        saved = quadratic.count * np.log(estimate.point.objective / quadratic.least)
        return estimate if saved > cost else None
    quadratic.descend(quadratic.current)
    quadratic.explore(space.free // shape[1])
    best = quadratic.ranked()[0]
    if (
        criterion(estimate.point.objective, price[free].sum(), len(free), quadratic.count)
        - best.score
        < cost
    ):
        return None
    return estimate.with_unknowns(space.subspace(best.keep), space.vector(best.theta / size))


def _with_delays(estimate: Estimate) -> Estimate | None:
    """Two Gauss-Newton steps in the delays. None if they are too long, or no more than an integrator's error."""
    for _ in range(2):
        problem, rates = estimate.problem, estimate.problem.sampled_rates(estimate.point)
        change = Delays.linearized(estimate, estimate.space).step()
        delays = problem.delays + change
        shift = np.std(delays * rates, axis=0) / problem.spread
        if not (np.abs(delays).max() < problem.record.step and shift.max() > INTEGRATION_ERROR):
            return None
        estimate = update_noise(
            fitted(estimate.with_problem(delays=delays, y=problem.y + change * rates))
        )
    return fitted(estimate)
