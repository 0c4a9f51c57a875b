"""How far the state departs from the equations, and what that does to the statistics."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from .._arrays import Floats, Mask
from .._constants import FALSE_ALARMS, STAGE_FACTOR, WINDOW
from .._estimate.estimate import Estimate
from .._estimate.likelihood import prior_noise
from .._problem.grid import Grid
from .._solver.linear import Linear, linearize

# The condition of H is about (τ / step)², so τ stops at this many sampling steps.
MOST_STEPS = 2e4


def equality_tau(grid: Grid) -> float:
    """The τ at which the continuation ends: one stage past the length of the longest run.

    What is then left of the drift is far below one standard error. Where the sampling step grows along a run, time
    counts for less.
    """
    length = np.add.reduceat(grid.intervals / grid.stretch, grid.bounds[:-1]).max()
    return float(min(STAGE_FACTOR * length, MOST_STEPS * grid.record.step))


def exact_equations(estimate: Estimate) -> Mask:
    """(d,) the equations whose τ is that of the equality. A finer grid moves that a little."""
    return np.asarray(estimate.exact | (estimate.problem.tau > 0.9 * equality_tau(estimate.problem.grid)))


def drift_dof(estimate: Estimate) -> Floats:
    """(d,) the degrees of freedom of each equation's drift: how fast the Occam factor falls with its log weight."""
    problem = estimate.problem
    parts, prior = linearize(problem, estimate.point, np.empty(0, dtype=int)), prior_noise(problem)

    def occam(factors: Floats | float) -> float:
        problem.effort.spent += problem.effort.of(len(problem.grid.times), 0)
        return float(parts.sum(_occam_at, problem.tau * factors, prior))

    nudge = 1.05
    try:
        return (occam(1.0) - np.array([occam(factors) for factors in nudge ** np.eye(len(prior))])) / np.log(nudge**2)
    except np.linalg.LinAlgError:
        return np.full(len(prior), np.nan)


def _occam_at(part: Linear, tau: Floats, prior: Floats) -> float:
    return float(np.diff(replace(part, tau=tau).logdets(prior))[0])


def variance_inflation(estimate: Estimate) -> float:
    """The peak of the whitened residuals' spectrum over its mean; 1 if the fit is exact and white noise could reach it.

    A wrong model or filtered noise leaves residuals that are correlated in time. A coefficient's variance,
    and the χ² that a false term can save, grow by up to this factor.
    """
    problem, point = estimate.problem, estimate.point
    # The misfit holds the fast part of the whitened residual and h the slow part.
    drift = problem.grid.sampling @ (point.h * np.sqrt(problem.weight / problem.grid.share[:, None]))
    left, right = (np.fft.rfft(np.hstack([r, drift]), axis=0) for r in problem.noise_model.whitened(point.residual))
    power = np.sum(left.conj() * right, axis=1).real
    mean = power.mean() + problem.jitter.sum()
    if not 0 < mean < np.inf:
        return 1.0
    peak = float(uniform_filter1d(power, WINDOW, mode="mirror").max() / mean)
    shape = WINDOW * np.count_nonzero(problem.record.counts)
    by_chance = gammainccinv(shape, FALSE_ALARMS / len(power)) / shape
    return peak if peak > (by_chance if estimate.exact else 1.0) else 1.0
