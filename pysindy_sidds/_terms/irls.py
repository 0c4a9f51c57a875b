"""The paper's Algorithm 1: an ℓp penalty by iteratively reweighted least squares."""

from functools import partial

import numpy as np

from .._arrays import Floats
from .._estimate.estimate import Estimate
from .._problem.coefficients import Contradiction

# The paper's schedule: ε falls tenfold each time the SQP loop converges.
EPSILONS = 10.0 ** -np.arange(9)
ITERATIONS_PER_STAGE = 30
STAGE_TOLERANCE = 1e-2


def ridge(coef: Floats, alpha: float, p: float, epsilon: float) -> Floats:
    """α W, the weights of the quadratic that stands in for α R_p near `coef`."""
    return alpha * (coef**2 + epsilon) ** (p / 2 - 1)


def run_irls(estimate: Estimate) -> Estimate:
    """Lower ε stage by stage."""
    settings = estimate.settings
    for epsilon in EPSILONS:
        weights = partial(ridge, alpha=settings.alpha or 0.0, p=settings.p, epsilon=epsilon)
        estimate = estimate.solved(
            "irls",
            float(epsilon),
            ridge=weights,
            tol=STAGE_TOLERANCE,
            max_iter=ITERATIONS_PER_STAGE,
            predictive=False,
            relax=settings.equality,
        )
    return estimate


def truncated(estimate: Estimate) -> Estimate:
    """Drop the coefficients at or under the threshold.

    Without one, drop those that IRLS has pinned: within ten √ε of zero, and saving less
    χ² than their penalty.
    """
    settings, space, coef = estimate.settings, estimate.space, estimate.point.coef
    if settings.threshold is not None:
        small = np.abs(coef) <= settings.threshold
    elif settings.alpha:
        weights = ridge(coef, settings.alpha, settings.p, EPSILONS[-1])
        variance = np.zeros(coef.size)
        spread = estimate.reduced(ridge=weights).solve(space.directions.T)
        variance[space.columns] = np.einsum("ij,ji->i", space.directions, spread)
        # Tied coefficients share the weight that pins them.
        ties = 1 + np.count_nonzero(settings.knowledge.matrix, axis=1).max(initial=0)
        penalty = ties * settings.alpha * np.abs(coef) ** settings.p
        small = (coef**2 <= 100 * EPSILONS[-1]) & (coef**2 <= penalty * variance.reshape(coef.shape))
    else:
        return estimate
    if not small.any():
        return estimate
    try:
        return estimate.moved(settings.knowledge.without(small).space(np.abs(coef)), coef)
    except Contradiction:
        raise ValueError(
            "The threshold removes coefficients that `constraints` needs. Lower `threshold` or `alpha`."
        ) from None
