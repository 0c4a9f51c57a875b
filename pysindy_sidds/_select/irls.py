"""The paper's Algorithm 1: an ℓp penalty by iteratively reweighted least squares."""

from contextlib import suppress
from functools import partial

import numpy as np

from .._arrays import Floats
from .._constants import MANY_ITERATIONS, ROUGH
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .._solver.acceptance.liu_yuan import LiuYuan
from .._solver.acceptance.plain_decrease import plain_decrease
from .._unknowns.knowledge import Contradiction

# The paper's schedule: ε falls tenfold each time the SQP loop converges.
EPSILONS = 10.0 ** -np.arange(9)


def ridge(unknowns: Floats, settings: Settings, epsilon: float) -> Floats:
    """α W, the weights of the quadratic that stands in for α R_p near the `unknowns`. Parameters have none."""
    is_coefficient = np.arange(len(unknowns)) < settings.knowledge.known.size
    return (
        (settings.alpha or 0.0) * is_coefficient * (unknowns**2 + epsilon) ** (settings.p / 2 - 1)
    )


def run_irls(estimate: Estimate) -> Estimate:
    """Lower ε stage by stage. Each ends when its steps are a small part of a standard error."""
    settings = estimate.settings
    for epsilon in EPSILONS:
        weights = partial(ridge, settings=settings, epsilon=epsilon)
        estimate = estimate.solve(
            "irls",
            float(epsilon),
            ridge=weights,
            tol=ROUGH**2,
            max_iter=MANY_ITERATIONS,
            predictive=False,
            relax=settings.equality,
            search=LiuYuan() if settings.equality else plain_decrease,
        )
    return estimate


def truncated(estimate: Estimate) -> Estimate:
    """Drop the coefficients at or under the threshold.

    Without one, drop those that IRLS has pinned: within ten √ε of zero, and saving less
    χ² than their penalty.
    """
    settings, space, coef = estimate.settings, estimate.space, estimate.point.coef
    unknowns = estimate.point.unknowns
    if settings.threshold is not None:
        small = np.abs(coef) <= settings.threshold
    elif settings.alpha:
        weights = ridge(unknowns, settings, EPSILONS[-1])
        variance = np.zeros_like(unknowns)
        spread = estimate.reduce(ridge=weights).solve(space.directions.T)
        variance[space.columns] = np.einsum("ij,ji->i", space.directions, spread)
        # Tied coefficients share the weight that pins them.
        ties = 1 + np.count_nonzero(settings.knowledge.matrix, axis=1).max(initial=0)
        penalty = ties * settings.alpha * np.abs(coef) ** settings.p
        small = (coef**2 <= 100 * EPSILONS[-1]) & (
            coef**2 <= penalty * variance[: coef.size].reshape(coef.shape)
        )
    else:
        return estimate
    if limits := settings.knowledge.inequalities:
        # One that an inequality keeps from zero stays.
        needed = limits.matrix[:, : coef.size] * coef.ravel() > limits.slack(unknowns)[:, None]
        small &= ~needed.any(axis=0).reshape(coef.shape)
    if not small.any():
        return estimate
    with suppress(Contradiction):
        estimate = estimate.with_unknowns(
            settings.knowledge.without(small).space(np.abs(unknowns)), unknowns
        )
        if not limits or limits.hold(estimate.point.unknowns):
            return estimate
    raise ValueError(
        "The threshold removes coefficients that `constraints` needs. Lower `threshold` or `alpha`."
    )
