"""Move the coefficients toward the marginal likelihood's maximum, and not just the objective's.

The objective alone rewards a runaway when the equations are loose: one state is flattened, and its
drift drives another through a huge coefficient. The Occam factor charges for that. It enters the
SQP loop as a quadratic penalty that has its slope.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from .._arrays import Floats
from .._solver.kkt.direct_back_end import Direct
from .._solver.kkt.subproblem import build_subproblem
from .estimate import Estimate
from .likelihood import compute_occam_factor

# The relative change in a coefficient by which the Occam factor's slope is measured.
DIFFERENCE_STEP = 0.01
# A solve that loses is tried again with more curvature, as in Levenberg and Marquardt's method.
DAMPINGS = 8.0 ** np.arange(4)
# The slope is ignored if it could gain less than the rough tolerance over this.
TOLERANCE_DIVISOR = 5
# Where a wrong model has inflated the prices of terms, the tolerance is this share of one.
PRICE_SHARE = 0.03


def maximize_likelihood(estimate: Estimate, stage: str = "fit", **options: Any) -> Estimate:
    """Run `Estimate.solve`, with the Occam factor in the objective if the estimate is marginal."""
    if not estimate.marginal or not _does_occam_factor_matter(estimate):
        return estimate.solve(stage, **options)
    kkt = Direct(build_subproblem(estimate.problem, estimate.point, estimate.space))
    # The unit of χ² after the solve, as linearized. Before, it can be far larger.
    reduced = kkt.reduced
    gain = reduced.gain + float(reduced.gradient @ reduced.solve(reduced.gradient))
    unit = estimate.problem.unit(estimate.point.objective - gain)
    slope = _measure_occam_slope(estimate, kkt)
    trials = []
    for damping in DAMPINGS:
        # Undamped, this is the flattest quadratic with that slope that promises no more than the
        # whole factor.
        ridge = damping * unit * slope**2 / (4 * estimate.occam_factor)
        centre = estimate.point.unknowns - unit * slope / (2 * np.where(ridge > 0, ridge, np.inf))
        trial = estimate.solve(stage, ridge=lambda _, ridge=ridge: ridge, centre=centre, **options)
        trials.append(trial)
        if trial.deviance <= estimate.deviance + estimate.rough_tolerance:
            break
    return min(trials, key=lambda trial: trial.deviance)


def _does_occam_factor_matter(estimate: Estimate) -> bool:
    """Tell whether the factor's slope could move the coefficients by a fair part of the tolerance.

    The slope is about the factor over a coefficient, and the curvature about the signal's χ² over
    that coefficient's square.
    """
    problem, factor = estimate.problem, estimate.occam_factor
    weakest = np.min(estimate.point.z.var(axis=0) / problem.scale**2)
    signal = float(weakest * problem.record.counts.sum())
    if not 1 < factor < np.inf:
        return False
    tolerance = max(estimate.rough_tolerance, PRICE_SHARE * (estimate.term_price or 0.0))
    return factor**2 * estimate.unit >= signal * tolerance / TOLERANCE_DIVISOR


def _measure_occam_slope(estimate: Estimate, kkt: Direct) -> Floats:
    """Differentiate the Occam factor by each free unknown, with the state moving to suit."""
    problem, point, space = estimate.problem, estimate.point, estimate.space
    theta = point.unknowns[space.free]
    slope = np.zeros_like(point.unknowns)
    for i in np.flatnonzero(theta):
        step = np.zeros_like(theta)
        step[i] = DIFFERENCE_STEP * theta[i]
        z = point.get_field("z").map(operator.add, kkt.response(step))
        factor = compute_occam_factor(problem, problem.at(z, space.vector(theta + step)))
        slope[space.free[i]] = (factor - estimate.occam_factor) / step[i]
    return np.nan_to_num(slope, posinf=0.0, neginf=0.0)
