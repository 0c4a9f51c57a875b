"""Tighten the equations step by step, settling terms, noise and grid on the way."""

from dataclasses import replace
from functools import partial

import numpy as np

from .estimate import Estimate
from .irls import EPSILONS, ridge
from .model_error import equality_tau, inflation, surprise
from .noise import with_updated_noise
from .resolution import refined
from .terms import improve_terms

# τ grows by this factor. The factor itself grows by it while a rung takes at most
# `EASY_STEPS` and the terms are secure.
TAU_FACTOR = 4.0
EASY_STEPS = 2
# A looser τ is preferred only if it lowers the surprise by this much.
CLEAR_EVIDENCE = 20.0
# Changes of terms or grid at one τ.
ROUNDS = 8
# While τ is loose, the stencil's error may cost this share of the objective.
LOOSE_TRUNCATION = 0.03
# On the finest grid it may cost one unit of χ², or this much for each state, since its estimate
# carries a trace of every state's noise.
FINE_TRUNCATION = 0.25


def climb(estimate: Estimate) -> tuple[Estimate, bool]:
    """From the first estimate to the final τ. Also says whether that τ stands for the equality."""
    settings, problem = estimate.settings, estimate.problem
    top = equality_tau(problem.record)
    final = min(top, 1.0 / settings.model_error) if settings.model_error else top
    estimate = estimate.changed(tau=min(problem.tau, final))
    estimate, changed = improve_terms(estimate, estimate.roughness) if settings.alpha is None else (estimate, False)
    estimate, factor = settle(estimate if changed else _fitted(estimate), problem.tau >= final), TAU_FACTOR
    while (tau := estimate.problem.tau) < final and not estimate.exhausted:
        # The offset keeps a whole number of factors clear of rounding error.
        rungs = max(1, int(np.log(final / tau) / np.log(factor) + 0.7))
        following = final if rungs == 1 else tau * (final / tau) ** (1 / rungs)
        tighter = _fitted(estimate.changed(tau=following))
        suspect = settings.model_error is None and (
            surprise(tighter, following) > surprise(estimate, tau) + CLEAR_EVIDENCE / 2
        )
        # The stencil's error must not pass for the model's, so suspicion asks for the finest grid.
        tighter = settle(tighter, fine=rungs == 1 or suspect)
        if suspect and surprise(tighter, following) > surprise(tighter, tau) + CLEAR_EVIDENCE:
            return loosen(tighter), False
        easy = len(tighter.trail) - len(estimate.trail) <= EASY_STEPS
        certain = tighter.secure or settings.alpha is not None
        estimate, factor = tighter, factor * TAU_FACTOR if easy and certain else TAU_FACTOR
    if (factor := inflation(estimate, exact=final == top)) > 1:
        estimate = settle(replace(estimate, secure=False), fine=True, price_factor=factor)
    return estimate, final == top


def settle(estimate: Estimate, fine: bool, price_factor: float | None = None) -> Estimate:
    """Refit at one τ, until neither the terms nor the grid want to change."""
    counts = estimate.problem.record.counts
    allowed = max(1.0, FINE_TRUNCATION * len(counts)) if fine else LOOSE_TRUNCATION * counts.sum()
    price_factor = price_factor or (1.0 if fine else estimate.roughness)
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


def loosen(estimate: Estimate) -> Estimate:
    """Go back down to the τ that the evidence prefers, and choose the terms for an inexact model."""
    for _ in range(2):
        tau, least = estimate.problem.tau, surprise(estimate, estimate.problem.tau)
        while tau > estimate.problem.record.step and (lower := surprise(estimate, tau / 2)) < least:
            tau, least = tau / 2, lower
        estimate = _fitted(estimate.changed(tau=tau))
        estimate = settle(estimate, fine=False, price_factor=inflation(estimate))
    return estimate


def _fitted(estimate: Estimate) -> Estimate:
    """A rough solve. The paper's penalty, if there is one, stays at its first ε."""
    if not (alpha := estimate.settings.alpha):
        return estimate.solved()
    return estimate.solved(ridge=partial(ridge, alpha=alpha, p=estimate.settings.p, epsilon=EPSILONS[0]))
