"""Decide whether the data reject the tighter equations of one stage of the continuation.

Each stage is compared with the best fit so far. Its deficit is the `evidence` against it. A clear
deficit means that the equations are not exact, but only once every other cause has been ruled out.
"""

from __future__ import annotations

import numpy as np

from .._dynamics.refinement import tolerable_stencil_cost
from .._estimate.estimate import Estimate
from .._noise.update_levels import update_noise
from .._select.compare_fits import CLEAR_EVIDENCE, evidence, plain_evidence
from .._select.improve_terms import bound_gain_from_terms
from .refit import has_run_away, solve_roughly, solve_with_occam_factor, update_noise_grid_and_terms

# A stage with no more than this deficit is accepted as it is.
HARMLESS_DEFICIT = CLEAR_EVIDENCE / 2
# The grid is refined while its error may cost more than the deficit over this.
GRID_SHARE_DIVISOR = 10


def judge_stage(tighter: Estimate, best: Estimate, final: bool) -> tuple[Estimate | None, Estimate]:
    """Fit an estimate whose τ has just been raised, and compare it with the `best` so far.

    Returns the fitted stage, or None if the data reject it; and the new best fit. Before a deficit
    may count as model error, a runaway, the grid and the terms each get their chance to explain it.
    """
    estimate = solve_roughly(tighter)
    if evidence(best, against=estimate) <= HARMLESS_DEFICIT:
        return _accept_stage(estimate, pick_better(estimate, best), final)
    if has_run_away(estimate, best):
        estimate = solve_with_occam_factor(tighter)
        best = pick_better(solve_with_occam_factor(best), best)
    estimate = update_noise(_refine_away_deficit(estimate, best))
    if _is_beyond_the_library(estimate, best):
        return None, best
    refitted = update_noise_grid_and_terms(estimate, final)
    if refitted.space is not estimate.space:
        # The new terms may suit the looser equations better too.
        best = pick_better(solve_roughly(refitted.with_problem(tau=best.problem.tau)), best)
    is_rejected = evidence(best, against=refitted) > CLEAR_EVIDENCE
    return (None if is_rejected else refitted), pick_better(refitted, best)


def pick_better(challenger: Estimate, holder: Estimate) -> Estimate:
    """Return the fit that scores better. The `holder` wins a tie."""
    return challenger if evidence(challenger, against=holder) > 0 else holder


def _accept_stage(estimate: Estimate, best: Estimate, final: bool) -> tuple[Estimate, Estimate]:
    """Finish a stage that the data accept. Terms that are decisive wait for the final stage."""
    if estimate.decisive and not final:
        return update_noise(estimate), best
    refitted = update_noise_grid_and_terms(estimate, final)
    if refitted.space is not estimate.space:
        best = pick_better(refitted, best)
    return refitted, best


def _refine_away_deficit(estimate: Estimate, best: Estimate) -> Estimate:
    """Refine the grid while its error is a fair part of the deficit, and that helps."""
    deficit = evidence(best, against=estimate)
    previous = np.inf
    while HARMLESS_DEFICIT < deficit < previous - 1:
        allowed = min(deficit / GRID_SHARE_DIVISOR, tolerable_stencil_cost(estimate))
        finer = estimate.settings.dynamics.refine(estimate, allowed)
        if finer is None:
            break
        estimate = solve_roughly(finer)
        previous = deficit
        deficit = evidence(best, against=estimate)
    return estimate


def _is_beyond_the_library(estimate: Estimate, best: Estimate) -> bool:
    """Tell whether all the candidates together could not make up the deficit."""
    doubt = plain_evidence(estimate)
    deficit = evidence(best, against=estimate)
    return deficit > doubt and deficit - bound_gain_from_terms(estimate) > doubt
