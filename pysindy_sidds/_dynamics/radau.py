"""Integrate the fitted equations over every interval of the grid at once, by Radau IIA.

Each interval is one step, from the fitted state at its first node. The method has order 9, is
stable on stiff equations, and shares nothing with the grid's stencil. Its cost is fixed, where an
adaptive integrator's is set by the worst interval. `stencil_error.py` and `independent_check.py`
take it for the truth.

Inside this module the intervals run along the last axis, as the library expects.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .._arrays import Floats, Ints, Mask, split_into_chunks
from .._constants import ROUNDING
from .._library.basis import Basis
from .._solver.objective import Objective, State

# With s stages the method's order is 2 s - 1, here one more than that of the default stencil.
STAGES = 5
# The stages start near their solution, and should converge quickly. Any that has not after this
# many iterations reports its last change as an error.
MOST_ITERATIONS = 12


@cache
def _compute_tableau() -> tuple[Floats, Floats]:
    """Compute Butcher's nodes c, as a column, and his matrix A."""
    # The roots are real, but NumPy gives them a complex type from version 2.5 on.
    roots = legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real
    nodes = (roots[:, None] + 1) / 2
    powers = np.arange(1, STAGES + 1)
    return nodes, (nodes**powers / powers) @ np.linalg.inv(nodes ** (powers - 1))


def integrate_intervals(
    objective: Objective, state: State, tolerance: float, forced: bool
) -> Floats:
    """Return the right side's integral from each node to the next, less the state's step, (n, d).

    The integral is taken along the solution that starts at the node. If `forced`, that solution is
    driven by the violation h too, which keeps it beside a state that drifts. The stages are solved
    to `tolerance`, relative to the interval's own motion.
    """
    grid = objective.grid
    nodes, _ = _compute_tableau()
    controls = np.stack([grid.controls_within(part).T for part in nodes[:, 0]], axis=1)
    z = np.ascontiguousarray(state.z.T)
    h = np.ascontiguousarray(state.h.T)
    slope = np.ascontiguousarray(grid.left_side(state.z).T)

    result = np.zeros_like(state.z)
    for rows in split_into_chunks(len(result) - 1, STAGES * len(z) ** 2):
        following = slice(rows.start + 1, rows.stop + 1)
        dt = grid.intervals[rows]
        # The interval from the end of one run to the start of the next has no length and no motion.
        chord = z[:, following] - z[:, rows]
        chord[:, dt == 0] = 0.0
        guess = _interpolate_cubic(chord, dt * slope[:, rows], dt * slope[:, following])
        forced_time = dt if forced else np.zeros_like(dt)
        drift = _integrate_line(forced_time * h[:, rows], forced_time * h[:, following])
        collocation = _Collocation(
            basis=state.basis,
            coef=state.coef,
            size=objective.spread[:, None, None],
            start=z[:, None, rows],
            controls=controls[:, :, rows],
            dt=dt,
            drift=drift,
        )
        step = collocation.solve(guess, max(tolerance, ROUNDING))
        result[rows] = (step - drift[:, -1] - chord).T
    return result


def _interpolate_cubic(chord: Floats, first: Floats, last: Floats) -> Floats:
    """Evaluate at the stages, (d, stages, n), Hermite's cubic on an interval of unit length.

    It starts at zero and rises by `chord`, with the slopes `first` and `last` at its ends.
    """
    c, _ = _compute_tableau()
    return (
        chord[:, None] * c**2 * (3 - 2 * c)
        + first[:, None] * c * (1 - c) ** 2
        - last[:, None] * c**2 * (1 - c)
    )


def _integrate_line(first: Floats, last: Floats) -> Floats:
    """Integrate up to each stage, (d, stages, n), the line from `first` at 0 to `last` at 1."""
    c, _ = _compute_tableau()
    return first[:, None] * c + (last - first)[:, None] * c**2 / 2


@dataclass(frozen=True, eq=False)
class _Collocation:
    """These are the equations ``Y = drift + dt A f(start + Y)`` of n intervals.

    Y is (d, stages, n): how far the solution has moved at each stage. The right side f is that of
    the `basis` with the coefficients `coef`.

    Attributes
    ----------
    size : (d, 1, 1) each state's spread, in which changes are measured.
    start : (d, 1, n) the state at the start of each interval.
    controls : (controls, stages, n) the inputs at the stages.
    dt : (n,) the lengths of the intervals.
    drift : (d, stages, n) the integral of any forcing up to each stage.
    """

    basis: Basis
    coef: Floats
    size: Floats
    start: Floats
    controls: Floats
    dt: Floats
    drift: Floats

    def solve(self, stages: Floats, tolerance: float) -> Floats:
        """Improve the guess `stages` in place, and return the last stage, (d, n).

        Where the iteration does not settle, what is left of the error is added to the result, so
        that a failure cannot pass for agreement.
        """
        allowed = tolerance * self._measure_largest(stages)
        is_stiff = self._find_stiff_intervals(stages)
        active = np.arange(len(self.dt))
        for _ in range(MOST_ITERATIONS):
            # A slice copies nothing, so it serves while every interval is active.
            rows = active if len(active) < len(self.dt) else slice(None)
            change = self._compute_change(stages[:, :, rows], rows, is_stiff[rows])
            stages[:, :, rows] += change
            is_unsettled = self._measure_largest(change) > allowed[rows]
            active = active[is_unsettled]
            if not len(active):
                break
        stages[:, -1, active] += change[:, -1, is_unsettled]
        return stages[:, -1]

    def _measure_largest(self, moves: Floats) -> Floats:
        """Return each interval's largest move of any state at any stage, relative to its size."""
        return np.abs(moves / self.size).max(axis=(0, 1))

    def _find_stiff_intervals(self, stages: Floats) -> Mask:
        """Find the intervals, (n,), that are longer than the fastest time scale at their end."""
        at_end = np.concatenate([self.start + stages[:, -1:], self.controls[:, -1:]])
        jacobian = self._compute_jacobian(at_end)[:, :, 0]
        fastest_rate = np.abs(jacobian * self.size[:, 0] / self.size).sum(axis=1).max(axis=0)
        return fastest_rate * self.dt > 1

    def _compute_change(self, stages: Floats, rows: Ints | slice, is_stiff: Mask) -> Floats:
        """Compute one iteration's change to the `stages` of the intervals in `rows`.

        Fixed-point iteration is far cheaper than Newton's, and contracts fast where the rates are
        low. So only the stiff intervals take Newton's step. No state moves by more than its size.
        """
        _, matrix = _compute_tableau()
        dt = self.dt[rows]
        inputs = np.concatenate([self.start[:, :, rows] + stages, self.controls[:, :, rows]])
        with np.errstate(all="ignore"):
            rates = self.basis.rates(inputs.reshape(len(inputs), -1), self.coef)
            rates = rates.reshape(len(self.coef), STAGES, -1)
            change = self.drift[:, :, rows] + dt * (matrix @ rates) - stages
            # Outside the library's domain there is nothing to integrate, so the stage stays put.
            change[~np.isfinite(change)] = 0.0
            if is_stiff.any():
                change[:, :, is_stiff] = self._compute_newton_step(
                    inputs[:, :, is_stiff], change[:, :, is_stiff], dt[is_stiff]
                )
        return np.clip(change, -self.size, self.size)

    def _compute_jacobian(self, inputs: Floats) -> Floats:
        """Compute the Jacobian of f at `inputs`, as (d, d, stages, n); 0 where it is not finite."""
        with np.errstate(all="ignore"):
            jacobian = self.basis.jacobian(inputs.reshape(len(inputs), -1), self.coef)
        jacobian = np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)
        return jacobian.reshape(*jacobian.shape[:2], *inputs.shape[1:])

    def _compute_newton_step(self, inputs: Floats, residual: Floats, dt: Floats) -> Floats:
        """Solve ``(I - dt A ⊗ J) change = residual`` on each interval, in units of the sizes."""
        _, matrix = _compute_tableau()
        d, _, n = residual.shape
        jacobian = (self._compute_jacobian(inputs) * dt).transpose(3, 0, 1, 2)
        jacobian = jacobian * (self.size[:, 0] / self.size)
        # The axes are the interval, the row's state and stage, and the column's state and stage.
        coupling = jacobian[:, :, None] * matrix[:, None]
        system = np.eye(d * STAGES) - coupling.reshape(n, d * STAGES, -1)
        scaled_residual = (residual / self.size).reshape(-1, n).T
        change = np.linalg.solve(system, scaled_residual[:, :, None])[:, :, 0]
        return np.nan_to_num(change.T.reshape(residual.shape)) * self.size
