"""Move the estimated timing of the inputs to where it fits best, by Gauss and Newton's method.

The nodes follow the steps of the inputs, so the timing cannot move within a solve. Each step here
places the nodes anew, and solves for the state and the coefficients on them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._data.record import Record
from .._data.timing_unknowns import DeadTime
from .._dynamics.model_error import equality_tau
from .._estimate.estimate import Estimate
from .._estimate.likelihood import compute_misfit_deviance
from .._noise.update_levels import update_noise
from .._select.compare_fits import CLEAR_EVIDENCE
from .continuation import TAU_FACTOR
from .plan_timing import Plan, Planner, measure_surprise, price_freedom, write_values
from .refit import solve_roughly

# The problem is nearly linear in the timing, so this many steps are ample.
MOST_TIMING_STEPS = 8
# The steps end when the next promises less χ² than this, a third of a standard error.
SETTLED_TIMING = 0.1
# A step that does not pay is tried at these shares of its length.
STEP_SHARES = (1.0, 0.5, 0.15)
# A dead time within this share of a sampling step of a whole number is tried on its other side too.
NEAR_WHOLE_STEPS = 0.25


def tune_timing(estimate: Estimate) -> Estimate:
    """Refit whatever is estimated of the timing, with the terms and τ held."""
    if not estimate.problem.record.timing.estimated:
        return estimate
    for _ in range(MOST_TIMING_STEPS):
        moved = None if estimate.is_exhausted else _take_step(estimate)
        if moved is None:
            break
        estimate = update_noise(moved)
    return estimate


def tighten_with_timing(estimate: Estimate) -> Estimate:
    """Tune the timing, and then raise τ and tune it again until the data clearly object.

    Under loose equations the data say little of the timing, and its priors hold it back. What it
    then misses looks like a model error, so neither would get far by turns.
    """
    estimate = tune_timing(estimate)
    if not may_tighten(estimate):
        return estimate
    equality = equality_tau(estimate.problem.grid)
    best, least = estimate, estimate.deviance + price_freedom(estimate)
    while not estimate.exact and not estimate.is_exhausted:
        tau = np.minimum(TAU_FACTOR * estimate.problem.tau, equality)
        estimate = tune_timing(update_noise(solve_roughly(estimate.with_tau(tau))))
        estimate = replace(estimate, exact=bool(tau.min() >= equality))
        cost = estimate.deviance + price_freedom(estimate)
        if not cost < least + CLEAR_EVIDENCE:
            break
        if cost < least or estimate.exact:
            best, least = estimate, cost
    return best


def may_tighten(estimate: Estimate) -> bool:
    """Tell whether the fit has a model error that the data chose, which a better timing may end."""
    return not estimate.exact and estimate.settings.model_error is None


def cross_whole_steps(estimate: Estimate) -> Estimate:
    """Tune each dead time that is near a whole number of sampling steps from its other side too.

    The objective has a corner where the steps of an input pass the samples, and if there are many
    steps, a linearization on one side of it says nothing of the other.
    """
    for kind in estimate.problem.record.timing.estimated:
        record = estimate.problem.record
        if not isinstance(kind, DeadTime) or not record.steps[:, kind.column].any():
            continue
        steps = kind.read(record) / record.step
        whole = np.round(steps)
        if whole > 0 and abs(steps - whole) < NEAR_WHOLE_STEPS:
            across = whole + np.where(steps < whole, NEAR_WHOLE_STEPS, -NEAR_WHOLE_STEPS)
            start = move_to_timing(estimate, write_values(record, {kind: across * record.step}))
            estimate = min(estimate, tune_timing(start), key=lambda fit: fit.deviance)
    return estimate


def move_to_timing(estimate: Estimate, record: Record) -> Estimate:
    """Solve roughly for a `record` that differs from the estimate's only in its inputs."""
    old = estimate.problem.grid
    grid = old.with_corners(record)
    z = old.interpolation(grid.times, grid.bounds) @ estimate.point.z
    return solve_roughly(estimate.with_problem(z, grid=grid))


def _take_step(estimate: Estimate) -> Estimate | None:
    """Take one step in the timing. Return None if none promises to pay, or none does."""
    record = estimate.problem.record
    planner = Planner.build(estimate, record.timing.estimated, estimate.unit)
    for plan, share in _list_steps(planner):
        values = {
            kind: share * best + (1 - share) * kind.read(record)
            for kind, best in plan.values.items()
        }
        trial = move_to_timing(estimate, write_values(record, values))
        if _measure_cost(trial) < _measure_cost(estimate):
            return trial
    return None


def _list_steps(planner: Planner) -> Iterator[tuple[Plan, float]]:
    """List the plans to try, each with the share of the way to go.

    A dead time that rests at a corner of the objective would hold the other unknowns back. So they
    get a step of their own before the whole one is shortened.
    """
    record = planner.estimate.problem.record
    kinds = record.timing.estimated
    others = tuple(kind for kind in kinds if not isinstance(kind, DeadTime))
    whole = planner.plan(kinds)
    steps = [(whole, share) for share in STEP_SHARES]
    if others and others != kinds:
        steps.insert(1, (planner.plan(others), 1.0))
    for plan, share in steps:
        if plan.gain + measure_surprise(record) - plan.surprise > SETTLED_TIMING:
            yield plan, share


def _measure_cost(estimate: Estimate) -> float:
    """Return what the steps lower: -2 log of the data's probability, and of the timing's."""
    problem = estimate.problem
    return compute_misfit_deviance(problem, estimate.point) + measure_surprise(problem.record)
