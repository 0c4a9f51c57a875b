"""The last solve: to the user's tolerance, with no penalty on terms, and until it passes the independent check."""

import operator
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._constants import MANY_ITERATIONS, NEGLIGIBLE, RETRIES, SAFETY, STAGE_FACTOR
from .._dynamics.independent_check import Defect
from .._dynamics.model_error import MOST_STEPS
from .._estimate.estimate import Estimate
from .._estimate.maximize_likelihood import maximize_likelihood
from .._noise.degrees_of_freedom import count_degrees_of_freedom
from .._noise.update_levels import measure_noise_change, refit_noise_model, update_noise
from .._select.score import CLEAR_EVIDENCE, evidence
from .._workers import Split

# The last updates of the noise end when one has a `measure_noise_change` of less than this.
SETTLED = 3e-3


def polish(estimate: Estimate) -> tuple[Estimate, Defect]:
    """The finished estimate, and how it fared in the check."""
    estimate = _finished(_tight_from_the_start(estimate), updates=1)
    defect = estimate.settings.dynamics.check(estimate)
    best = (estimate, defect)
    for attempt in range(1, 1 + RETRIES):
        # The equality aims well inside the limit, since its error biases the coefficients.
        if estimate.is_exhausted or defect.size <= defect.allowed / (
            np.sqrt(SAFETY) if estimate.exact else 1
        ):
            break
        # A larger τ and more updates of the multipliers are cheaper than more nodes, so they are tried first.
        if attempt > 1 or estimate.failure or not estimate.exact:
            finer = estimate.settings.dynamics.refine_for_check(estimate, defect)
            if finer is None:
                break
            estimate = maximize_likelihood(finer, "polish")
        if estimate.exact and (attempt > 1 or estimate.occam_factor > 1):
            estimate = _tighter(estimate)
        estimate = _finished(estimate, updates=1 + 2 * attempt)
        defect = estimate.settings.dynamics.check(estimate)
        if defect.size < best[1].size and _is_no_worse(estimate, best[0]):
            best = (estimate, defect)
    return best


def _finished(estimate: Estimate, updates: int) -> Estimate:
    return _on_the_equations(estimate, updates) if estimate.exact else _most_likely(estimate)


def _tight_from_the_start(estimate: Estimate) -> Estimate:
    """Raise τ while the drift has some freedom. Growth magnifies it, until a known start counts as all but free."""
    record = estimate.problem.record
    while (
        estimate.exact
        and not record.free_starts.all()
        and not estimate.failure
        and estimate.occam_factor > NEGLIGIBLE
    ):
        if estimate.problem.tau.min() >= MOST_STEPS * record.step:
            break
        estimate = _tighter(estimate)
    return estimate


def _tighter(estimate: Estimate) -> Estimate:
    """Raise τ. Multipliers are slow where the equations amplify a violation, as when jumps pin a phase."""
    tau = np.minimum(STAGE_FACTOR * estimate.problem.tau, MOST_STEPS * estimate.problem.record.step)
    return maximize_likelihood(estimate.with_problem(tau=tau), "polish")


def _is_no_worse(estimate: Estimate, other: Estimate) -> bool:
    """The check must not be passed by a noise level that has swollen: from model error, or from the grid's."""
    if estimate.failure and not other.failure:
        return False
    if estimate.settings.equality:
        return estimate.point.objective < 2 * estimate.point.misfit
    return evidence(other, against=estimate) < CLEAR_EVIDENCE


def _on_the_equations(estimate: Estimate, updates: int) -> Estimate:
    """Solve at the noise levels that the solution implies, by the method of multipliers.

    Each of the `updates` of the multipliers shrinks the violation that a finite τ leaves about
    a hundredfold. A larger τ would too, but at the cost of H's condition.
    """
    estimate = refit_noise_model(estimate)
    used = count_degrees_of_freedom(estimate)
    updated = update_noise(estimate, used, final=True)
    multipliers: Split[Floats] | float = 0.0
    for count in range(1, MANY_ITERATIONS + 1):
        if count <= updates:
            multipliers = updated.point.get_field("h").map(operator.add, multipliers)
        estimate = maximize_likelihood(
            updated, "polish", multipliers=multipliers, **_strict(estimate)
        )
        updated = update_noise(estimate, used, final=True)
        if estimate.failure or (
            count >= updates and measure_noise_change(estimate, updated) < SETTLED
        ):
            break
    return estimate


def _most_likely(estimate: Estimate) -> Estimate:
    """Update the noise levels and the coefficients in turn, while the marginal likelihood gains by it."""

    def updated(estimate: Estimate) -> Estimate:
        return maximize_likelihood(update_noise(estimate), "polish", **_strict(estimate))

    best = updated(replace(estimate, marginal=True))
    for _ in range(MANY_ITERATIONS):
        if best.failure:
            break
        trial = updated(best)
        gain = best.deviance - trial.deviance
        if gain > 0 and not trial.failure:
            best = trial
        if trial.failure or not gain > trial.rough_tolerance:
            break
    return best


def _strict(estimate: Estimate) -> dict[str, Any]:
    """The fields of `Method` for a solve to the user's tolerance."""
    settings = estimate.settings
    return {
        "tol": settings.tol,
        "max_iter": settings.max_iter,
        "predictive": False,
        "relax": settings.equality,
    }
