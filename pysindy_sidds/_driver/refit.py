"""Settle the noise, the grid and the terms at one τ."""

from dataclasses import replace
from functools import partial

from .._constants import MANY_ITERATIONS, ROUGH
from .._errors.noise import movement, with_updated_noise
from .._errors.refinement import loose_truncation, refined
from .._estimate.estimate import Estimate
from .._estimate.marginal import solved_marginally
from .._terms.irls import EPSILONS, ridge
from .._terms.prices import evidence, plain_evidence
from .._terms.selection import improve_terms

# Changes of terms or grid at one τ.
ROUNDS = 8


def fitted(estimate: Estimate) -> Estimate:
    """A rough solve. Huber's pseudo-observations follow it, or they would hold on to the bias of an earlier one."""
    estimate = _solved(estimate)
    for _ in range(MANY_ITERATIONS if estimate.settings.huber else 0):
        updated = with_updated_noise(estimate)
        if estimate.failure or movement(estimate, updated) < ROUGH:
            break
        estimate = _solved(updated)
    return estimate


def _solved(estimate: Estimate) -> Estimate:
    """The paper's penalty, if there is one, stays at its first ε."""
    settings = estimate.settings
    if settings.alpha:
        return estimate.solved(ridge=partial(ridge, settings=settings, epsilon=EPSILONS[0]))
    return solved_marginally(estimate)


def has_run_away(estimate: Estimate, looser: Estimate) -> bool:
    """Tighter equations leave the state less freedom, unless the coefficients have run away."""
    return not estimate.marginal and not estimate.settings.alpha and estimate.occam > looser.occam + 1


def fitted_marginally(estimate: Estimate) -> Estimate:
    return fitted(replace(estimate, marginal=True))


def refit(estimate: Estimate, final: bool, price_factor: float | None = None, cautious: bool = False) -> Estimate:
    """Refit until neither the terms nor the grid want to change. Unless τ is `final`, a rougher answer will do.

    `price_factor` and `cautious` are those of `improve_terms`.
    """
    price_factor = price_factor or (1.0 if final else estimate.tolerance_factor)
    allowed, divisor = (1.0, estimate.tolerance_factor) if final else (loose_truncation(estimate), 1.0)
    for _ in range(ROUNDS):
        if estimate.exhausted:
            break
        # On the way to a given equality the drift is not real, and levels fitted to it would free an equation.
        if final or estimate.marginal or not estimate.settings.equality:
            estimate = with_updated_noise(estimate)
        if further := _continued(estimate):
            estimate = further
        elif not estimate.failure and (finer := refined(estimate, allowed, divisor)):
            estimate = fitted(finer)
        elif estimate.settings.alpha is not None:
            break
        else:
            estimate, changed = improve_terms(estimate, price_factor, cautious)
            if not changed:
                break
    return estimate


def _continued(estimate: Estimate) -> Estimate | None:
    """An unfinished solve taken further, if that clearly pays."""
    if not estimate.failure or estimate.exhausted:
        return None
    further = fitted(estimate)
    return further if evidence(further, against=estimate) > plain_evidence(estimate) else None
