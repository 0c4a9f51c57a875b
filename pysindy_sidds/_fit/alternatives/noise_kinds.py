"""Let the other kinds of noise compete with the fit for white noise, and its model error."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._constants import STAGE_FACTOR
from ..._dynamics.model_error import equality_tau
from ..._estimate.estimate import Estimate
from ..._noise.diagnostics import exceeds_integration_error, is_like_noise
from ..._noise.kinds.noise_model import NoiseModel
from ..._noise.update_levels import fit_noise_model, update_noise, with_noise_model
from ..._select.improve_terms import bound_gain_from_terms
from ..._select.score import CLEAR_EVIDENCE, evidence, noise_price, plain_evidence
from ..continuation import tighten_again
from ..refit import fitted, refit
from ..tune_model_error import by_equation
from .restarts import equality_odds
from .switch_loss import with_hubers_loss, with_squared_loss


def with_best_noise(white: Estimate) -> Estimate:
    """The fit with the kind of noise that was given, or else the kind that scores best."""
    kinds = white.settings.noise_models
    if not np.isfinite(white.point.objective) or kinds == (NoiseModel,):
        return white
    if white.settings.loss.is_robust:
        return _under_hubers_loss(white)
    if len(kinds) == 1:
        return [*_fits(white, fit_noise_model(white, kinds[0]))][-1]
    best = white
    for model in _promising(white):
        with suppress(np.linalg.LinAlgError):
            best = _winner(best, _fits(white, model))
    return best


def _under_hubers_loss(white: Estimate) -> Estimate:
    """Which values are outliers depends on the kind of noise, so a kind that wins must win again with its own."""
    estimate = white
    for _ in range(2):
        plain = with_squared_loss(white, judge=estimate)
        best = with_best_noise(plain)
        if best is plain:
            return white
        estimate = with_hubers_loss(best, white)
        if estimate.problem.noise_model.envelope is None:
            break
    return estimate


def _promising(white: Estimate) -> list[NoiseModel]:
    """Those that loose equations would have hidden; and those that explain the residuals clearly better, best first.

    What is left of an input's noise is a model error that would pass for the first sort.
    """
    if white.is_exhausted or white.point.objective < white.problem.least_objective:
        return []
    models = [fit_noise_model(white, kind) for kind in white.settings.noise_models]
    hidden = [model for model in models if _stages(white, model)]
    shown = sorted(
        (model for model in models if model not in hidden), key=lambda m: noise_price(m) - m.gain
    )
    hidden = [] if white.problem.record.input_noise.any() else hidden
    # Where the state all but interpolates the data, the residuals hold the equations' errors, which vary in size too.
    record = white.problem.record
    needed = CLEAR_EVIDENCE / 2 if white.problem.tau.min() > record.step else record.residual_dof
    return hidden + [model for model in shown if model.gain - noise_price(model) > needed]


def _winner(best: Estimate, fits: Iterator[Estimate]) -> Estimate:
    """The last of the `fits` if it beats the `best`. They are given up as soon as one has no chance."""
    trial = next(fits)
    if not best.exact and not exceeds_integration_error(trial):
        return best
    deficit = _deficit(trial, best)
    if deficit > 0 and deficit > bound_gain_from_terms(trial):
        return best
    for trial in fits:
        if _deficit(trial, best) > 0:
            return best
    return (
        trial
        if trial.problem.noise_model.size and is_like_noise(trial) and _lead(trial, best) > 0
        else best
    )


def _fits(white: Estimate, model: NoiseModel) -> Iterator[Estimate]:
    """Ever better fits with the kind of noise that `model` has. The first still has the terms of the `white` one."""
    estimate = replace(white.with_own_budget(), exact=False, decisive=False)
    stages, is_first = _stages(white, model), True
    for tau in stages:
        estimate = fitted(replace(estimate, marginal=False).with_tau(tau))
        if tau >= min(model.loosest_tau / STAGE_FACTOR / 2, stages[-1]):
            estimate = _reweighted(estimate, fit_noise_model(estimate, type(model)))
            if is_first:
                yield estimate
            estimate, is_first = refit(estimate, final=False, cautious=True), False
            yield estimate
    if not stages:
        estimate = _reweighted(estimate, model)
        yield estimate
    tighter = tighten_again(estimate)
    is_open = white.settings.model_error is None and not white.exact
    if is_open and not stages and len(tighter.space.free) > len(estimate.space.free):
        # Further terms may only stand in for the model error of one equation.
        tighter = max(tighter, by_equation(estimate), key=lambda fit: _lead(fit, estimate))
    yield tighter


def _reweighted(estimate: Estimate, model: NoiseModel) -> Estimate:
    return update_noise(fitted(update_noise(with_noise_model(estimate, model))))


def _stages(white: Estimate, model: NoiseModel) -> list[float]:
    """The values of τ that tighten away, untested, a model error which may really be this noise."""
    is_open = white.settings.model_error is None and not white.exact
    if not is_open or model.loosest_tau <= white.problem.noise_model.loosest_tau:
        return []
    tau = white.problem.tau.min()
    last = min(max(STAGE_FACTOR * tau, model.loosest_tau), equality_tau(white.problem.grid))
    count = np.ceil(np.log(last / tau) / np.log(STAGE_FACTOR) - 1e-6)
    return np.geomspace(tau, last, 1 + max(int(count), 0))[1:].tolist()


def _deficit(trial: Estimate, best: Estimate) -> float:
    """How far the trial is behind, beyond doubt and beyond what the freedom of its drift may still cost it."""
    record = trial.problem.record
    return (
        -_lead(trial, best)
        - plain_evidence(best)
        - record.residual_dof * record.step / trial.problem.tau.min()
    )


def _lead(estimate: Estimate, other: Estimate) -> float:
    """The evidence for one fit against another, with the prior's lead for white noise and for the equality."""

    def odds(estimate: Estimate) -> float:
        problem = estimate.problem
        # The jitter is no part of the data.
        jitter = problem.record.residual_dof * np.log1p(
            -problem.jitter.sum() / estimate.point.objective
        )
        return float(
            equality_odds(estimate) - jitter - CLEAR_EVIDENCE / 2 * bool(problem.noise_model.size)
        )

    return evidence(estimate, against=other) + odds(estimate) - odds(other)
