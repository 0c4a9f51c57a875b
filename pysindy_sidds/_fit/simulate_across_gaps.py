"""Extend the fitted state of a record's segments into the gaps around them.

`join_segments.py` uses the result as its first guess, or as the state of rows that were not fitted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .._data.record import Record
from .._dynamics.grid.grid import Grid
from .._dynamics.simulation_watchdog import solve_watched
from .._estimate.estimate import Estimate

# A simulation has run away once it is this many spreads from where it began.
RUNAWAY_SPREADS = 30.0
# The relative tolerance of the simulation, far below any noise level.
GAP_TOLERANCE = 1e-8


@dataclass(frozen=True)
class _Span:
    """Where one segment lies: in which `run` of the record, among the times, and on its grid."""

    run: int
    start: int
    stop: int
    first_node: int
    last_node: int


def extend_state(
    estimate: Estimate, record: Record, rows: Ints, times: Floats, u: Floats, bounds: Ints
) -> Floats:
    """Return the state at `times`, which `bounds` cuts into the runs of the whole `record`.

    The `estimate` is of the segments at `rows`, and `u` holds the inputs at `times`. Within a
    segment the state is interpolated. Elsewhere it is simulated from the end of the segment before,
    or backward from the start of a run's first segment.
    """
    grid = estimate.problem.grid
    spans = _locate_segments(grid, record, rows, times, bounds)
    covered = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    span_bounds = np.cumsum([0] + [span.stop - span.start for span in spans])
    z = np.empty((len(times), estimate.layout.equations))
    z[covered] = grid.interpolation(times[covered], span_bounds) @ estimate.point.z

    def simulate_from(node: int, index: Ints) -> None:
        if len(index):
            path_times = np.append(grid.times[node], times[index])
            path_inputs = np.vstack([grid.u[node], u[index]])
            z[index] = _simulate(estimate, estimate.point.z[node], path_times, path_inputs)

    for i, span in enumerate(spans):
        next_start = spans[i + 1].start if i + 1 < len(spans) else len(times)
        simulate_from(span.last_node, np.arange(span.stop, min(bounds[span.run + 1], next_start)))
        if i == 0 or spans[i - 1].run != span.run:
            simulate_from(span.first_node, np.arange(span.start - 1, bounds[span.run] - 1, -1))
    return z


def _locate_segments(
    grid: Grid, record: Record, rows: Ints, times: Floats, bounds: Ints
) -> list[_Span]:
    """Find which of the `times` each run of the segments' `grid` covers."""
    runs = record.run_of_row[rows[grid.record.bounds[:-1]]]
    spans = []
    for run, first, last in zip(runs, grid.bounds[:-1], grid.bounds[1:] - 1, strict=True):
        own = times[bounds[run] : bounds[run + 1]]
        start = bounds[run] + np.searchsorted(own, grid.times[first])
        stop = bounds[run] + np.searchsorted(own, grid.times[last], "right")
        spans.append(_Span(run, start, stop, first, last))
    return spans


def _simulate(estimate: Estimate, start: Floats, t: Floats, u: Floats) -> Floats:
    """Integrate from `start` at ``t[0]``, forward or backward, and return the state at ``t[1:]``.

    A path that runs away or sticks is held where it left.
    """
    basis, coef = estimate.point.basis, estimate.point.coef
    sizes = estimate.problem.spread
    elapsed = np.abs(t - t[0])
    direction = np.sign(t[-1] - t[0])

    def slope(time: float, z: Floats) -> Floats:
        inputs = np.concatenate([z, [np.interp(time, elapsed, column) for column in u.T]])
        return direction * np.nan_to_num(basis.rates(inputs[:, None], coef)[:, 0])

    def runs_away(_: float, z: Floats) -> float:
        return float(np.max(np.abs(z - start) / sizes) - RUNAWAY_SPREADS)

    runs_away.terminal = True  # type: ignore[attr-defined]
    times, index = np.unique(elapsed, return_inverse=True)
    path, _ = solve_watched(
        slope, start, times, sizes, events=runs_away, rtol=GAP_TOLERANCE, atol=GAP_TOLERANCE * sizes
    )
    reached = np.vstack([start, *path[1:]])
    return reached[np.minimum(index[1:], len(reached) - 1)]
