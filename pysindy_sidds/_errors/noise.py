"""Noise levels: a first estimate from differences of the data, then from the fit's residuals."""

from dataclasses import replace

import numpy as np
from scipy.special import erf, ndtri

from .._arrays import Floats, Ints, Mask
from .._constants import FEWEST_VALUES, NEGLIGIBLE
from .._estimate.estimate import ROUGH_VALUES, Estimate
from .._estimate.likelihood import prior_noise
from .._problem.noise_model import NoiseModel
from .._problem.objective import Objective
from .._problem.problem import LEAST_NOISE
from .._problem.record import Record, spread
from .._problem.stencil import difference_weights
from .._solver.direct import reduce
from .._solver.kkt import subproblem
from .._solver.linear import Linear

# Differences of these orders remove a signal that is ever less smooth; the least result is kept.
ORDERS = (1, 2, 4, 6)
# Huber's threshold, in noise levels: 95% efficient when the noise is Gaussian after all.
HUBER = 1.345
# A value this many noise levels from a running median, or from a fit, is a gross outlier.
OUTLIER = 4.0
# At rates of this much in a sampling step, one state's data fit another, and a rough count fails.
COUPLED = 0.5
# A level is re-estimated only if the fit leaves this share of the samples to spare.
LEAST_SPARE = 0.15


def noise_from_differences(record: Record, robust: bool) -> Floats:
    """The noise level of each state, without a model. Fast motion inflates it. A long record is only sampled."""
    levels, record = _noise_of_replicates(record, robust), record.averaged()
    weights = record.weights
    for j, seen in enumerate(record.seen.T):
        rows = np.flatnonzero(seen)
        for order in ORDERS:
            first = np.flatnonzero(record.run_of_row[rows[order:]] == record.run_of_row[rows[:-order]])
            if len(first) < (FEWEST_VALUES if order > 1 else 1):
                break
            index = rows[first[:: -(-len(first) // ROUGH_VALUES)] + np.arange(order + 1)[:, None]]
            kernel, values = difference_weights(record.t[index]), record.y[index, j]
            differences = np.sum(kernel * (values - values[0]), axis=0) / np.sqrt(
                np.sum(kernel**2 / weights[index, j], axis=0)
            )
            levels[j] = min(levels[j], _level(differences, robust))
    return levels


def _noise_of_replicates(record: Record, robust: bool) -> Floats:
    """The level of the differences between values at one time, which hold no motion; infinite if they are few."""
    levels = np.full(record.y.shape[1], np.inf)
    for j, seen in enumerate(record.seen.T):
        y, variance = record.y[seen, j], 1 / record.weights[seen, j]
        pairs = np.flatnonzero(np.diff(record.time_of_row[seen]) == 0)
        differences = (y[pairs + 1] - y[pairs]) / np.sqrt(variance[pairs + 1] + variance[pairs])
        if np.count_nonzero(differences) >= max(FEWEST_VALUES, 0.75 * len(pairs)):
            levels[j] = _level(differences, robust)
    return levels


def _level(errors: Floats, robust: bool) -> float:
    return robust_level(errors) if robust else float(np.sqrt(np.mean(errors**2)))


def robust_level(errors: Floats) -> float:
    """The standard deviation of the Gaussian core of `errors`."""
    return float(np.median(np.abs(errors)) / ndtri(0.75))


def pseudo_observations(y: Floats, fitted: Floats, level: Floats | float) -> Floats:
    """Huber's pseudo-observations.

    Least squares on them has Huber's estimate as its fixed point, and its usual
    covariance is that estimate's, so nothing else needs to know about the loss.
    """
    inliers = erf(HUBER / np.sqrt(2))
    return fitted + np.clip(y - fitted, -HUBER * level, HUBER * level) / inliers


def fit_noise_model(estimate: Estimate, kind: type[NoiseModel]) -> NoiseModel:
    """The likeliest model of that `kind` for the estimate's residuals."""
    return kind.fit(estimate.problem.record, *state_and_errors(estimate))


def state_and_errors(estimate: Estimate) -> tuple[Floats, Floats]:
    problem, point = estimate.problem, estimate.point
    return problem.grid.sampling @ point.z, -point.residual * problem.noise


def with_noise_model(estimate: Estimate, model: NoiseModel) -> Estimate:
    return estimate.changed(grid=estimate.problem.grid.weighted(model))


def with_refitted_model(estimate: Estimate) -> Estimate:
    model = estimate.problem.noise_model
    return (
        estimate if type(model) is NoiseModel else with_noise_model(estimate, model.refit(*state_and_errors(estimate)))
    )


def with_updated_noise(estimate: Estimate, used: Floats | None = None, final: bool = False) -> Estimate:
    """Move the noise levels that were not given toward the marginal likelihood's maximum.

    Huber's pseudo-observations follow. `used` is how many of each state's measurements the fit
    has used up, if that is known; the model of the noise is then held.
    Unless they are `final`, the levels are for choosing terms.
    """
    if used is None:
        estimate = with_refitted_model(estimate)
    settings, problem, point = estimate.settings, estimate.problem, estimate.point
    record, noise = problem.record, problem.noise
    y = record.y + problem.delays * problem.sampled_rates(point) if np.any(problem.delays) else record.y
    squares, root_weights = point.squares, problem.noise_model.root_weights
    if settings.huber:
        fitted = problem.grid.sampling @ point.z
        errors = (y - fitted) * root_weights / noise
        typical = problem.noise_model.typical
        cores = [robust_level(e[rows]) if rows.any() else 0.0 for e, rows in zip(errors.T, typical.T, strict=True)]
        squares = np.square(cores, dtype=float) * record.counts
    if settings.noise is None:
        squares = squares + _sets_drift(estimate) * point.violations
        if used is None:
            coupled = 2 * problem.parts.sum(_coupled_nodes).max() > len(problem.grid.times)
            used = degrees_of_freedom(estimate) if estimate.marginal or coupled else _approximate_dof(estimate)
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
    if settings.huber:
        y = pseudo_observations(y, fitted, noise / root_weights)
    # An unmeasured state's size was a guess. Its equation is weighed in it, so it must stay near the truth.
    sizes = problem.spread
    if not record.counts.all():
        sizes = np.where(record.counts, sizes, np.clip(sizes, spread(point.z) / 2, 2 * spread(point.z)))
    return estimate.changed(noise=noise * (sizes / problem.spread), y=y, spread=sizes)


def _coupled_nodes(objective: Objective) -> Ints:
    return np.sum(objective.row_rates * objective.grid.sampling_step[:, None] > COUPLED, axis=0)


def movement(before: Estimate, after: Estimate) -> float:
    """How far the noise levels and the pseudo-observations have moved, in noise levels."""
    old, new = before.problem, after.problem
    shift = (new.y - old.y) * new.noise_model.root_weights / new.noise
    return float(np.sqrt(np.nanmean(shift**2) + np.max(np.log(new.noise / old.noise) ** 2)))


def _sets_drift(estimate: Estimate) -> Mask:
    """The states whose equation is weighed in their own noise level, so that its violation is evidence of that level.

    Without that evidence, a level that is too low tightens its equation, which lowers it further.
    """
    return (estimate.problem.scale == estimate.problem.noise) & (not estimate.settings.huber)


def _shrunk(noise: Floats, sizes: Floats, spare: Floats) -> Floats:
    """Move each level, relative to its state's spread, up to two standard errors toward the others.

    With few samples, an equation that overfits would lower its own level, and so confirm itself.
    """
    relative, reach = np.log(noise / sizes), np.sqrt(2 / spare)
    return noise * np.exp(np.clip(np.average(relative, weights=spare) - relative, -reach, reach))


def _approximate_dof(estimate: Estimate) -> Floats:
    """Per state: a start for each run, its own coefficients, and a drift every 2 τ unless that is counted as noise."""
    problem, record = estimate.problem, estimate.problem.record
    ratio = record.step / problem.tau * problem.scale / problem.noise
    drift = np.where(_sets_drift(estimate), 0.0, ratio / np.hypot(2.0, ratio))
    return record.counts * drift + record.free_starts.sum(axis=0) + _own_coefficients(estimate)


def degrees_of_freedom(estimate: Estimate) -> Floats:
    """Per state, the slope of the Occam factors of the state and the coefficients in that state's log precision.

    With exact equations, that is its part of the hat matrix's trace. Like states that together use up next to nothing
    are measured together, and share the result as their rough counts do.
    """
    problem, rough = estimate.problem, _approximate_dof(estimate)
    counts = problem.record.counts
    drift = counts.sum() * problem.record.step / problem.tau.min()
    groups = int((rough.sum() + drift) / (NEGLIGIBLE * counts[counts > 0].min())) + 1
    if estimate.settings.noise is not None or groups == 1:
        return rough
    sub, tied = subproblem(problem, estimate.point, estimate.space), _sets_drift(estimate)
    prior = prior_noise(problem)

    def log_determinants(factors: Floats) -> float:
        parts = sub.parts.map(_at_levels, problem.noise / factors, problem.scale / factors**tied)
        reduced = reduce(replace(sub, parts=parts))
        return float(reduced.logdet + reduced.coefficient_logdet() - parts.sum(Linear.logdets, prior, False)[0])

    nudge, used = 1.05, np.zeros(len(counts))
    try:
        here = log_determinants(np.ones(len(counts)))
        by_precision = [j for j in np.argsort(problem.noise / problem.spread) if counts[j]]
        for group in np.array_split(by_precision, min(groups, len(by_precision))):
            total = (log_determinants(np.where(np.isin(np.arange(len(counts)), group), nudge, 1.0)) - here) / (
                2 * np.log(nudge)
            )
            shares = np.maximum(rough[group], 1.0)
            used[group] = total * shares / shares.sum()
    except np.linalg.LinAlgError:
        return rough
    return used


def _at_levels(part: Linear, noise: Floats, scale: Floats) -> Linear:
    return replace(part, noise=noise, scale=scale)


def _own_coefficients(estimate: Estimate) -> Floats:
    """(d,) the measured states share the parameters."""
    (states, terms), measured = estimate.point.coef.shape, estimate.problem.record.counts > 0
    counts = np.bincount(estimate.estimated // terms, minlength=states)
    return counts[:states] + measured * counts[states:].sum() / measured.sum()
