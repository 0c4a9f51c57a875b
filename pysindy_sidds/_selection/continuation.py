"""Tighten the equations step by step, settling terms, noise and grid on the way."""

from functools import partial

import numpy as np

from .estimate import Estimate
from .irls import EPSILONS, ridge
from .model_error import equality_tau, inflation, surprise
from .noise import with_updated_noise
from .resolution import refined
from .terms import improve_terms

TAU_FACTOR = 4.0
# A looser τ is preferred only if it lowers the surprise by this much.
CLEAR_EVIDENCE = 20.0
# Changes of terms or grid at one τ.
ROUNDS = 8
# While τ is loose, the stencil's error may cost this share of the objective.
LOOSE_TRUNCATION = 0.03


def climb(estimate: Estimate) -> tuple[Estimate, bool]:
    """From the first estimate to the final τ. Also says whether that τ stands for the equality."""
    settings, problem = estimate.settings, estimate.problem
    top = equality_tau(problem)
    final = min(top, 1.0 / settings.model_error) if settings.model_error else top
    estimate = settle(estimate.changed(tau=min(problem.tau, final)), last=problem.tau >= final)
    while (tau := estimate.problem.tau) < final and not estimate.exhausted:
        # The offset keeps a whole number of factors clear of rounding error.
        rungs = max(1, int(np.log(final / tau) / np.log(TAU_FACTOR) + 0.7))
        following = final if rungs == 1 else tau * (final / tau) ** (1 / rungs)
        estimate = settle(estimate.changed(tau=following), last=rungs == 1)
        if (
            settings.model_error is None
            and surprise(estimate, following) > surprise(estimate, tau) + CLEAR_EVIDENCE
        ):
            return loosen(estimate), False
    if final < top:
        estimate = settle(estimate, last=True, price_factor=inflation(estimate))
    return estimate, final == top


def settle(estimate: Estimate, last: bool, price_factor: float = 1.0) -> Estimate:
    """Fit at one τ, until neither the terms nor the grid want to change."""
    settings = estimate.settings
    allowed = 1.0 if last else LOOSE_TRUNCATION * estimate.problem.record.counts.sum()
    options = {}
    if settings.alpha:
        options["ridge"] = partial(ridge, alpha=settings.alpha, p=settings.p, epsilon=EPSILONS[0])
    if settings.alpha is None and not estimate.trail:
        estimate = improve_terms(estimate)[0]
    estimate = estimate.solved(**options)
    for _ in range(ROUNDS):
        estimate = with_updated_noise(estimate)
        if finer := refined(estimate, allowed):
            estimate = finer.solved(**options)
            continue
        if settings.alpha is not None:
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
        estimate = estimate.changed(tau=tau).solved()
        estimate = settle(estimate, last=False, price_factor=inflation(estimate))
    return estimate
