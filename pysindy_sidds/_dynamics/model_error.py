"""Tell how tight the equations can be made, and how much freedom loose ones leave the state.

A fit raises τ stage by stage up to `equality_tau`, unless the data show a model error. It then
tunes each equation's τ with `count_drift_dof`. H, H₀ and the Occam factor are defined in
`_estimate/likelihood.py`.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Mask
from .._estimate.estimate import Estimate
from .._estimate.likelihood import prior_noise
from .._solver.kkt.linearization import Linearization, linearize
from .grid.grid import Grid

# At a τ of this many lengths of the longest run, what is left of the drift is far below one
# standard error.
EQUALITY_RUN_LENGTHS = 4.0
# The condition of H is about (τ / step)², so τ stops at this many sampling steps.
MOST_STEPS = 2e4
# A finer grid moves the equality's τ a little, so a τ of over this share of it counts as reached.
EXACT_TAU_SHARE = 0.9
# A τ is multiplied by this to take a finite difference of the Occam factor.
TAU_NUDGE = 1.05


def equality_tau(grid: Grid) -> float:
    """Return the τ at which the equations are as good as exact, and the continuation ends.

    Where the sampling step grows along a run, time counts for less.
    """
    longest_run = np.add.reduceat(grid.intervals / grid.stretch, grid.bounds[:-1]).max()
    return float(min(EQUALITY_RUN_LENGTHS * longest_run, MOST_STEPS * grid.record.step))


def find_exact_equations(estimate: Estimate) -> Mask:
    """Find the equations, (d,), whose τ is that of the equality."""
    is_tight = estimate.problem.tau > EXACT_TAU_SHARE * equality_tau(estimate.problem.grid)
    return np.asarray(estimate.exact | is_tight)


def count_drift_dof(estimate: Estimate) -> Floats:
    """Count the degrees of freedom of each equation's drift, (d,); NaN if a factorization fails.

    The count is how fast the Occam factor falls with the log of the equation's weight, which is τ².
    """
    problem = estimate.problem
    parts = linearize(problem, estimate.point, np.empty(0, dtype=int))
    prior = prior_noise(problem)

    def compute_occam_at(tau: Floats) -> float:
        """Compute the Occam factor, up to a constant, and charge the work to the fit's budget."""
        problem.budget.charge(problem.budget.count_work(len(problem.grid.times), 0))
        return float(parts.sum(_compute_logdet_ratio, tau, prior))

    nudged_taus = np.tile(problem.tau, (len(prior), 1))
    np.fill_diagonal(nudged_taus, problem.tau * TAU_NUDGE)
    try:
        here = compute_occam_at(problem.tau)
        nudged = np.array([compute_occam_at(tau) for tau in nudged_taus])
    except np.linalg.LinAlgError:
        return np.full(len(prior), np.nan)
    return (here - nudged) / np.log(TAU_NUDGE**2)


def _compute_logdet_ratio(part: Linearization, tau: Floats, prior: Floats) -> float:
    """Compute one worker's part of log det H - log det H₀, at another `tau`."""
    prior_logdet, posterior_logdet = replace(part, tau=tau).logdets(prior)
    return float(posterior_logdet - prior_logdet)
