"""Tighten the equations step by step, settling terms, noise and grid on the way."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._errors.model_error import deviance, equality_tau, variance_inflation
from .._errors.noise import with_updated_noise
from .._errors.refinement import refined
from .._estimate.estimate import Estimate
from .._terms.irls import EPSILONS, ridge
from .._terms.selection import improve_terms

# τ grows by this factor. The factor itself grows by it while a stage takes at most
# `EASY_STEPS` and the choice of terms is decisive.
TAU_FACTOR = 4.0
EASY_STEPS = 2
# A looser τ is preferred only if it lowers the deviance by this much.
CLEAR_EVIDENCE = 20.0
# Changes of terms or grid at one τ.
ROUNDS = 8
# While τ is loose, the stencil's error may cost this share of the objective.
LOOSE_TRUNCATION = 0.03
# On the finest grid it may cost one unit of χ², or this much for each state, since its estimate
# carries a trace of every state's noise.
FINE_TRUNCATION = 0.25


def tighten(estimate: Estimate) -> tuple[Estimate, bool]:
    """From the first estimate to the final τ. Also says whether that τ stands for the equality."""
    settings = estimate.settings
    equality = equality_tau(estimate.problem.record)
    final = min(equality, 1.0 / settings.model_error) if settings.model_error else equality
    estimate = _first_stage(estimate, final)
    factor = TAU_FACTOR
    while estimate.problem.tau < final and not estimate.exhausted:
        tau = _next_tau(estimate.problem.tau, final, factor)
        tighter, rejected = _tested_stage(estimate, tau, last=tau == final)
        if rejected:
            return with_model_error(tighter), False
        factor = factor * TAU_FACTOR if _was_easy(estimate, tighter) else TAU_FACTOR
        estimate = tighter
    return _repriced(estimate, exact=final == equality), final == equality


def _first_stage(estimate: Estimate, final: float) -> Estimate:
    last = estimate.problem.tau >= final
    estimate = estimate.changed(tau=min(estimate.problem.tau, final))
    changed = False
    if estimate.settings.alpha is None:
        estimate, changed = improve_terms(estimate, estimate.tolerance_factor)
    return refit(estimate if changed else _fitted(estimate), fine=last)


def _next_tau(tau: float, final: float, factor: float) -> float:
    """The first of equal steps in log τ, each of about `factor`, that end at `final`."""
    # The offset keeps a whole number of factors clear of rounding error.
    stages = max(1, int(np.log(final / tau) / np.log(factor) + 0.7))
    return final if stages == 1 else tau * (final / tau) ** (1 / stages)


def _was_easy(before: Estimate, after: Estimate) -> bool:
    steps = len(after.history) - len(before.history)
    return steps <= EASY_STEPS and (after.decisive or after.settings.alpha is not None)


def _tested_stage(estimate: Estimate, tau: float, last: bool) -> tuple[Estimate, bool]:
    """The estimate refitted at `tau`, and whether the data reject that for the looser τ before it."""
    looser = estimate.problem.tau
    tighter = _fitted(estimate.changed(tau=tau))
    suspect = estimate.settings.model_error is None and (
        deviance(tighter, tau) > deviance(estimate, looser) + CLEAR_EVIDENCE / 2
    )
    # The stencil's error must not pass for the model's, so suspicion asks for the finest grid.
    tighter = refit(tighter, fine=last or suspect)
    return tighter, suspect and deviance(tighter, tau) > deviance(tighter, looser) + CLEAR_EVIDENCE


def _repriced(estimate: Estimate, exact: bool) -> Estimate:
    """Choose the terms again at a higher price, if the residuals are correlated."""
    factor = variance_inflation(estimate, exact)
    return refit(replace(estimate, decisive=False), fine=True, price_factor=factor) if factor > 1 else estimate


def refit(estimate: Estimate, fine: bool, price_factor: float | None = None) -> Estimate:
    """Refit at one τ, until neither the terms nor the grid want to change."""
    counts = estimate.problem.record.counts
    allowed = max(1.0, FINE_TRUNCATION * len(counts)) if fine else LOOSE_TRUNCATION * counts.sum()
    price_factor = price_factor or (1.0 if fine else estimate.tolerance_factor)
    for _ in range(ROUNDS):
        estimate = with_updated_noise(estimate)
        if finer := refined(estimate, allowed):
            estimate = _fitted(finer)
            continue
        if estimate.settings.alpha is not None:
            break
        estimate, changed = improve_terms(estimate, price_factor)
        if not changed:
            break
    return estimate


def with_model_error(estimate: Estimate) -> Estimate:
    """Go back down to the τ that the evidence prefers, and choose the terms for an inexact model."""
    for _ in range(2):
        tau, least = estimate.problem.tau, deviance(estimate, estimate.problem.tau)
        while tau > estimate.problem.record.step and (lower := deviance(estimate, tau / 2)) < least:
            tau, least = tau / 2, lower
        estimate = _fitted(estimate.changed(tau=tau))
        estimate = refit(estimate, fine=False, price_factor=variance_inflation(estimate))
    return estimate


def _fitted(estimate: Estimate) -> Estimate:
    """A rough solve. The paper's penalty, if there is one, stays at its first ε."""
    if not (alpha := estimate.settings.alpha):
        return estimate.solved()
    return estimate.solved(ridge=partial(ridge, alpha=alpha, p=estimate.settings.p, epsilon=EPSILONS[0]))
