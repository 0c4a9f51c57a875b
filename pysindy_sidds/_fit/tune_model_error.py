"""Fit the model error of equations that the data have shown to be inexact.

The continuation comes here when a stage is rejected. First one τ is found for all the equations,
and then one for each, both by the marginal likelihood. The terms are chosen again after each.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._dynamics.model_error import count_drift_dof, equality_tau
from .._estimate.estimate import Estimate
from .._noise.update_levels import update_noise
from .._select.compare_fits import CLEAR_EVIDENCE, evidence
from .._select.prediction import measure_simulation_error
from .refit import solve_roughly, update_terms_of_inexact_fit

# τ and the terms depend on each other, and are updated in turn at most this often.
ALTERNATIONS = 2
# Fellner and Schall's iteration takes at most this many steps, each by at most this factor on τ.
MOST_TAU_STEPS = 8
LARGEST_TAU_FACTOR = 4.0
# It ends when no τ would change by more than this share.
SETTLED_TAU = 0.01
# An equation is exact unless there is this much evidence against that.
EVIDENCE_FOR_DRIFT = CLEAR_EVIDENCE / 2
# A drift with more degrees of freedom than this is plainly real, so the equality is not tried.
PLAIN_DRIFT_DOF = 20.0


def fit_shared_model_error(estimate: Estimate) -> Estimate:
    """Move the τ that all equations share to where the score is best, and choose terms for it."""
    estimate = replace(estimate, marginal=True, discount=1.0)
    for _ in range(ALTERNATIONS):
        if estimate.is_exhausted:
            break
        tuned = _find_best_shared_tau(estimate)
        estimate = update_terms_of_inexact_fit(tuned)
        if estimate.space is tuned.space:
            break
    return estimate


def fit_model_error_by_equation(estimate: Estimate) -> Estimate:
    """Go from the best shared τ to the best one for each equation, and choose terms for those."""
    # A model that diverges will lose to any that does not, so it is not worth tuning.
    if len(estimate.problem.tau) == 1 or measure_simulation_error(estimate, quick=True) == np.inf:
        return estimate
    for _ in range(ALTERNATIONS):
        tuned = _make_equations_exact(_find_best_taus(estimate))
        if tuned is estimate:
            break
        estimate = update_terms_of_inexact_fit(tuned)
        if estimate.space is tuned.space:
            break
    return estimate


def _find_best_shared_tau(estimate: Estimate) -> Estimate:
    """Halve τ while that pays; and if it never does, double it while that pays."""
    loosest = estimate.problem.noise_model.loosest_tau
    tightest = equality_tau(estimate.problem.grid)

    def fit_at(start: Estimate, tau: float) -> Estimate:
        return update_noise(solve_roughly(start.with_tau(tau)))

    first = estimate = fit_at(estimate, max(estimate.problem.tau.max(), loosest))
    for factor in (0.5, 2.0):
        while loosest <= estimate.problem.tau.max() * factor <= tightest:
            trial = fit_at(estimate, estimate.problem.tau.max() * factor)
            if not evidence(trial, against=estimate) > 0:
                break
            estimate = trial
        if estimate is not first:
            break
    return estimate


def _find_best_taus(estimate: Estimate) -> Estimate:
    """Tune each equation's τ by Fellner and Schall's iteration.

    At the marginal likelihood's maximum, an equation's violation equals the degrees of freedom of
    its drift, so τ is multiplied by their ratio. A step doubles while it keeps its direction.
    """
    loosest = estimate.problem.noise_model.loosest_tau
    tightest = equality_tau(estimate.problem.grid)
    reach = np.log([1 / LARGEST_TAU_FACTOR, LARGEST_TAU_FACTOR])
    lengths = np.ones(len(estimate.problem.tau))
    previous = np.zeros(len(estimate.problem.tau))
    for _ in range(MOST_TAU_STEPS):
        if estimate.is_exhausted or not np.isfinite(estimate.deviance):
            break
        tau = estimate.problem.tau
        direction = np.log(_divide_freedom_by_violation(estimate))
        lengths = np.where(direction * previous > 0, 2 * lengths, 1.0)
        previous = direction
        new_tau = np.clip(tau * np.exp(np.clip(lengths * direction, *reach)), loosest, tightest)
        if np.allclose(new_tau, tau, rtol=SETTLED_TAU, atol=0):
            break
        trial = refit_at(estimate, new_tau)
        gain = evidence(trial, against=estimate)
        if gain > 0:
            estimate = trial
        elif lengths.max() > 1:
            previous = np.zeros_like(previous)  # The step overshot, so the next is a plain one.
            continue
        if gain < 2 * estimate.rough_tolerance:
            break
    return estimate


def _divide_freedom_by_violation(estimate: Estimate) -> Floats:
    """Return each drift's degrees of freedom over its χ², (d,); 1 if either is not positive."""
    freedom = count_drift_dof(estimate)
    violation = estimate.point.violations / estimate.unit
    return np.divide(freedom, violation, out=np.ones(len(freedom)), where=freedom * violation > 0)


def _make_equations_exact(estimate: Estimate) -> Estimate:
    """Try the equality on each equation but the loosest, and keep it unless the data object."""
    equality = equality_tau(estimate.problem.grid)
    candidates = np.argsort(-estimate.problem.tau)[:-1]
    for equation in candidates[count_drift_dof(estimate)[candidates] < PLAIN_DRIFT_DOF]:
        tau = estimate.problem.tau.copy()
        if tau[equation] < equality and not estimate.is_exhausted:
            tau[equation] = equality
            trial = refit_at(estimate, tau)
            if evidence(estimate, against=trial) < EVIDENCE_FOR_DRIFT:
                estimate = trial
    return estimate


def refit_at(estimate: Estimate, tau: Floats) -> Estimate:
    """Solve at a new `tau`, update the noise levels, and solve again for those."""
    return solve_roughly(update_noise(solve_roughly(estimate.with_tau(tau))))
