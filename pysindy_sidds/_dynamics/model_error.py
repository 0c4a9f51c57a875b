"""How far the state departs from the equations, and what that does to the statistics."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Mask
from .._constants import STAGE_FACTOR
from .._estimate.estimate import Estimate
from .._estimate.likelihood import prior_noise
from .._solver.kkt.linearization import Linearization, linearize
from .grid.grid import Grid

# The condition of H is about (τ / step)², so τ stops at this many sampling steps.
MOST_STEPS = 2e4


def equality_tau(grid: Grid) -> float:
    """The τ at which the continuation ends: one stage past the length of the longest run.

    What is then left of the drift is far below one standard error. Where the sampling step grows along a run, time
    counts for less.
    """
    length = np.add.reduceat(grid.intervals / grid.stretch, grid.bounds[:-1]).max()
    return float(min(STAGE_FACTOR * length, MOST_STEPS * grid.record.step))


def find_exact_equations(estimate: Estimate) -> Mask:
    """(d,) the equations whose τ is that of the equality. A finer grid moves that a little."""
    return np.asarray(
        estimate.exact | (estimate.problem.tau > 0.9 * equality_tau(estimate.problem.grid))
    )


def count_drift_dof(estimate: Estimate) -> Floats:
    """(d,) the degrees of freedom of each equation's drift: how fast the Occam factor falls with its log weight."""
    problem = estimate.problem
    parts, prior = linearize(problem, estimate.point, np.empty(0, dtype=int)), prior_noise(problem)

    def occam(factors: Floats | float) -> float:
        problem.budget.spent += problem.budget.of(len(problem.grid.times), 0)
        return float(parts.sum(_occam_at, problem.tau * factors, prior))

    nudge = 1.05
    try:
        return (
            occam(1.0) - np.array([occam(factors) for factors in nudge ** np.eye(len(prior))])
        ) / np.log(nudge**2)
    except np.linalg.LinAlgError:
        return np.full(len(prior), np.nan)


def _occam_at(part: Linearization, tau: Floats, prior: Floats) -> float:
    return float(np.diff(replace(part, tau=tau).logdets(prior))[0])
