"""The last solve: to the user's tolerance, with no penalty, until the independent check passes.

The terms no longer change here. A state may drift from its equation by a noise level in the time τ,
and a model is exact if τ exceeds the length of the record. An exact model is put on its equations
by the method of multipliers, and an inexact one is moved to the maximum of its marginal likelihood.
The defect is how far an independent integration gets from the fitted state, in noise levels.
"""

from __future__ import annotations

import operator
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._dynamics.independent_check import Defect
from .._dynamics.model_error import MOST_STEPS
from .._estimate.estimate import Estimate
from .._estimate.maximize_likelihood import maximize_likelihood
from .._noise.degrees_of_freedom import count_degrees_of_freedom
from .._noise.update_levels import measure_noise_change, refit_noise_model, update_noise
from .._select.compare_fits import CLEAR_EVIDENCE, evidence
from .._workers import Split

# A fit that fails the check is refined at most this often. What has not worked by then seldom does.
MOST_ATTEMPTS = 3
# The equality aims this many times inside the check's limit, since its error biases coefficients.
# The value is a compromise with the cost of a finer grid, and is not critical.
EQUALITY_MARGIN = np.sqrt(30.0)
# Each attempt adds this many updates of the multipliers, since the last one's did not suffice.
EXTRA_UPDATES = 2
# A drift that costs more than this in -2 log likelihood, its Occam factor, still has some freedom.
FREE_DRIFT = 1
# τ is raised by this factor at a time, so that each solve starts near its solution.
TIGHTENING = 4.0
# With a known start, τ is raised until the Occam factor, the drift's freedom, is under this.
IDLE_DRIFT = 0.03
# Updates of the noise levels converge only linearly, so there may be this many.
MOST_NOISE_UPDATES = 30
# They end when one changes the levels, and any pseudo-observations, by less than this share.
SETTLED_NOISE = 3e-3


def polish(estimate: Estimate) -> tuple[Estimate, Defect]:
    """Solve accurately, and refine while the check fails. Return the result and its defect."""
    dynamics = estimate.settings.dynamics
    estimate = _solve_accurately(_bind_to_known_start(estimate), updates=1)
    defect = dynamics.check(estimate)
    best, best_defect = estimate, defect
    for attempt in range(1, 1 + MOST_ATTEMPTS):
        margin = EQUALITY_MARGIN if estimate.exact else 1
        if estimate.is_exhausted or defect.size <= defect.allowed / margin:
            break
        # A larger τ and more updates of the multipliers are cheaper than nodes, so they come first.
        needs_finer_grid = attempt > 1 or estimate.failure or not estimate.exact
        if needs_finer_grid:
            finer = dynamics.refine_for_check(estimate, defect)
            if finer is None:
                break
            estimate = maximize_likelihood(finer, "polish")
        if estimate.exact and (attempt > 1 or estimate.occam_factor > FREE_DRIFT):
            estimate = _raise_tau(estimate)
        estimate = _solve_accurately(estimate, updates=1 + EXTRA_UPDATES * attempt)
        defect = dynamics.check(estimate)
        if defect.size < best_defect.size and _is_no_worse(estimate, best):
            best, best_defect = estimate, defect
    return best, best_defect


def _bind_to_known_start(estimate: Estimate) -> Estimate:
    """Raise τ while the drift has some freedom, if the user knows a starting value.

    Growth magnifies a drift, until a known start counts as all but free.
    """
    record = estimate.problem.record
    if not estimate.exact or record.free_starts.all():
        return estimate
    while not estimate.failure and estimate.occam_factor > IDLE_DRIFT:
        if estimate.problem.tau.min() >= MOST_STEPS * record.step:
            break
        estimate = _raise_tau(estimate)
    return estimate


def _raise_tau(estimate: Estimate) -> Estimate:
    """Solve at a larger τ, for multipliers are slow where the equations amplify a violation."""
    problem = estimate.problem
    tau = np.minimum(TIGHTENING * problem.tau, MOST_STEPS * problem.record.step)
    return maximize_likelihood(estimate.with_problem(tau=tau), "polish")


def _is_no_worse(estimate: Estimate, other: Estimate) -> bool:
    """Tell whether a smaller defect is real, and not due to a noise level that has swollen."""
    if estimate.failure and not other.failure:
        return False
    if estimate.settings.equality:
        return estimate.point.objective < 2 * estimate.point.misfit
    return evidence(other, against=estimate) < CLEAR_EVIDENCE


def _solve_accurately(estimate: Estimate, updates: int) -> Estimate:
    """Solve to the user's tolerance. An exact model has that many `updates` of its multipliers."""
    if estimate.exact:
        return _solve_with_multipliers(estimate, updates)
    return _alternate_noise_and_coefficients(estimate)


def _solve_with_multipliers(estimate: Estimate, updates: int) -> Estimate:
    """Solve an exact model by the method of multipliers, at the noise levels that it implies.

    Each of the `updates` of the multipliers shrinks the violation that a finite τ leaves about a
    hundredfold. A larger τ would too, but at the cost of H's condition.
    """
    estimate = refit_noise_model(estimate)
    used = count_degrees_of_freedom(estimate)
    updated = update_noise(estimate, used, final=True)
    multipliers: Split[Floats] | float = 0.0
    for count in range(1, MOST_NOISE_UPDATES + 1):
        if count <= updates:
            multipliers = updated.point.get_field("h").map(operator.add, multipliers)
        estimate = _solve_to_tolerance(updated, multipliers)
        updated = update_noise(estimate, used, final=True)
        if estimate.failure:
            break
        if count >= updates and measure_noise_change(estimate, updated) < SETTLED_NOISE:
            break
    return estimate


def _alternate_noise_and_coefficients(estimate: Estimate) -> Estimate:
    """Update the noise levels and the coefficients in turn, while the marginal likelihood gains."""
    best = _solve_to_tolerance(update_noise(replace(estimate, marginal=True)))
    for _ in range(MOST_NOISE_UPDATES):
        if best.failure:
            break
        trial = _solve_to_tolerance(update_noise(best))
        gain = best.deviance - trial.deviance
        if gain > 0 and not trial.failure:
            best = trial
        if trial.failure or not gain > trial.rough_tolerance:
            break
    return best


def _solve_to_tolerance(estimate: Estimate, multipliers: Split[Floats] | float = 0.0) -> Estimate:
    """Run the SQP loop once, with the user's tolerance and limit on the steps."""
    settings = estimate.settings
    return maximize_likelihood(
        estimate,
        "polish",
        tol=settings.tol,
        max_iter=settings.max_iter,
        predictive=False,
        relax=settings.equality,
        multipliers=multipliers,
    )
