"""Tighten the equations stage by stage, and settle the terms, the noise and the grid on the way.

A state may drift from its equation by about one noise level in the time τ. At a small τ the problem
is nearly a regression, and easy from any start. Each stage raises τ and starts from the last
solution, until the equations are exact, the model error is the user's, or the data object.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._dynamics.model_error import equality_tau
from .._estimate.estimate import Estimate
from .._noise.diagnostics import measure_variance_inflation
from .judge_stage import judge_stage
from .refit import has_run_away, solve_roughly, solve_with_occam_factor, update_noise_grid_and_terms
from .tune_model_error import fit_model_error_by_equation, fit_shared_model_error

# τ grows by this factor in a stage. Beyond it, the last solution says little of the next.
TAU_FACTOR = 4.0
# The factor itself grows while a stage takes at most this many steps, and the terms are settled.
EASY_STEPS = 2
# The count of stages is rounded up from this fraction on, which is clear of any whole number.
ROUND_UP = 0.7


def tighten(estimate: Estimate) -> Estimate:
    """Raise τ from that of `estimate` to the equality, or as far as the user or the data allow."""
    is_tested = estimate.settings.model_error is None
    equality = equality_tau(estimate.problem.grid)
    final_taus = _find_final_taus(estimate, equality)
    final = float(final_taus.max())
    best = estimate = _fit_first_stage(estimate, final_taus)
    factor = TAU_FACTOR
    while estimate.problem.tau.max() < final and not estimate.is_exhausted:
        tau = _choose_next_tau(estimate.problem.tau.max(), final, factor)
        tighter = estimate.with_tau(np.minimum(tau, final_taus))
        if is_tested:
            accepted, best = judge_stage(tighter, best, final=tau == final)
            if accepted is None:
                accepted = best = fit_shared_model_error(best)
                # Other terms may have overturned the rejection.
                if best.problem.tau.max() < tau:
                    return fit_model_error_by_equation(best)
        else:
            accepted = _fit_stage(tighter, estimate, final=tau == final)
        factor = factor * TAU_FACTOR if _was_easy(estimate, accepted) else TAU_FACTOR
        estimate = accepted
    if estimate.problem.tau.max() < final:
        return best if is_tested and estimate.problem.budget.is_exhausted else estimate
    is_exact = bool(estimate.problem.tau.min() >= equality)
    return _correct_low_prices(replace(estimate, exact=is_exact))


def tighten_again(estimate: Estimate) -> Estimate:
    """Run `tighten` on a finished estimate whose problem has changed, from its loosest τ."""
    if estimate.settings.model_error is None:
        estimate = estimate.with_tau(estimate.problem.tau.min())
    return tighten(replace(estimate, exact=False, decisive=False))


def _find_final_taus(estimate: Estimate, equality: float) -> Floats:
    """Return the τ at which each equation stops: that of a given model error, or the `equality`."""
    model_error = estimate.settings.model_error
    if model_error is None:
        return np.asarray(equality)
    with np.errstate(divide="ignore"):
        return np.minimum(equality, estimate.problem.record.model_error_unit / model_error)


def _fit_first_stage(estimate: Estimate, final_taus: Floats) -> Estimate:
    """Choose the first terms and fit them, at the τ of the start or any smaller final one."""
    is_final = estimate.problem.tau >= final_taus
    if is_final.any():
        estimate = estimate.with_tau(np.minimum(estimate.problem.tau, final_taus))
    selector = estimate.settings.selector
    # Caution keeps out terms so small that they may be the error of the data's own integrator.
    estimate, changed = selector.improve_terms(
        estimate, price_factor=estimate.tolerance_factor, cautious=True
    )
    if not changed:  # New terms come already solved for.
        estimate = solve_roughly(estimate)
    return update_noise_grid_and_terms(estimate, final=bool(is_final.all()), cautious=True)


def _fit_stage(tighter: Estimate, looser: Estimate, final: bool) -> Estimate:
    """Fit a stage on the way to a model error that the user gave, which the data cannot reject."""
    estimate = solve_roughly(tighter)
    if has_run_away(estimate, looser):
        estimate = solve_with_occam_factor(tighter)
    return update_noise_grid_and_terms(estimate, final)


def _choose_next_tau(tau: float, final: float, factor: float) -> float:
    """Return the first of equal steps in log τ, each of about `factor`, that end at `final`."""
    stages = max(1, int(np.log(final / tau) / np.log(factor) + ROUND_UP))
    return final if stages == 1 else tau * (final / tau) ** (1 / stages)


def _was_easy(before: Estimate, after: Estimate) -> bool:
    steps = len(after.history) - len(before.history)
    return steps <= EASY_STEPS and after.settings.selector.is_settled(after)


def _correct_low_prices(estimate: Estimate) -> Estimate:
    """Choose the terms again if they had a discount, or if the residuals are correlated."""
    if estimate.discount < 1:
        full_price = replace(estimate, decisive=False, discount=1.0)
        estimate = update_noise_grid_and_terms(full_price, final=True)
    inflation = measure_variance_inflation(estimate)
    if inflation > 1:
        estimate = update_noise_grid_and_terms(
            replace(estimate, decisive=False), final=True, price_factor=inflation, cautious=True
        )
    return estimate
