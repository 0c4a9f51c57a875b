"""Integrate the fitted equations over every interval of the grid at once, by one step of Radau IIA each.

The method has order 9, is stable on stiff equations, and shares nothing with the grid's
stencil. Its cost is fixed, where an adaptive integrator's is set by the worst interval.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .._arrays import Floats, Ints, split_into_chunks
from .._constants import FEW_ITERATIONS, ROUNDING
from .._solver.objective import Objective, State

STAGES = 5


@cache
def _tableau() -> tuple[Floats, Floats]:
    """Butcher's nodes c, as a column, and matrix A."""
    # The roots are real, but NumPy gives them a complex type from version 2.5 on.
    roots = legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real
    nodes = (roots[:, None] + 1) / 2
    powers = np.arange(1, STAGES + 1)
    return nodes, (nodes**powers / powers) @ np.linalg.inv(nodes ** (powers - 1))


def integrate_intervals(
    objective: Objective, state: State, tolerance: float, forced: bool
) -> Floats:
    """(n, d) the right side's integral from each node to the next, on the solution from there, less the state's step.

    If `forced`, that solution is driven by the violation h too, which keeps it beside a state
    that drifts. The stages are solved to `tolerance`, relative to the interval's own motion.
    """
    grid, nodes = objective.grid, _tableau()[0]
    controls = np.stack([grid.controls_within(part).T for part in nodes[:, 0]], axis=1)
    z, h, slope = (
        np.ascontiguousarray(array.T) for array in (state.z, state.h, grid.left_side(state.z))
    )
    result = np.zeros_like(state.z)
    for rows in split_into_chunks(len(result) - 1, STAGES * len(state.coef) ** 2):
        following = slice(rows.start + 1, rows.stop + 1)
        dt = grid.intervals[rows]
        chord = (z[:, following] - z[:, rows]) * (dt > 0)
        guess = _hermite(chord, dt * slope[:, rows], dt * slope[:, following])
        first, last = (forced * dt * h[:, None, ends] for ends in (rows, following))
        drift = first * nodes + (last - first) * nodes**2 / 2
        step = _Step(objective, state, z[:, rows], controls[:, :, rows], dt, drift)
        result[rows] = (step.solve(guess, max(tolerance, ROUNDING)) - drift[:, -1] - chord).T
    return result


def _hermite(chord: Floats, first: Floats, last: Floats) -> Floats:
    """(d, stages, n) the cubic that rises by `chord`, with the slopes `first` and `last` at its ends."""
    c = _tableau()[0]
    return (
        chord[:, None] * c**2 * (3 - 2 * c)
        + first[:, None] * c * (1 - c) ** 2
        - last[:, None] * c**2 * (1 - c)
    )


class _Step:
    """The collocation equations ``Y = drift + dt A f(start + Y)`` of many intervals, with Y (d, stages, n)."""

    def __init__(
        self,
        objective: Objective,
        state: State,
        start: Floats,
        u: Floats,
        dt: Floats,
        drift: Floats,
    ) -> None:
        self._basis, self._coef, self._size = (
            state.basis,
            state.coef,
            objective.spread[:, None, None],
        )
        self._start, self._u, self._dt, self._drift = start[:, None], u, dt, drift
        self._matrix = _tableau()[1]

    def solve(self, stages: Floats, tolerance: float) -> Floats:
        """The last stage, (d, n). What is left of its error is added, so that a failure cannot pass for agreement."""
        active = np.arange(len(self._dt))
        allowed = tolerance * np.abs(stages / self._size).max(axis=(0, 1))
        # Fixed-point iteration is far cheaper than Newton's, and contracts fast where the rates are low.
        jacobian = self._jacobian(self._inputs(stages[:, -1:], active, slice(-1, None)))[:, :, 0]
        stiff = (
            np.abs(jacobian * self._size[:, 0] / self._size).sum(axis=1).max(axis=0) * self._dt > 1
        )
        for _ in range(FEW_ITERATIONS):
            rows = active if len(active) < len(self._dt) else slice(None)
            inputs = self._inputs(stages[:, :, rows], rows, slice(None))
            with np.errstate(all="ignore"):
                rates = self._basis.rates(inputs.reshape(len(inputs), -1), self._coef)
                rates = rates.reshape(len(self._coef), STAGES, -1)
                change = (
                    self._drift[:, :, rows]
                    + self._dt[rows] * (self._matrix @ rates)
                    - stages[:, :, rows]
                )
                # Outside the library's domain there is nothing to integrate, and the stage stays where it is.
                change[~np.isfinite(change)] = 0.0
                hard = stiff[rows]
                if hard.any():
                    change[:, :, hard] = self._newton(
                        inputs[:, :, hard], change[:, :, hard], self._dt[rows][hard]
                    )
            change = np.clip(change, -self._size, self._size)
            stages[:, :, rows] += change
            unsettled = np.abs(change / self._size).max(axis=(0, 1)) > allowed[rows]
            active = active[unsettled]
            if not len(active):
                break
        stages[:, -1, active] += change[:, -1, unsettled]
        return stages[:, -1]

    def _inputs(self, stages: Floats, rows: Ints | slice, which: slice) -> Floats:
        return np.concatenate([self._start[:, :, rows] + stages, self._u[:, which, rows]])

    def _jacobian(self, inputs: Floats) -> Floats:
        """(d, d, stages, n)."""
        with np.errstate(all="ignore"):
            jacobian = self._basis.jacobian(inputs.reshape(len(inputs), -1), self._coef)
        return np.nan_to_num(jacobian, posinf=0.0, neginf=0.0).reshape(
            *jacobian.shape[:2], *inputs.shape[1:]
        )

    def _newton(self, inputs: Floats, residual: Floats, dt: Floats) -> Floats:
        d, _, n = residual.shape
        jacobian = (self._jacobian(inputs) * dt).transpose(3, 0, 1, 2) * (
            self._size[:, 0] / self._size
        )
        matrix = np.eye(d * STAGES) - (jacobian[:, :, None] * self._matrix[:, None]).reshape(
            n, d * STAGES, -1
        )
        change = np.linalg.solve(matrix, (residual / self._size).reshape(-1, n).T[:, :, None])
        return np.nan_to_num(change[:, :, 0].T.reshape(residual.shape)) * self._size
