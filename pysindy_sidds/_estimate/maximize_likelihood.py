"""Move the coefficients toward the marginal likelihood's maximum, by a quadratic model of the Occam factor.

The objective alone rewards a runaway when the equations are loose: one state is flattened,
and its drift drives another through a huge coefficient. The Occam factor charges for that.
"""

import operator
from typing import Any

import numpy as np

from .._arrays import Floats
from .._constants import RETRIES
from .._solver.kkt.direct_back_end import Direct
from .._solver.kkt.subproblem import build_subproblem
from .estimate import Estimate
from .likelihood import compute_occam_factor

# The relative change in a coefficient by which the Occam factor's slope is measured.
DIFFERENCE_STEP = 0.01


def maximize_likelihood(estimate: Estimate, stage: str = "fit", **options: Any) -> Estimate:
    """`Estimate.solve`, with the Occam factor in the objective if the estimate is `marginal`."""
    if not estimate.marginal or not _matters(estimate):
        return estimate.solve(stage, **options)
    kkt = Direct(build_subproblem(estimate.problem, estimate.point, estimate.space))
    # The unit after the solve, as the linearization predicts it. Before, it can be far larger.
    gain = kkt.reduced.gain + float(kkt.reduced.gradient @ kkt.reduced.solve(kkt.reduced.gradient))
    unit, slope = estimate.problem.unit(estimate.point.objective - gain), _slope(estimate, kkt)
    trials = []
    # A step that loses is tried again with more curvature, as in Levenberg and Marquardt's method.
    for damping in 8.0 ** np.arange(1 + RETRIES):
        # Undamped, this is the flattest quadratic with that slope that promises no more than the whole factor.
        ridge = damping * unit * slope**2 / (4 * estimate.occam_factor)
        centre = estimate.point.unknowns - unit * slope / (2 * np.where(ridge > 0, ridge, np.inf))
        trials.append(
            estimate.solve(stage, ridge=lambda _, ridge=ridge: ridge, centre=centre, **options)
        )
        if trials[-1].deviance <= estimate.deviance + estimate.rough_tolerance:
            break
    return min(trials, key=lambda trial: trial.deviance)


def _matters(estimate: Estimate) -> bool:
    """Whether the factor's slope could move the coefficients by a fair part of the tolerance."""
    problem = estimate.problem
    signal = float(
        np.min(estimate.point.z.var(axis=0) / problem.scale**2) * problem.record.counts.sum()
    )
    return (
        1 < estimate.occam_factor < np.inf
        and estimate.occam_factor**2 * estimate.unit >= signal * estimate.rough_tolerance / 5
    )


def _slope(estimate: Estimate, kkt: Direct) -> Floats:
    """The Occam factor's derivative by each free unknown, with the state moving to suit."""
    problem, point, space = estimate.problem, estimate.point, estimate.space
    theta, slope = point.unknowns[space.free], np.zeros_like(point.unknowns)
    for i in np.flatnonzero(theta):
        step = DIFFERENCE_STEP * theta * (np.arange(len(theta)) == i)
        moved = problem.at(
            point.get_field("z").map(operator.add, kkt.response(step)), space.vector(theta + step)
        )
        slope[space.free[i]] = (
            compute_occam_factor(problem, moved) - estimate.occam_factor
        ) / step[i]
    return np.nan_to_num(slope, posinf=0.0, neginf=0.0)
