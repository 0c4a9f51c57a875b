"""Settle the noise, the grid and the terms at one τ."""

from dataclasses import replace

from .._constants import MANY_ITERATIONS, ROUGH
from .._dynamics.refinement import tolerable_stencil_cost
from .._estimate.estimate import Estimate
from .._noise.update_levels import measure_noise_change, update_noise
from .._select.score import evidence, plain_evidence

# Changes of terms or grid at one τ.
ROUNDS = 8


def fitted(estimate: Estimate) -> Estimate:
    """A rough solve. Huber's pseudo-observations follow it, or they would hold on to the bias of an earlier one."""
    estimate = estimate.settings.selector.solve(estimate)
    for _ in range(MANY_ITERATIONS if estimate.settings.loss.is_robust else 0):
        updated = update_noise(estimate)
        if estimate.failure or measure_noise_change(estimate, updated) < ROUGH:
            break
        estimate = estimate.settings.selector.solve(updated)
    return estimate


def has_run_away(estimate: Estimate, looser: Estimate) -> bool:
    """Tighter equations leave the state less freedom, unless the coefficients have run away."""
    return (
        not estimate.marginal
        and not estimate.settings.selector.penalizes
        and estimate.occam_factor > looser.occam_factor + 1
    )


def fitted_marginally(estimate: Estimate) -> Estimate:
    return fitted(replace(estimate, marginal=True))


def refit(
    estimate: Estimate, final: bool, price_factor: float | None = None, cautious: bool = False
) -> Estimate:
    """Refit until neither the terms nor the grid want to change. Unless τ is `final`, a rougher answer will do.

    `price_factor` and `cautious` are those of `improve_terms`.
    """
    price_factor = price_factor or (1.0 if final else estimate.tolerance_factor)
    allowed, divisor = (
        (1.0, estimate.tolerance_factor) if final else (tolerable_stencil_cost(estimate), 1.0)
    )
    for _ in range(ROUNDS):
        if estimate.is_exhausted:
            break
        # On the way to a given equality the drift is not real, and levels fitted to it would free an equation.
        if final or estimate.marginal or not estimate.settings.equality:
            estimate = update_noise(estimate)
        if further := _continued(estimate):
            estimate = further
        elif not estimate.failure and (
            finer := estimate.settings.dynamics.refine(estimate, allowed, divisor)
        ):
            estimate = fitted(finer)
        else:
            estimate, changed = estimate.settings.selector.improve_terms(
                estimate, price_factor, cautious
            )
            if not changed:
                break
    return estimate


def _continued(estimate: Estimate) -> Estimate | None:
    """An unfinished solve taken further, if that clearly pays."""
    if not estimate.failure or estimate.is_exhausted:
        return None
    further = fitted(estimate)
    return further if evidence(further, against=estimate) > plain_evidence(estimate) else None
