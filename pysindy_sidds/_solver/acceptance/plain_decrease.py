"""Accept a step if it lowers the objective that the KKT step models, which is the default rule.

That objective, the merit, is the misfit with the ridge, plus hᵀ W h. A step that fails is first
corrected for the constraint's curvature, and then damped and shortened.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..problem import Point
from .trial_points import Line, Trial, compute_promised_decrease

# A step is taken if it achieves this share of the decrease predicted for it.
SUFFICIENT_SHARE = 0.05
# Short of this share, the state is corrected for the constraint's curvature first.
GOOD_SHARE = 0.75
# A full step that achieves under this share has gone well past the minimum along its line.
OVERSHOOT_SHARE = 0.5
# These are the damping and the length of the steps that are tried in turn. Damping first holds back
# the combinations of coefficients that the data barely determine, which is where a long step goes
# wrong.
ATTEMPTS = (
    (0.0, 1.0),
    (1e-6, 0.5),
    (1e-4, 0.25),
    (1e-2, 0.25),
    (1.0, 0.1),
    (1.0, 0.01),
    (1.0, 1e-3),
)


@dataclass(frozen=True, eq=False)
class Result:
    """A result says how the search along one step ended.

    Attributes
    ----------
    point : the point that was accepted, or None if none was.
    promised : the decrease that the full step promised.
    mismatch : how far the decrease that was achieved is from that; infinite if it is not known.
    """

    point: Point | None
    promised: float
    mismatch: float = np.inf


def plain_decrease(line_at: Callable[[float], Line], tolerance: float) -> Result:
    """Try the `ATTEMPTS` in turn, until one lowers the merit by enough of what it promised.

    `line_at` gives the step for a damping. A full step that promises no more than `tolerance` is
    not shortened.
    """
    start_merit = full_promise = np.nan
    for damping, length in ATTEMPTS:
        line = line_at(damping)
        promised = compute_promised_decrease(-sum(line.slopes), length)
        if np.isnan(full_promise):
            start_merit = line.judge(line.start).merit
            full_promise = abs(promised)
        is_significant = full_promise > tolerance

        trial = line.try_length(length, aim=start_merit - GOOD_SHARE * promised)
        if is_significant:
            trial = line.restore_state(trial, aim=start_merit - SUFFICIENT_SHARE * promised)
        achieved = start_merit - trial.merit
        if achieved >= SUFFICIENT_SHARE * max(promised, 0.0):
            if length == 1 and is_significant and achieved < OVERSHOOT_SHARE * promised:
                trial = _shorten_overshoot(line, trial, start_merit, promised)
            return Result(trial.point, full_promise, abs(achieved - full_promise))
        if full_promise <= tolerance:
            break
    return Result(None, full_promise)


def _shorten_overshoot(line: Line, full: Trial, start_merit: float, promised: float) -> Trial:
    """Try the minimum of the parabola through the start and the `full` step, and keep the better.

    Large residuals add curvature that the model lacks, and full steps then go to and fro.
    """
    achieved = start_merit - full.merit
    length = 1 / (2 - achieved / promised)
    shorter = line.try_length(length, aim=start_merit - length * promised)
    return shorter if shorter.merit < full.merit else full
