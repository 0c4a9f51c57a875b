"""Tighten the equations stage by stage, settling terms, noise and grid on the way."""

from dataclasses import replace

import numpy as np

from .._errors.model_error import equality_tau, variance_inflation
from .._estimate.estimate import Estimate
from .._terms.selection import improve_terms
from .inexact import tested_stage, with_model_error
from .refit import fitted, fitted_marginally, has_run_away, refit

# τ grows by this factor. The factor itself grows by it while a stage takes at most
# `EASY_STEPS` and the choice of terms is decisive.
TAU_FACTOR = 4.0
EASY_STEPS = 2


def tighten(estimate: Estimate) -> Estimate:
    """From the first estimate to the equality, the given model error, or the τ that the data prefer."""
    model_error = estimate.settings.model_error
    equality = equality_tau(estimate.problem.grid)
    final = min(equality, estimate.problem.record.model_error_unit / model_error) if model_error else equality
    best = estimate = _first_stage(estimate, final)
    factor = TAU_FACTOR
    while estimate.problem.tau < final and not estimate.exhausted:
        tau = _next_tau(estimate.problem.tau, final, factor)
        tighter = estimate.changed(tau=tau, most_stretch=np.inf)
        if model_error is None:
            accepted, best = tested_stage(tighter, best, final=tau == final)
            if accepted is None:
                accepted = best = with_model_error(best)
                # Other terms may have overturned the rejection.
                if best.problem.tau < tau:
                    return best
            tighter = accepted
        else:
            trial = fitted(tighter)
            tighter = refit(fitted_marginally(tighter) if has_run_away(trial, estimate) else trial, final=tau == final)
        factor = factor * TAU_FACTOR if _was_easy(estimate, tighter) else TAU_FACTOR
        estimate = tighter
    if estimate.problem.tau < final:
        return best if model_error is None and estimate.problem.effort.exhausted else estimate
    return _repriced(replace(estimate, exact=estimate.problem.tau >= equality))


def _first_stage(estimate: Estimate, final: float) -> Estimate:
    is_final = estimate.problem.tau >= final
    if is_final:
        estimate = estimate.changed(tau=final, most_stretch=np.inf)
    changed = False
    if estimate.settings.alpha is None:
        estimate, changed = improve_terms(estimate, estimate.tolerance_factor, cautious=True)
    return refit(estimate if changed else fitted(estimate), is_final, cautious=True)


def _next_tau(tau: float, final: float, factor: float) -> float:
    """The first of equal steps in log τ, each of about `factor`, that end at `final`."""
    # The offset keeps a whole number of factors clear of rounding error.
    stages = max(1, int(np.log(final / tau) / np.log(factor) + 0.7))
    return final if stages == 1 else tau * (final / tau) ** (1 / stages)


def _was_easy(before: Estimate, after: Estimate) -> bool:
    steps = len(after.history) - len(before.history)
    return steps <= EASY_STEPS and (after.decisive or after.settings.alpha is not None)


def _repriced(estimate: Estimate) -> Estimate:
    """Choose the terms again if they were priced too low: at a discount, or as if correlated residuals were white."""
    if estimate.discount < 1:
        estimate = refit(replace(estimate, decisive=False, discount=1.0), final=True)
    factor = variance_inflation(estimate)
    if factor > 1:
        estimate = refit(replace(estimate, decisive=False), final=True, price_factor=factor, cautious=True)
    return estimate
