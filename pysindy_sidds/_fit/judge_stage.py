"""Decide whether the data reject tighter equations, and fit the model error if they do."""

from dataclasses import replace

import numpy as np

from .._dynamics.model_error import equality_tau
from .._dynamics.refinement import tolerable_stencil_cost
from .._estimate.estimate import Estimate
from .._noise.diagnostics import measure_variance_inflation
from .._noise.update_levels import update_noise
from .._select.improve_terms import bound_gain_from_terms
from .._select.score import CLEAR_EVIDENCE, evidence, plain_evidence
from .refit import fitted, fitted_marginally, has_run_away, refit


def tested_stage(
    tighter: Estimate, best: Estimate, final: bool
) -> tuple[Estimate | None, Estimate]:
    """Fit an estimate whose τ has just been raised. Returns it, or None if the data reject it; and the best fit so far.

    Before a deficit against the `best` may count as model error, a runaway, the grid and the
    terms each get their chance to explain it.
    """
    estimate = fitted(tighter)
    if evidence(best, against=estimate) <= CLEAR_EVIDENCE / 2:
        best = _better(estimate, best)
        if estimate.decisive and not final:
            return update_noise(estimate), best
        refitted = refit(estimate, final)
        return refitted, best if refitted.space is estimate.space else _better(refitted, best)
    if has_run_away(estimate, best):
        estimate, best = fitted_marginally(tighter), _better(fitted_marginally(best), best)
    estimate = update_noise(_resolved(estimate, best))
    if is_beyond_the_library(estimate, best):
        return None, best
    refitted = refit(estimate, final)
    if refitted.space is not estimate.space:
        best = _better(fitted(refitted.with_problem(tau=best.problem.tau)), best)
    return None if evidence(best, against=refitted) > CLEAR_EVIDENCE else refitted, _better(
        refitted, best
    )


def _better(estimate: Estimate, other: Estimate) -> Estimate:
    return estimate if evidence(estimate, against=other) > 0 else other


def _resolved(estimate: Estimate, best: Estimate) -> Estimate:
    """Refine the grid while its error is a fair part of the deficit, and that helps."""
    deficit, previous = evidence(best, against=estimate), np.inf
    while CLEAR_EVIDENCE / 2 < deficit < previous - 1:
        finer = estimate.settings.dynamics.refine(
            estimate, min(deficit / 10, tolerable_stencil_cost(estimate))
        )
        if finer is None:
            break
        estimate, previous = fitted(finer), deficit
        deficit = evidence(best, against=estimate)
    return estimate


def is_beyond_the_library(estimate: Estimate, best: Estimate) -> bool:
    """Whether all the candidates together could not make up the deficit, so that a search would be in vain."""
    plain = plain_evidence(estimate)
    deficit = evidence(best, against=estimate)
    return deficit > plain and deficit - bound_gain_from_terms(estimate) > plain


def with_model_error(estimate: Estimate) -> Estimate:
    """Move τ to where the evidence is best, and choose the terms for an inexact model."""
    estimate = replace(estimate, marginal=True, discount=1.0)
    for _ in range(2):
        if estimate.is_exhausted:
            break
        estimate = _at_best_tau(estimate)
        space = estimate.space
        estimate = refit(
            estimate, final=False, price_factor=measure_variance_inflation(estimate), cautious=True
        )
        if estimate.space is space:
            break
    return estimate


def _at_best_tau(estimate: Estimate) -> Estimate:
    """Halve or double τ while that pays."""
    loosest, tightest = (
        estimate.problem.noise_model.loosest_tau,
        equality_tau(estimate.problem.grid),
    )

    def at(tau: float) -> Estimate:
        return update_noise(fitted(estimate.with_tau(tau)))

    first = estimate = at(max(estimate.problem.tau.max(), loosest))
    for factor in (0.5, 2.0):
        while loosest <= estimate.problem.tau.max() * factor <= tightest:
            moved = at(estimate.problem.tau.max() * factor)
            if _better(moved, estimate) is estimate:
                break
            estimate = moved
        if estimate is not first:
            break
    return estimate
