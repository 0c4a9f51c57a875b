"""Bring the state, the noise, the grid and the terms into agreement at one τ.

The continuation and the alternatives call these after each change that they make. The solves are
rough; `polish.py` makes the accurate one.
"""

from __future__ import annotations

from dataclasses import replace

from .._dynamics.refinement import tolerable_stencil_cost
from .._estimate.estimate import Estimate
from .._noise.diagnostics import measure_variance_inflation
from .._noise.update_levels import measure_noise_change, update_noise
from .._select.compare_fits import evidence, plain_evidence

# Under a robust loss, solves and new pseudo-observations alternate until those move by under this
# many noise levels. That converges only linearly, so it may take this many rounds.
SETTLED_OBSERVATIONS = 0.1
MOST_ROBUST_ROUNDS = 30
# The most changes of the terms or the grid at one τ, in case two choices alternate.
MOST_CHANGES = 8


def solve_roughly(estimate: Estimate) -> Estimate:
    """Solve for the state and the unknowns, to within a small part of a term's price.

    The observations of a robust loss follow the solution, or they would hold on to the bias of an
    earlier one.
    """
    selector = estimate.settings.selector
    estimate = selector.solve(estimate)
    if not estimate.settings.loss.is_robust:
        return estimate
    for _ in range(MOST_ROBUST_ROUNDS):
        updated = update_noise(estimate)
        if estimate.failure or measure_noise_change(estimate, updated) < SETTLED_OBSERVATIONS:
            break
        estimate = selector.solve(updated)
    return estimate


def has_run_away(estimate: Estimate, looser: Estimate) -> bool:
    """Tell whether huge coefficients have freed the state, which a larger τ should have bound."""
    if estimate.marginal or estimate.settings.selector.penalizes:
        return False
    return estimate.occam_factor > looser.occam_factor + 1


def solve_with_occam_factor(estimate: Estimate) -> Estimate:
    """Solve roughly, with the Occam factor counted from now on, which stops a runaway."""
    return solve_roughly(replace(estimate, marginal=True))


def update_noise_grid_and_terms(
    estimate: Estimate, final: bool, price_factor: float | None = None, cautious: bool = False
) -> Estimate:
    """Refit until neither the terms nor the grid want to change.

    Unless τ is `final`, the grid may be rougher and the terms are dearer. `price_factor` replaces
    that factor on the prices. If `cautious`, they also keep out what may be an integration error.
    """
    settings = estimate.settings
    if final:
        price_factor = price_factor or 1.0
        allowed_cost, divisor = 1.0, estimate.tolerance_factor
    else:
        price_factor = price_factor or estimate.tolerance_factor
        allowed_cost, divisor = tolerable_stencil_cost(estimate), 1.0
    for _ in range(MOST_CHANGES):
        if estimate.is_exhausted:
            break
        # On the way to a given equality the drift is not real, and noise levels that were fitted to
        # it would free an equation.
        if final or estimate.marginal or not settings.equality:
            estimate = update_noise(estimate)
        if further := _continue_unfinished_solve(estimate):
            estimate = further
            continue
        finer = (
            None if estimate.failure else settings.dynamics.refine(estimate, allowed_cost, divisor)
        )
        if finer:
            estimate = solve_roughly(finer)
            continue
        estimate, changed = settings.selector.improve_terms(estimate, price_factor, cautious)
        if not changed:
            break
    return estimate


def update_terms_of_inexact_fit(estimate: Estimate) -> Estimate:
    """Refit at prices that allow for the correlated residuals that a model error leaves."""
    inflation = measure_variance_inflation(estimate)
    return update_noise_grid_and_terms(estimate, final=False, price_factor=inflation, cautious=True)


def _continue_unfinished_solve(estimate: Estimate) -> Estimate | None:
    """Take a solve that did not converge further, and return the result if that clearly pays."""
    if not estimate.failure or estimate.is_exhausted:
        return None
    further = solve_roughly(estimate)
    return further if evidence(further, against=estimate) > plain_evidence(estimate) else None
