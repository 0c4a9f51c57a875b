"""Cut runs where the link between two samples is in doubt, and join them once the equations are known.

Across a long gap there is no first guess at the state. Across a step of an input, the
moment of the step is known only to within a sample.
"""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.ndimage import median_filter

from .._arrays import Floats, Ints
from .._estimate.estimate import Estimate
from .._problem.basis import Basis
from .._problem.grid import Grid
from .._problem.record import Record

# A gap is long at this many times the intervals around it. Random times reach it once in a thousand.
LONG_GAP = 10.0
# A run is not cut into pieces of fewer samples than this.
SHORTEST_PIECE = 5
# Steps of an input that come oftener than this, in samples, are taken to act on the sample.
RAREST_STEPS = 20
# Pieces are joined only if that multiplies the nodes by no more than this.
MOST_GROWTH = 10
# Joining may raise χ² by this many standard deviations of what noise would add.
JOIN_DEVIATIONS = 5.0


def cut(record: Record) -> tuple[Record, Ints]:
    """The pieces as runs of their own, and their rows. If there is nothing to cut, they are `record` itself."""
    rows, bounds = _find_pieces(record)
    is_cut = len(rows) < len(record.t) or len(bounds) > len(record.bounds)
    return record.pieces(rows, bounds) if is_cut else record, rows


def _find_pieces(record: Record) -> tuple[Ints, Ints]:
    """The rows and bounds of the pieces, for `Record.pieces`. Long unmeasured ends are left out too."""
    pieces = []
    for run in record.runs:
        rows = run.start + np.flatnonzero(record.measured[run])
        interval = np.diff(record.t[rows])
        long = LONG_GAP * median_filter(interval, 9, mode="mirror")
        stepped = np.diff(np.cumsum(record.steps[run].any(axis=1))[rows - run.start]) > 0
        doubtful = (interval > long) | stepped & (RAREST_STEPS * stepped.sum() <= len(rows))
        cuts = [0]
        for row in 1 + np.flatnonzero(doubtful):
            if min(row - cuts[-1], len(rows) - row) >= SHORTEST_PIECE:
                cuts.append(int(row))
        firsts, lasts = rows[cuts], rows[[row - 1 for row in cuts[1:]] + [-1]]
        if record.t[firsts[0]] - record.t[run.start] <= long[0]:
            firsts[0] = run.start
        if record.t[run.stop - 1] - record.t[lasts[-1]] <= long[-1]:
            lasts[-1] = run.stop - 1
        pieces += [np.arange(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]
    return np.concatenate(pieces), np.cumsum([0] + [len(piece) for piece in pieces])


def joined(estimate: Estimate, record: Record, rows: Ints) -> Estimate | None:
    """The estimate of the pieces at `rows`, refitted on the whole `record`, if the data agree with that."""
    problem, old = estimate.problem, estimate.problem.grid
    if record.nodes > MOST_GROWTH * old.record.nodes:
        return None
    oversample = estimate.settings.oversample or min(old.oversample, -int(-len(old.times) // old.record.nodes))
    grid = Grid.build(record, old.stencil, oversample, old.groups)
    z = carried_over(estimate, record, rows, grid.times, grid.u, grid.bounds)
    y = np.full_like(record.y, np.nan)
    y[rows] = problem.y
    whole = estimate.changed(z, grid=grid, y=y)
    # The pieces meet with a jump, which a loose τ spreads out first.
    for tau in np.geomspace(min(record.step * LONG_GAP, problem.tau), problem.tau, 3):
        whole = whole.changed(tau=float(tau)).solved()
    conditions = z.shape[1] * (len(old.bounds) - len(grid.bounds)) + 1
    allowed = conditions + JOIN_DEVIATIONS * np.sqrt(2 * conditions)
    if whole.failure or whole.point.objective > estimate.point.objective + allowed * estimate.unit:
        return None
    return replace(whole, failure=estimate.failure)


def carried_over(estimate: Estimate, record: Record, rows: Ints, times: Floats, u: Floats, bounds: Ints) -> Floats:
    """The state at `times`, which `bounds` cuts into the runs of the whole `record`.

    Within a piece it is interpolated, and outside it is integrated from the nearest end before.
    """
    grid, basis, coef = estimate.problem.grid, estimate.problem.basis, estimate.point.coef
    first_rows = rows[grid.record.bounds[:-1]]
    spans = []
    for run, first, last in zip(record.run_of_row[first_rows], grid.bounds, grid.bounds[1:] - 1, strict=False):
        own = times[bounds[run] : bounds[run + 1]]
        inside = np.searchsorted(own, grid.times[first]), np.searchsorted(own, grid.times[last], "right")
        spans.append((run, bounds[run] + inside[0], bounds[run] + inside[1], first, last))
    covered = np.concatenate([np.arange(a, b) for _, a, b, *_ in spans])
    z = np.empty((len(times), len(coef)))
    sizes = np.cumsum([0] + [b - a for _, a, b, *_ in spans])
    z[covered] = grid.interpolation(times[covered], sizes) @ estimate.point.z
    for i, (run, a, b, first, last) in enumerate(spans):
        after = np.arange(b, min(bounds[run + 1], spans[i + 1][1] if i + 1 < len(spans) else len(times)))
        before = np.arange(a - 1, bounds[run] - 1, -1) if i == 0 or spans[i - 1][0] != run else after[:0]
        for index, node in ((after, last), (before, first)):
            if len(index):
                path = np.append(grid.times[node], times[index]), np.vstack([grid.u[node], u[index]])
                z[index] = _integrate(basis, coef, estimate.point.z[node], *path, estimate.problem.spread)
    return z


def _integrate(basis: Basis, coef: Floats, start: Floats, t: Floats, u: Floats, spread: Floats) -> Floats:
    """The state at ``t[1:]``, forward or backward in time. A path that runs away is held where it left."""
    elapsed, direction = np.abs(t - t[0]), np.sign(t[-1] - t[0])

    def slope(time: float, z: Floats) -> Floats:
        inputs = np.concatenate([z, [np.interp(time, elapsed, column) for column in u.T]])
        return direction * np.nan_to_num(basis.rates(inputs[:, None], coef)[:, 0])

    def runs_away(_: float, z: Floats) -> float:
        return float(np.max(np.abs(z - start) / spread) - 30.0)

    runs_away.terminal = True  # type: ignore[attr-defined]
    path = solve_ivp(
        slope, (0.0, elapsed[-1]), start, "LSODA", elapsed, events=runs_away, rtol=1e-8, atol=1e-8 * spread
    )
    reached = np.vstack([start, *np.transpose(path.y)[1:]])
    return reached[np.minimum(np.arange(1, len(t)), len(reached) - 1)]
