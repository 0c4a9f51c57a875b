"""Measures of how closely a point follows the data and the equations, free of units.

They describe each step, decide on restarts, and raise the warnings of a poor fit.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Floats
from .._solver.objective import Objective, State
from .._solver.problem import Point, Problem


def misfit_per_value(problem: Problem, point: Point) -> float:
    """Return χ² over the number of measured values, which is near 1 for a good fit."""
    return float(point.squares.sum() / problem.record.counts.sum())


def relative_residual(problem: Problem, point: Point) -> Floats:
    """Return the RMS of each state's residual over its spread, (d,)."""
    return np.sqrt(np.mean(point.residual**2, axis=0)) * problem.noise / problem.spread


def relative_violation(problem: Problem, point: Point, h: Floats | None = None) -> float:
    """Return the size of the point's violation, or of another `h`, over that of the left sides.

    A state at rest counts as crossing its spread once in the longest run.
    """
    rows = point.get_field("h") if h is None else problem.grid.split(h)
    violation, speed, time = problem.parts.sum(_integrate_squares, point.states, rows)
    return float(np.sqrt(violation / max(speed, time / problem.record.duration**2)))


def _integrate_squares(objective: Objective, state: State, h: Floats) -> Floats:
    """Integrate h², the left sides squared and 1 over one worker's runs, with states in spreads."""
    weight = objective.grid.row_weight
    sizes = objective.spread**-2.0
    left_side = objective.grid.left_side(state.z)
    return np.array([weight @ h**2 @ sizes, weight @ left_side**2 @ sizes, weight.sum()])
