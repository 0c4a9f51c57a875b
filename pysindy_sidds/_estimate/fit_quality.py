"""Measures of how closely a point follows the data and the equations, free of units."""

from __future__ import annotations

import numpy as np

from .._arrays import Floats
from .._solver.objective import Objective, State
from .._solver.problem import Point, Problem


def misfit_per_value(problem: Problem, point: Point) -> float:
    return float(point.squares.sum() / problem.record.counts.sum())


def relative_residual(problem: Problem, point: Point) -> Floats:
    """(d,) the RMS of each state's residual, over its spread."""
    return np.sqrt(np.mean(point.residual**2, axis=0)) * problem.noise / problem.spread


def relative_violation(problem: Problem, point: Point, h: Floats | None = None) -> float:
    """The size of the point's h, or another, over that of D z. A state at rest counts as crossing its spread once."""
    rows = point.get_field("h") if h is None else problem.grid.split(h)
    violation, speed, time = problem.parts.sum(_relative_squares, point.states, rows)
    return float(np.sqrt(violation / max(speed, time / problem.record.duration**2)))


def _relative_squares(objective: Objective, state: State, h: Floats) -> Floats:
    share, sizes = objective.grid.row_weight, objective.spread**-2.0
    return np.array(
        [
            share @ h**2 @ sizes,
            share @ (objective.grid.left_side(state.z)) ** 2 @ sizes,
            share.sum(),
        ]
    )
