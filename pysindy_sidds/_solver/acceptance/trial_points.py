"""Make and judge the points along one KKT step, for the rules of acceptance.

The equations are curved, so a straight step violates them by more than the linearization expects,
and W magnifies that. Two corrections of the state bring a trial point back. All the states stay
with the workers, and only sums return.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._unknowns.space import Space
from ..._workers import Split
from ..kkt.banded_cholesky import BandedCholesky
from ..kkt.direct_back_end import Direct
from ..kkt.linearization import Linearization
from ..kkt.subproblem import Subproblem, build_subproblem
from ..objective import Objective, State
from ..problem import Point, Problem

# A trial's state is corrected at most this often with the factor of the step, and at most this
# often with a new factor. What has not worked by then seldom does.
MOST_CORRECTIONS = 3
MOST_RESTORATIONS = 3


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial holds a point, with the two parts of the objective that the step models.

    Attributes
    ----------
    cost : the misfit with the ridge.
    violation : hᵀ W h, with the line's `shift` added to h.
    """

    point: Point
    cost: float
    violation: float

    @property
    def merit(self) -> float:
        """Return the whole of the objective that the step models."""
        return self.cost + self.violation


@dataclass(frozen=True, eq=False)
class Line:
    """A line holds the step that solves the subproblem `sub` at the point `start`.

    Attributes
    ----------
    factors : each worker's Cholesky factor of H at `start`.
    dc, dz : the step of the unknowns at ``sub.space.columns``, and that of the state.
    """

    problem: Problem
    start: Point
    sub: Subproblem
    factors: Split[BandedCholesky]
    dc: Floats
    dz: Split[Floats]

    @cached_property
    def dh(self) -> Split[Floats]:
        """Return the change in h that the linearization expects of the full step."""
        return self.sub.parts.map(Linearization.predict_change, self.dc, self.dz)

    @cached_property
    def shift(self) -> Split[Floats]:
        """Return what the multipliers and the relaxation have added to h."""
        return self.sub.parts.map(_compute_shift, self.start.states)

    @cached_property
    def slopes(self) -> tuple[float, float]:
        """Return half the derivatives of the cost and of the violation along the line."""
        misfit, violation = self.sub.parts.sum(_compute_slopes, self.dz, self.dh)
        ridge = (self.sub.ridge * self.sub.coef) @ self.dc
        return float(misfit + ridge), float(violation)

    def judge(self, point: Point) -> Trial:
        """Compute the cost and the violation at `point`, as the subproblem counts them."""
        if not np.isfinite(point.objective):
            return Trial(point, np.inf, np.inf)
        sub = self.sub
        moved = (point.unknowns - self.start.unknowns)[sub.space.columns]
        penalty = sub.ridge @ (sub.coef + moved) ** 2
        violation = self.problem.parts.sum(_measure_violation, point.states, self.shift)
        return Trial(point, point.misfit + float(penalty), float(violation))

    def try_length(self, length: float, aim: float) -> Trial:
        """Go that part of the step, and correct the state while the merit is above `aim`.

        This second-order correction moves the state until h is what the linearization expected.
        It reuses the factors of the step.
        """
        unknowns = self.start.unknowns.copy()
        unknowns[self.sub.space.columns] += length * self.dc
        unknowns = self.sub.space.project(unknowns, self.start.unknowns)
        z = self.start.states.map(_advance, self.dz, length)
        best = self.judge(self.problem.at(z, unknowns))
        for _ in range(MOST_CORRECTIONS):
            if not aim < best.merit < np.inf:
                break
            excess = best.point.states.map(_compute_excess, self.start.states, self.dh, length)
            dz = self.sub.parts.map(Linearization.solve_for_state, self.factors, excess)
            trial = self._move_state(best, dz)
            if not trial.merit < best.merit:
                break
            best = trial
        return best

    def restore_state(self, best: Trial, aim: float) -> Trial:
        """Solve for the state at a trial's coefficients, while its merit is above `aim`.

        Each solve takes a new factor, as variable projection does.
        """
        for _ in range(MOST_RESTORATIONS):
            if not aim < best.merit < np.inf:
                break
            state_only = Space.from_point(best.point.unknowns)
            try:
                sub = build_subproblem(self.problem, best.point, state_only, shift=self.shift)
                kkt = Direct(sub)
            except np.linalg.LinAlgError:
                break
            _, dz = kkt.step(0.0)
            trial = self._move_state(best, dz)
            if not trial.merit < best.merit:
                break
            best = trial
        return best

    def _move_state(self, trial: Trial, dz: Split[Floats]) -> Trial:
        """Add `dz` to the state of a `trial`, and judge the new point."""
        z = trial.point.get_field("z").map(operator.add, dz)
        return self.judge(self.problem.at(z, trial.point.unknowns))


def compute_promised_decrease(of_full_step: float, length: float) -> float:
    """Return the decrease at that `length`, for a quadratic that has its minimum at length 1."""
    return of_full_step * length * (2.0 - length)


def _compute_shift(part: Linearization, start: State) -> Floats:
    """Subtract the true h from the subproblem's, on one worker."""
    return part.h - start.h


def _compute_slopes(part: Linearization, dz: Floats, dh: Floats) -> Floats:
    """Return one worker's part of half the slopes of the misfit and of the violation."""
    return np.array([np.vdot(part.gradient, dz), np.vdot(part.h, part.weight * dh)])


def _measure_violation(objective: Objective, state: State, shift: Floats) -> float:
    """Return one worker's part of hᵀ W h, with `shift` added to h."""
    return objective.violation(state.h + shift)


def _advance(start: State, dz: Floats, length: float) -> Floats:
    """Move one worker's state by that part of its step."""
    return start.z + length * dz


def _compute_excess(state: State, start: State, dh: Floats, length: float) -> Floats:
    """Return the part of h that the linearization did not expect, on one worker."""
    return state.h - start.h - length * dh
