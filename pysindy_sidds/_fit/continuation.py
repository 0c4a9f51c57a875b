"""Tighten the equations stage by stage, settling terms, noise and grid on the way."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._constants import STAGE_FACTOR
from .._dynamics.model_error import equality_tau
from .._estimate.estimate import Estimate
from .._noise.diagnostics import measure_variance_inflation
from .judge_stage import tested_stage, with_model_error
from .refit import fitted, fitted_marginally, has_run_away, refit
from .tune_model_error import by_equation

# The factor on τ itself grows while a stage takes at most this many steps and the choice of terms is decisive.
EASY_STEPS = 2


def tighten(estimate: Estimate) -> Estimate:
    """From the first estimate to the equality, the given model error, or the τ that the data prefer."""
    model_error = estimate.settings.model_error
    equality = equality_tau(estimate.problem.grid)
    unit = estimate.problem.record.model_error_unit
    with np.errstate(divide="ignore"):
        finals = np.minimum(equality, np.inf if model_error is None else unit / model_error)
    final = float(finals.max())
    best = estimate = _first_stage(estimate, finals)
    factor = STAGE_FACTOR
    while estimate.problem.tau.max() < final and not estimate.is_exhausted:
        tau = _next_tau(estimate.problem.tau.max(), final, factor)
        tighter = estimate.with_tau(np.minimum(tau, finals))
        if model_error is None:
            accepted, best = tested_stage(tighter, best, final=tau == final)
            if accepted is None:
                accepted = best = with_model_error(best)
                # Other terms may have overturned the rejection.
                if best.problem.tau.max() < tau:
                    return by_equation(best)
            tighter = accepted
        else:
            trial = fitted(tighter)
            tighter = refit(
                fitted_marginally(tighter) if has_run_away(trial, estimate) else trial,
                final=tau == final,
            )
        factor = factor * STAGE_FACTOR if _was_easy(estimate, tighter) else STAGE_FACTOR
        estimate = tighter
    if estimate.problem.tau.max() < final:
        return best if model_error is None and estimate.problem.budget.is_exhausted else estimate
    return _repriced(replace(estimate, exact=bool(estimate.problem.tau.min() >= equality)))


def tighten_again(estimate: Estimate) -> Estimate:
    """`tighten` a finished estimate whose problem has changed, from the τ of its loosest equation."""
    if estimate.settings.model_error is None:
        estimate = estimate.with_tau(estimate.problem.tau.min())
    return tighten(replace(estimate, exact=False, decisive=False))


def _first_stage(estimate: Estimate, finals: Floats) -> Estimate:
    is_final = bool(np.all(estimate.problem.tau >= finals))
    if np.any(estimate.problem.tau >= finals):
        estimate = estimate.with_tau(np.minimum(estimate.problem.tau, finals))
    estimate, changed = estimate.settings.selector.improve_terms(
        estimate, estimate.tolerance_factor, cautious=True
    )
    return refit(estimate if changed else fitted(estimate), is_final, cautious=True)


def _next_tau(tau: float, final: float, factor: float) -> float:
    """The first of equal steps in log τ, each of about `factor`, that end at `final`."""
    # The offset keeps a whole number of factors clear of rounding error.
    stages = max(1, int(np.log(final / tau) / np.log(factor) + 0.7))
    return final if stages == 1 else tau * (final / tau) ** (1 / stages)


def _was_easy(before: Estimate, after: Estimate) -> bool:
    steps = len(after.history) - len(before.history)
    return steps <= EASY_STEPS and after.settings.selector.is_settled(after)


def _repriced(estimate: Estimate) -> Estimate:
    """Choose the terms again if they were priced too low: at a discount, or as if correlated residuals were white."""
    if estimate.discount < 1:
        estimate = refit(replace(estimate, decisive=False, discount=1.0), final=True)
    factor = measure_variance_inflation(estimate)
    if factor > 1:
        estimate = refit(
            replace(estimate, decisive=False), final=True, price_factor=factor, cautious=True
        )
    return estimate
