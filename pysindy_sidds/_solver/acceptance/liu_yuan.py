"""Accept steps as the paper does, by Liu and Yuan's rule, which has no merit function or filter.

The IRLS stages use it when the equations are to hold exactly. The rule watches two numbers: f, half
the misfit with the ridge, and the violation v, whose square is hᵀ W h.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..objective import Objective, State
from ..problem import Point
from .plain_decrease import GOOD_SHARE, Result
from .trial_points import Line, compute_promised_decrease

# The numbers below are the rule's.
# At most this many lengths of a step are tried, each half the one before.
MOST_LENGTHS = 20
# f or v must fall by this share of what the linearization predicts for it.
SUFFICIENT_SHARE = 0.01
# f must also fall by this multiple of the new v, and v by this multiple of the squared step.
LEAST_FALL_PER_VIOLATION = 1e-10
LEAST_FALL_PER_SQUARED_STEP = 1e-4
# A step that lowers f may always take v up to this share of the ceiling.
CEILING_SHARE = 0.95
# This stands for the factor by which v was last lowered, until a step has done so.
FIRST_RATIO = 0.9


@dataclass(eq=False)
class LiuYuan:
    """Halve the step until it lowers f and keeps v under a ceiling, or else lowers v.

    An instance remembers the steps that it has accepted, so it serves one solve.

    Attributes
    ----------
    ceiling : v where the latest run of steps that lowered v began.
    ratio : the factor by which the last such step lowered it.
    restoring : whether the last step was one of them.
    """

    ceiling: float = np.inf
    ratio: float = FIRST_RATIO
    restoring: bool = False

    def __call__(self, line_at: Callable[[float], Line], tolerance: float) -> Result:
        """Search along the undamped step, not shortening one that promises `tolerance` or less."""
        line = line_at(0.0)
        start = line.judge(line.start)
        v = _measure_violation(line.start)
        cost_slope, violation_slope = line.slopes
        promised = abs(cost_slope + violation_slope)
        expected_v_squared, squared_step = line.problem.parts.sum(
            _measure_full_step, line.start.states, line.dz, line.dh
        )
        squared_step += line.sub.ridge @ line.dc**2
        expected_v_fall = v - np.sqrt(expected_v_squared)

        tries = MOST_LENGTHS if promised > tolerance else 1
        for length in 0.5 ** np.arange(tries):
            good_decrease = compute_promised_decrease(GOOD_SHARE * promised, length)
            trial = line.try_length(length, aim=start.merit - good_decrease)
            wanted_v_fall = max(
                SUFFICIENT_SHARE * length * expected_v_fall,
                LEAST_FALL_PER_SQUARED_STEP * length**2 * squared_step,
            )
            if self.accepts(
                fall=(start.cost - trial.cost) / 2,
                wanted_fall=-SUFFICIENT_SHARE * length * cost_slope,
                v=v,
                new_v=_measure_violation(trial.point),
                wanted_v_fall=wanted_v_fall,
            ):
                return Result(trial.point, promised)
        return Result(None, promised)

    def accepts(
        self, fall: float, wanted_fall: float, v: float, new_v: float, wanted_v_fall: float
    ) -> bool:
        """Judge a step that lowers f by `fall` and takes v to `new_v`; remember it if it passes."""
        lowers_f = fall >= max(wanted_fall, LEAST_FALL_PER_VIOLATION * new_v)
        highest_v = max((self.ratio + 1) / 2, CEILING_SHARE) * self.ceiling
        if lowers_f and new_v <= highest_v:
            self.restoring = False
            return True
        if v - new_v >= wanted_v_fall and new_v < v:
            if not self.restoring:
                self.ceiling = v
            self.ratio = new_v / v
            self.restoring = True
            return True
        return False


def _measure_violation(point: Point) -> float:
    """Return v at the `point`, which is infinite outside the library's domain."""
    if not np.isfinite(point.objective):
        return np.inf
    return float(np.sqrt(point.violations.sum()))


def _measure_full_step(objective: Objective, start: State, dz: Floats, dh: Floats) -> Floats:
    """Return one worker's part of the v² that the linearization expects, and of the squared step.

    The step is the state's, in noise levels.
    """
    return np.array([objective.violation(start.h + dh), np.sum((dz / objective.scale) ** 2)])
