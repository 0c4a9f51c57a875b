"""Noise levels: a first estimate from differences of the data, then from the fit's residuals."""

import numpy as np

from .._arrays import Floats
from .._data.record import measure_spread
from .._estimate.estimate import Estimate
from .._solver.problem import LEAST_NOISE
from .degrees_of_freedom import (
    approximate_dof,
    count_coupled_nodes,
    count_degrees_of_freedom,
    is_drift_in_own_level,
)
from .kinds.noise_model import NoiseModel

# A level is re-estimated only if the fit leaves this share of the samples to spare.
LEAST_SPARE = 0.15


def fit_noise_model(estimate: Estimate, kind: type[NoiseModel]) -> NoiseModel:
    """The likeliest model of that `kind` for the estimate's residuals."""
    return kind.fit(estimate.problem.record, *get_state_and_errors(estimate))


def get_state_and_errors(estimate: Estimate) -> tuple[Floats, Floats]:
    problem, point = estimate.problem, estimate.point
    return problem.grid.sampling @ point.z, -point.residual * problem.noise


def with_noise_model(estimate: Estimate, model: NoiseModel) -> Estimate:
    return estimate.with_problem(grid=estimate.problem.grid.with_noise_model(model))


def refit_noise_model(estimate: Estimate) -> Estimate:
    model = estimate.problem.noise_model
    return (
        estimate
        if type(model) is NoiseModel
        else with_noise_model(estimate, model.refit(*get_state_and_errors(estimate)))
    )


def update_noise(estimate: Estimate, used: Floats | None = None, final: bool = False) -> Estimate:
    """Move the noise levels that were not given toward the marginal likelihood's maximum.

    Huber's pseudo-observations follow. `used` is how many of each state's measurements the fit
    has used up, if that is known; the model of the noise is then held.
    Unless they are `final`, the levels are for choosing terms.
    """
    if used is None:
        estimate = refit_noise_model(estimate)
    settings, problem, point = estimate.settings, estimate.problem, estimate.point
    record, noise = problem.record, problem.noise
    y = (
        record.y + problem.delays * problem.sampled_rates(point)
        if np.any(problem.delays)
        else record.y
    )
    if settings.noise is None:
        squares = settings.loss.sum_squares(problem, point, y)
        squares = squares + is_drift_in_own_level(estimate) * point.violations
        if used is None:
            coupled = 2 * problem.parts.sum(count_coupled_nodes).max() > len(problem.grid.times)
            used = (
                count_degrees_of_freedom(estimate)
                if estimate.marginal or coupled
                else approximate_dof(estimate)
            )
        spare = record.counts - used
        if settings.tied_noise:
            spare = np.maximum(spare, 0.1 * record.counts)
            noise = noise * np.sqrt(max(squares.sum(), problem.least_objective) / spare.sum())
        else:
            # The residuals of a state that the fit all but interpolates say nothing of its noise.
            telling = spare > np.maximum(1, LEAST_SPARE * record.counts)
            telling &= record.counts > 0
            variance = np.where(telling, squares / np.maximum(spare, 1), 1.0)
            noise = np.maximum(noise * np.sqrt(variance), LEAST_NOISE * problem.spread)
            if not final and telling.any():
                noise[telling] = _shrunk(noise[telling], problem.spread[telling], spare[telling])
    y = settings.loss.make_observations(y, problem.grid, lambda: point.z, noise)
    # An unmeasured state's size was a guess. Its equation is weighed in it, so it must stay near the truth.
    sizes = problem.spread
    if not record.counts.all():
        sizes = np.where(
            record.counts,
            sizes,
            np.clip(sizes, measure_spread(point.z) / 2, 2 * measure_spread(point.z)),
        )
    return estimate.with_problem(noise=noise * (sizes / problem.spread), y=y, spread=sizes)


def measure_noise_change(before: Estimate, after: Estimate) -> float:
    """How far the noise levels and the pseudo-observations have moved, in noise levels."""
    old, new = before.problem, after.problem
    shift = (new.y - old.y) * new.noise_model.root_weights / new.noise
    return float(np.sqrt(np.nanmean(shift**2) + np.max(np.log(new.noise / old.noise) ** 2)))


def _shrunk(noise: Floats, sizes: Floats, spare: Floats) -> Floats:
    """Move each level, relative to its state's spread, up to two standard errors toward the others.

    With few samples, an equation that overfits would lower its own level, and so confirm itself.
    """
    relative, reach = np.log(noise / sizes), np.sqrt(2 / spare)
    return noise * np.exp(np.clip(np.average(relative, weights=spare) - relative, -reach, reach))
