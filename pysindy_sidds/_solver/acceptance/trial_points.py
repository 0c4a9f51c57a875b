"""The points along one KKT step. Their states stay with the workers."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._constants import RETRIES
from ..._unknowns.space import Space
from ..._workers import Split
from ..kkt.banded_cholesky import BandedCholesky
from ..kkt.direct_back_end import Direct
from ..kkt.linearization import Linearization
from ..kkt.subproblem import Subproblem, build_subproblem
from ..objective import Objective, State
from ..problem import Point, Problem


@dataclass(frozen=True, eq=False)
class Trial:
    """A point, with the two parts of the objective that the step models: the misfit with the ridge, and hᵀ W h."""

    point: Point
    cost: float
    violation: float

    @property
    def merit(self) -> float:
        return self.cost + self.violation


@dataclass(frozen=True, eq=False)
class Line:
    """The step (`dc`, `dz`) of `sub` from `start`. The `factors` are those of H."""

    problem: Problem
    start: Point
    sub: Subproblem
    factors: Split[BandedCholesky]
    dc: Floats
    dz: Split[Floats]

    @cached_property
    def dh(self) -> Split[Floats]:
        return self.sub.parts.map(Linearization.change, self.dc, self.dz)

    @cached_property
    def shift(self) -> Split[Floats]:
        """What the multipliers and the relaxation have added to h."""
        return self.sub.parts.map(_shift, self.start.states)

    @cached_property
    def slopes(self) -> tuple[float, float]:
        """Half the derivatives of the cost and of the violation along the line."""
        misfit, violation = self.sub.parts.sum(_slopes, self.dz, self.dh)
        return float(misfit + (self.sub.ridge * self.sub.coef) @ self.dc), float(violation)

    def judged(self, point: Point) -> Trial:
        if not np.isfinite(point.objective):
            return Trial(point, np.inf, np.inf)
        sub = self.sub
        penalty = (
            sub.ridge @ (sub.coef + (point.unknowns - self.start.unknowns)[sub.space.columns]) ** 2
        )
        violation = self.problem.parts.sum(_violation, point.states, self.shift)
        return Trial(point, point.misfit + float(penalty), float(violation))

    def at(self, length: float, aim: float = np.inf) -> Trial:
        """Go that part of the step. While the merit is above `aim`, move the state until h is what was expected."""
        unknowns = self.start.unknowns.copy()
        unknowns[self.sub.space.columns] += length * self.dc
        unknowns = self.sub.space.project(unknowns, self.start.unknowns)
        best = self.judged(
            self.problem.at(self.start.states.map(_moved, self.dz, length), unknowns)
        )
        for _ in range(RETRIES):
            if not aim < best.merit < np.inf:
                break
            excess = best.point.states.map(_curvature, self.start.states, self.dh, length)
            trial = self._moved(
                best, self.sub.parts.map(Linearization.response, self.factors, excess)
            )
            if not trial.merit < best.merit:
                break
            best = trial
        return best

    def restored(self, best: Trial, aim: float) -> Trial:
        """Solve for the state at the new coefficients with a new factor, as variable projection does."""
        for _ in range(RETRIES):
            if not aim < best.merit < np.inf:
                break
            try:
                kkt = Direct(
                    build_subproblem(
                        self.problem, best.point, Space.held(best.point.unknowns), shift=self.shift
                    )
                )
            except np.linalg.LinAlgError:
                break
            trial = self._moved(best, kkt.step(0.0)[1])
            if not trial.merit < best.merit:
                break
            best = trial
        return best

    def _moved(self, trial: Trial, dz: Split[Floats]) -> Trial:
        return self.judged(
            self.problem.at(trial.point.get_field("z").map(operator.add, dz), trial.point.unknowns)
        )


def _shift(part: Linearization, start: State) -> Floats:
    return part.h - start.h


def _slopes(part: Linearization, dz: Floats, dh: Floats) -> Floats:
    return np.array([np.vdot(part.gradient, dz), np.vdot(part.h, part.weight * dh)])


def _violation(objective: Objective, state: State, shift: Floats) -> float:
    return objective.violation(state.h + shift)


def _moved(start: State, dz: Floats, length: float) -> Floats:
    return start.z + length * dz


def _curvature(state: State, start: State, dh: Floats, length: float) -> Floats:
    return state.h - start.h - length * dh
