"""Let the other kinds of noise compete with the fit for white noise, and with its model error.

Each kind in the settings is fitted to the white fit's residuals. One that shows promise gets a full
fit of its own, which is given up as soon as it cannot win. The kinds are in `_noise/kinds/`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._dynamics.model_error import equality_tau
from ..._estimate.estimate import Estimate
from ..._noise.diagnostics import (
    exceeds_integration_error,
    is_like_noise,
    measure_variance_inflation,
)
from ..._noise.kinds.cumulative import Cumulative
from ..._noise.kinds.noise_model import NoiseModel
from ..._noise.update_levels import fit_noise_model, update_noise, with_noise_model
from ..._select.compare_fits import CLEAR_EVIDENCE, evidence, noise_price, plain_evidence
from ..._select.improve_terms import bound_gain_from_terms
from ..continuation import tighten_again
from ..refit import solve_roughly, update_noise_grid_and_terms
from ..tune_model_error import fit_model_error_by_equation
from .alternative import Alternative, equality_odds, try_alternative
from .switch_loss import switch_to_robust_loss, switch_to_squared_loss

# The prior's lead for white noise over any other kind, as twice the log odds.
WHITE_ODDS = CLEAR_EVIDENCE / 2
# A model error that may be this noise is tightened away by this factor on τ at a time.
STAGE_GROWTH = 4.0
# The kind of noise is fitted from its loosest τ over this on. Before, the state absorbs it.
EARLY_TAU_DIVISOR = 8
# A drift whose spectrum peaks at this many times its mean is that of a missing term.
SMOOTH_DRIFT = 10.0
# Under a robust loss, the outliers and the kind of noise are updated in turn this often.
ROBUST_ROUNDS = 2


def choose_noise_kind(white: Estimate) -> Estimate:
    """Refit with the kind of noise that was given, or else with the kind that scores best."""
    kinds = white.settings.noise_models
    if not np.isfinite(white.point.objective) or kinds == (NoiseModel,):
        return white
    if white.settings.loss.is_robust:
        return _choose_under_robust_loss(white)
    if len(kinds) == 1:
        *_, last = _fit_in_stages(white, fit_noise_model(white, kinds[0]))
        return last
    return try_alternative(white, NoiseKinds(white))


@dataclass(frozen=True, eq=False)
class NoiseKinds(Alternative[NoiseModel]):
    """Fit each promising kind of noise, starting from the `white` fit."""

    white: Estimate

    def propose(self, estimate: Estimate) -> list[NoiseModel]:
        """List the kinds that loose equations would hide; then those that the residuals show."""
        problem, record = estimate.problem, estimate.problem.record
        if estimate.is_exhausted or estimate.point.objective < problem.least_objective:
            return []
        models = [fit_noise_model(estimate, kind) for kind in estimate.settings.noise_models]
        if any(type(model) is Cumulative for model in models) and _has_smooth_drift(estimate):
            models = [model for model in models if type(model) is not Cumulative]
        hidden = [model for model in models if _list_untested_taus(estimate, model)]
        # Where the state all but interpolates the data, the residuals hold the equations' errors,
        # which vary in size too.
        needed = WHITE_ODDS if problem.tau.min() > record.step else record.residual_dof
        shown = [model for model in models if model not in hidden and _net_gain(model) > needed]
        shown.sort(key=_net_gain, reverse=True)
        # What is left of an input's noise is a model error that would pass for a hidden kind.
        return shown if record.input_noise.any() else hidden + shown

    def refit(self, best: Estimate, change: NoiseModel) -> Estimate | None:
        fits = _fit_in_stages(self.white, change)
        trial = next(fits)
        if not best.exact and not exceeds_integration_error(trial):
            return None
        # The first fit still has the terms of the white one, so others may make up its deficit.
        deficit = _measure_deficit(trial, best)
        if deficit > 0 and deficit > bound_gain_from_terms(trial):
            return None
        for trial in fits:
            if _measure_deficit(trial, best) > 0:
                return None
        return trial

    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        is_other_kind = trial.problem.noise_model.size > 0
        return is_other_kind and is_like_noise(trial) and _measure_lead(trial, best) > 0


def _choose_under_robust_loss(white: Estimate) -> Estimate:
    """Choose the kind of noise by least squares, on the data without its outliers.

    Which values are outliers depends on a noise whose size varies, so such a kind must win again
    with its own.
    """
    estimate = white
    for _ in range(ROBUST_ROUNDS):
        plain = switch_to_squared_loss(white, judge=estimate)
        best = choose_noise_kind(plain)
        if best is plain:
            return white
        estimate = switch_to_robust_loss(best, white)
        if estimate.problem.noise_model.envelope is None:
            break
    return estimate


def _has_smooth_drift(white: Estimate) -> bool:
    """Tell whether a fit's drift is too far from white to be the random walk of a running total."""
    return not white.exact and measure_variance_inflation(white) > SMOOTH_DRIFT


def _net_gain(model: NoiseModel) -> float:
    """Return what a model of the noise saves on the residuals, less its price."""
    return model.gain - noise_price(model)


def _fit_in_stages(white: Estimate, model: NoiseModel) -> Iterator[Estimate]:
    """Yield ever better fits with the kind of noise of `model`. The first has the white terms."""
    estimate = replace(white.with_own_budget(), exact=False, decisive=False)
    taus = _list_untested_taus(white, model)
    is_first = True
    for tau in taus:
        estimate = solve_roughly(replace(estimate, marginal=False).with_tau(tau))
        if tau >= min(model.loosest_tau / EARLY_TAU_DIVISOR, taus[-1]):
            estimate = _refit_with_model(estimate, fit_noise_model(estimate, type(model)))
            if is_first:
                yield estimate
            is_first = False
            estimate = update_noise_grid_and_terms(estimate, final=False, cautious=True)
            yield estimate
    if not taus:
        estimate = _refit_with_model(estimate, model)
        yield estimate
    tighter = tighten_again(estimate)
    has_more_terms = len(tighter.space.free) > len(estimate.space.free)
    if _has_found_model_error(white) and not taus and has_more_terms:
        # Further terms may only stand in for the model error of one equation.
        by_equation = fit_model_error_by_equation(estimate)
        tighter = max(tighter, by_equation, key=lambda fit: _measure_lead(fit, estimate))
    yield tighter


def _refit_with_model(estimate: Estimate, model: NoiseModel) -> Estimate:
    """Solve under another `model` of the noise, with its levels updated before and after."""
    return update_noise(solve_roughly(update_noise(with_noise_model(estimate, model))))


def _has_found_model_error(estimate: Estimate) -> bool:
    return estimate.settings.model_error is None and not estimate.exact


def _list_untested_taus(white: Estimate, model: NoiseModel) -> list[float]:
    """List the τ that tighten away, with no test, a model error which may really be this noise."""
    needs_tighter = model.loosest_tau > white.problem.noise_model.loosest_tau
    if not (_has_found_model_error(white) and needs_tighter):
        return []
    tau = white.problem.tau.min()
    last = min(max(STAGE_GROWTH * tau, model.loosest_tau), equality_tau(white.problem.grid))
    # The offset keeps a whole number of stages clear of rounding error.
    stages = np.ceil(np.log(last / tau) / np.log(STAGE_GROWTH) - 1e-6)
    return np.geomspace(tau, last, 1 + max(int(stages), 0))[1:].tolist()


def _measure_deficit(trial: Estimate, best: Estimate) -> float:
    """Return how far the `trial` is behind, beyond doubt and beyond what its drift may cost it."""
    record = trial.problem.record
    drift_cost = record.residual_dof * record.step / trial.problem.tau.min()
    return -_measure_lead(trial, best) - plain_evidence(best) - drift_cost


def _measure_lead(estimate: Estimate, other: Estimate) -> float:
    """Return the evidence for one fit against another, with what the prior says of each."""
    return evidence(estimate, against=other) + _prior_odds(estimate) - _prior_odds(other)


def _prior_odds(estimate: Estimate) -> float:
    """Return the prior's lead for the equality and for white noise, and refund any jitter."""
    odds = equality_odds(estimate) + refund_jitter(estimate)
    return odds - WHITE_ODDS if estimate.problem.noise_model.size else odds


def refund_jitter(estimate: Estimate) -> float:
    """Return what the score charges for noise that the model of the noise has itself added."""
    problem = estimate.problem
    jitter_share = problem.jitter.sum() / estimate.point.objective
    return float(-problem.record.residual_dof * np.log1p(-jitter_share))
