"""Step acceptance: plain decrease of the objective that the KKT step models."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..problem import Point
from .trial_points import Line

# A step is taken if it achieves this share of the decrease predicted for it.
SUFFICIENT = 0.05
# Short of this share, the state is corrected for the constraint's curvature first.
GOOD = 0.75
# (damping, length) of the steps tried in turn. Damping first holds back the combinations of
# coefficients that the data barely determine, which is where a long step goes wrong.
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
    """The accepted point, if any; the decrease that the full step promised; and how far that was off."""

    point: Point | None
    promised: float
    mismatch: float = np.inf


def plain_decrease(line_at: Callable[[float], Line], tolerance: float) -> Result:
    """`line_at` gives the step for a damping. One that promises no more than `tolerance` is not shortened."""
    base = full = np.nan
    for damping, length in ATTEMPTS:
        line = line_at(damping)
        promised = -sum(line.slopes) * length * (2.0 - length)
        if np.isnan(full):
            base, full = line.judged(line.start).merit, abs(promised)
        trial = line.at(length, aim=base - GOOD * promised)
        if full > tolerance:
            trial = line.restored(trial, aim=base - SUFFICIENT * promised)
        achieved = base - trial.merit
        if achieved >= SUFFICIENT * max(promised, 0.0):
            if length == 1 and tolerance < full and achieved < promised / 2:
                # Large residuals add curvature that the model lacks, and full steps then go to and fro.
                part = 1 / (2 - achieved / promised)
                trial = min(
                    trial, line.at(part, aim=base - part * promised), key=lambda each: each.merit
                )
            return Result(trial.point, full, abs(achieved - full))
        if full <= tolerance:
            break
    return Result(None, full)
