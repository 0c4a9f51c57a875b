"""The marginal likelihood of a fit: the probability of the data, with the state integrated out.

The state's prior is the equations, loose by W, times a trace of the data's precision that keeps it
proper on a chaotic path. With H₀ the prior's Hessian, Laplace's method gives

    -2 log p = objective + Σ N log σ² - log det M + log det H - log det H₀.

The last two terms are the Occam factor. It grows with the freedom that the equations leave the
state, and the difference makes it independent of the grid. `_select/compare_fits.py` adds the
prices.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Floats
from .._solver.kkt.linearization import Linearization, linearize
from .._solver.problem import Point, Problem

# The root of the prior's share of the data's precision is the Occam factor's relative error.
OCCAM_ERROR = 0.03
# A state's spread is at most this share of its prior's width, or a runaway would be cheap.
SPREAD_IN_PRIOR = 0.03
# The prior keeps this share of the equations' weight, so that rounding does not swamp it.
LEAST_PRIOR_WEIGHT = 1e-9


def compute_misfit_deviance(problem: Problem, point: Point) -> float:
    """Compute -2 log p without the Occam factor, with the overall noise level at its best."""
    record, grid = problem.record, problem.grid
    if not np.isfinite(point.objective):
        return np.inf
    # Each start that is estimated uses up one value, at the noise level that it has.
    start_levels = problem.scale * grid.envelope[grid.bounds[:-1]]
    levels = record.counts @ np.log(problem.noise) - np.log(start_levels)[record.free_starts].sum()
    fit = record.residual_dof * np.log(max(point.objective, problem.least_objective))
    return float(fit + 2 * levels + problem.noise_model.logdet)


def compute_occam_factor(problem: Problem, point: Point) -> float:
    """Compute log det H - log det H₀, less the part that is due to the free start of each run."""
    parts = linearize(problem, point, np.empty(0, dtype=int))
    try:
        prior, posterior = parts.sum(Linearization.logdets, prior_noise(problem))
    except np.linalg.LinAlgError:
        return np.inf
    starts = -problem.record.free_starts.sum() * np.log(_choose_prior_share(problem))
    factor = float(posterior - prior - starts)
    # Only correlated noise, which says less of a slow path than white, can make it negative.
    return max(factor, 0.0) if problem.noise_model.is_independent else factor


def prior_noise(problem: Problem) -> Floats:
    """Return the noise levels, (d,), with which H becomes H₀."""
    return problem.scale / np.sqrt(_choose_prior_share(problem))


def _choose_prior_share(problem: Problem) -> float:
    """Choose the precision of the state's prior, as a share of the data's."""
    record = problem.record
    relative_noise = (problem.scale / problem.spread)[record.counts > 0]
    wide_enough = (SPREAD_IN_PRIOR * relative_noise.min()) ** 2
    steps = np.maximum(problem.tau / record.step, 1.0)
    above_rounding = LEAST_PRIOR_WEIGHT * steps.min() * steps.max()
    return float(min(OCCAM_ERROR**2, max(wide_enough, above_rounding)))
