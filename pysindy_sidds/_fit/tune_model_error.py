"""Give each equation of an inexact model its own model error."""

import numpy as np

from .._arrays import Floats
from .._constants import STAGE_FACTOR
from .._dynamics.model_error import count_drift_dof, equality_tau
from .._estimate.estimate import Estimate
from .._noise.diagnostics import measure_variance_inflation
from .._noise.update_levels import update_noise
from .._select.score import CLEAR_EVIDENCE, evidence
from .refit import ROUNDS, fitted, refit


def by_equation(estimate: Estimate) -> Estimate:
    """From the best τ that all equations share to the best for each, and the terms for those."""
    for _ in range(2 if len(estimate.problem.tau) > 1 else 0):
        tuned = _with_exact_equations(_at_best_taus(estimate))
        if tuned is estimate:
            break
        estimate = refit(
            tuned, final=False, price_factor=measure_variance_inflation(tuned), cautious=True
        )
        if estimate.space is tuned.space:
            break
    return estimate


def _at(estimate: Estimate, tau: Floats) -> Estimate:
    return fitted(update_noise(fitted(estimate.with_tau(tau))))


def _at_best_taus(estimate: Estimate) -> Estimate:
    """Fellner and Schall's iteration, with steps that grow while they keep their direction.

    At the marginal likelihood's maximum, each equation's violation equals its drift's degrees of freedom.
    """
    limits = estimate.problem.noise_model.loosest_tau, equality_tau(estimate.problem.grid)
    lengths, previous = np.ones(len(estimate.problem.tau)), np.zeros(len(estimate.problem.tau))
    for _ in range(ROUNDS):
        if estimate.is_exhausted or not np.isfinite(estimate.deviance):
            break
        tau, freedom = estimate.problem.tau, count_drift_dof(estimate)
        violation = estimate.point.violations / estimate.unit
        ratio = np.divide(freedom, violation, out=np.ones(len(tau)), where=freedom * violation > 0)
        lengths, previous = np.where(np.log(ratio) * previous > 0, 2 * lengths, 1.0), np.log(ratio)
        moved = np.clip(
            tau * np.exp(np.clip(lengths * previous, *np.log([1 / STAGE_FACTOR, STAGE_FACTOR]))),
            *limits,
        )
        if np.allclose(moved, tau, rtol=0.01, atol=0):
            break
        trial = _at(estimate, moved)
        gain = evidence(trial, against=estimate)
        if gain > 0:
            estimate = trial
        elif lengths.max() > 1:
            previous = np.zeros_like(previous)
            continue
        if gain < 2 * estimate.rough_tolerance:
            break
    return estimate


def _with_exact_equations(estimate: Estimate) -> Estimate:
    """An equation is exact unless the data clearly reject that, as they do if its drift has much freedom."""
    equality, order = equality_tau(estimate.problem.grid), np.argsort(-estimate.problem.tau)
    for equation in order[:-1][count_drift_dof(estimate)[order[:-1]] < CLEAR_EVIDENCE]:
        tau = estimate.problem.tau
        if tau[equation] < equality and not estimate.is_exhausted:
            trial = _at(estimate, np.where(np.arange(len(tau)) == equation, equality, tau))
            if evidence(estimate, against=trial) < CLEAR_EVIDENCE / 2:
                estimate = trial
    return estimate
