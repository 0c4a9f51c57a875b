"""The marginal likelihood of a fit: the probability of the data, with the state integrated out.

The state's prior is the equations, loose by W, times a trace of the data's precision that
keeps it proper on a chaotic path. With H₀ the prior's Hessian, Laplace's method gives

    -2 log p = objective + Σ N log σ² - log det M + log det H - log det H₀.

The last two terms are the Occam factor. It grows with the freedom that the equations leave
the state, and the difference makes it independent of the grid.
"""

import numpy as np

from .._arrays import Floats
from .._constants import ACCURACY, NEGLIGIBLE
from .._solver.kkt.linearization import Linearization, linearize
from .._solver.problem import Point, Problem


def misfit_deviance(problem: Problem, point: Point) -> float:
    """The first two terms, up to a constant, with the overall noise level at its best."""
    record = problem.record
    if not np.isfinite(point.objective):
        return np.inf
    starts = np.log(problem.scale * problem.grid.envelope[problem.grid.bounds[:-1]])[
        record.free_starts
    ].sum()
    levels = record.counts @ np.log(problem.noise) - starts
    fit = record.residual_dof * np.log(max(point.objective, problem.least_objective))
    return float(fit + 2 * levels + problem.noise_model.logdet)


def compute_occam_factor(problem: Problem, point: Point) -> float:
    """log det H - log det H₀, less the part that the free start of each run accounts for."""
    parts = linearize(problem, point, np.empty(0, dtype=int))
    try:
        prior, posterior = parts.sum(Linearization.logdets, prior_noise(problem))
    except np.linalg.LinAlgError:
        return np.inf
    starts = -problem.record.free_starts.sum() * np.log(_prior_share(problem))
    # Correlated noise says less of a slow path than white noise would, so only then can the factor be negative.
    return max(
        float(posterior - prior - starts), -np.inf if problem.noise_model.correlated_states else 0.0
    )


def prior_noise(problem: Problem) -> Floats:
    """(d,) the noise levels with which H becomes H₀."""
    return problem.scale / np.sqrt(_prior_share(problem))


def _prior_share(problem: Problem) -> float:
    """The prior's precision over the data's. Its root is the error of the Occam factor, so that must be negligible.

    The prior is also far wider than every state's spread, or a runaway would get its freedom cheaply. But it keeps
    enough of the equations' weight for rounding not to swamp it.
    """
    record = problem.record
    steps = np.maximum(problem.tau / record.step, 1.0)
    relative = (problem.scale / problem.spread)[record.counts > 0]
    return float(
        min(
            NEGLIGIBLE**2,
            max((NEGLIGIBLE * relative.min()) ** 2, ACCURACY * steps.min() * steps.max()),
        )
    )
