"""Step acceptance as the paper has it: Liu and Yuan's rule, which needs no merit function and no filter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..objective import Objective, State
from ..problem import Point
from .plain_decrease import GOOD, Result
from .trial_points import Line


@dataclass(eq=False)
class LiuYuan:
    """Halve the step until it lowers f and keeps the violation v under a ceiling, or else lowers v.

    f is half the misfit with the ridge, and v² is hᵀ W h. An instance serves one solve. The numbers are the rule's.

    Attributes
    ----------
    ceiling : v where the latest run of steps that lowered v began.
    ratio : the factor by which the last such step lowered it.
    restoring : whether the last step was one of them.
    """

    ceiling: float = np.inf
    ratio: float = 0.9
    restoring: bool = False

    def __call__(self, line_at: Callable[[float], Line], tolerance: float) -> Result:
        """A step that promises no more than `tolerance` is not shortened."""
        line = line_at(0.0)
        start, v, promised = line.judged(line.start), _violation(line.start), abs(sum(line.slopes))
        linearized, size = line.problem.parts.sum(_squares, line.start.states, line.dz, line.dh)
        size += line.sub.ridge @ line.dc**2
        for length in 0.5 ** np.arange(20 if promised > tolerance else 1):
            trial = line.at(length, aim=start.merit - GOOD * promised * length * (2.0 - length))
            if self.accepts(
                fall=(start.cost - trial.cost) / 2,
                wanted_fall=-0.01 * length * line.slopes[0],
                v=v,
                new_v=_violation(trial.point),
                wanted_v_fall=max(
                    0.01 * length * (v - np.sqrt(linearized)), 1e-4 * length**2 * size
                ),
            ):
                return Result(trial.point, promised)
        return Result(None, promised)

    def accepts(
        self, fall: float, wanted_fall: float, v: float, new_v: float, wanted_v_fall: float
    ) -> bool:
        """Judge a step by which f falls that much and v becomes `new_v`, and remember it if it passes."""
        if (
            fall >= max(wanted_fall, 1e-10 * new_v)
            and new_v <= max((self.ratio + 1) / 2, 0.95) * self.ceiling
        ):
            self.restoring = False
        elif v - new_v >= wanted_v_fall and new_v < v:
            self.ceiling = self.ceiling if self.restoring else v
            self.ratio, self.restoring = new_v / v, True
        else:
            return False
        return True


def _violation(point: Point) -> float:
    return float(np.sqrt(point.violations.sum())) if np.isfinite(point.objective) else np.inf


def _squares(objective: Objective, start: State, dz: Floats, dh: Floats) -> Floats:
    """The squares of the violation that the linearization expects, and of the state's step in noise levels."""
    return np.array([objective.violation(start.h + dh), np.sum((dz / objective.scale) ** 2)])
