"""Join the pieces of a record once their equations are known."""

from dataclasses import replace

import numpy as np
from scipy.stats import chi2

from .._arrays import Floats, Ints
from .._constants import FALSE_ALARMS
from .._data.record import Record, measure_spread
from .._data.segments import LONG_GAP, find_gaps, find_unknown_inputs
from .._dynamics.model_error import equality_tau, find_exact_equations
from .._dynamics.refinement import tolerable_stencil_cost
from .._dynamics.simulation_watchdog import solve_watched
from .._estimate.estimate import Estimate
from .._library.basis import Basis
from .._noise.update_levels import fit_noise_model, with_noise_model
from .._report.outcome import Outcome
from .continuation import tighten_again
from .start.first_estimate import make_work_budget


def _can_join(pieces: Record, record: Record) -> bool:
    """Not if the whole record is as good as one long gap."""
    return record.nodes <= LONG_GAP * pieces.nodes


def is_one_path(record: Record) -> bool:
    """Whether the data change less across the gaps than unrelated pieces would by chance, as between quick bursts."""
    before, after = record.y[find_gaps(record)] / measure_spread(record.y)
    squares = (after - before)[~np.isnan(after - before)] ** 2 / 2
    return bool(len(squares) and chi2.cdf(squares.sum(), len(squares)) < FALSE_ALARMS)


def joined(estimate: Estimate, record: Record, rows: Ints) -> Estimate | None:
    """The estimate of the pieces at `rows`, refitted on the whole `record`, if the data agree with that."""
    problem, old = estimate.problem, estimate.problem.grid
    if not _can_join(old.record, record):
        return None
    oversample = estimate.settings.oversample or min(
        old.oversample, -int(-len(old.times) // old.record.nodes)
    )
    grid = estimate.settings.dynamics.build_grid(record, estimate.settings, oversample)
    z = _carried_over(estimate, record, rows, grid.times, grid.u, grid.bounds)
    y = record.y.copy()
    y[rows] = problem.y
    whole = estimate.with_problem(
        z, grid=grid, y=y, budget=make_work_budget(grid, estimate.settings)
    )
    whole = with_noise_model(whole, fit_noise_model(whole, type(problem.noise_model)))
    # The pieces meet with a jump, which a loose τ spreads out first. An exact equation among others stays exact.
    last = np.where(
        find_exact_equations(estimate) & (not estimate.exact), equality_tau(grid), problem.tau
    )
    for tau in np.geomspace(np.minimum(record.step * LONG_GAP, last), last, 3):
        whole = whole.with_problem(tau=tau).solve()
        if finer := estimate.settings.dynamics.refine(whole, tolerable_stencil_cost(whole)):
            whole = finer.solve()
    conditions = z.shape[1] * (len(old.bounds) - len(grid.bounds)) + 1
    allowed = chi2.isf(FALSE_ALARMS, conditions)
    if whole.failure or whole.point.objective > estimate.point.objective + allowed * estimate.unit:
        return None
    if not estimate.exact or estimate.failure:
        return replace(whole, failure=estimate.failure)
    # A longer run needs tighter equations, and says more about the terms.
    return unless_loosened(tighten_again(whole))


def unless_loosened(whole: Estimate) -> Estimate | None:
    """None if the gaps were crossed only by a model error that the user did not give."""
    given = whole.settings.model_error is not None and not whole.settings.equality
    return whole if whole.exact or given else None


def across_gaps(outcome: Outcome, estimate: Estimate, record: Record, rows: Ints) -> Outcome:
    """The outcome of pieces that were not joined, with a state for every row of the whole `record`.

    Pieces that lie far apart and look unrelated are taken for separate runs, with no doubt.
    """
    outcome = replace(
        outcome, denoised=_carried_over(estimate, record, rows, record.t, record.u, record.bounds)
    )
    doubt = (
        "A gap could not be bridged: the data on its two sides were fitted as separate runs, and "
    )
    if len(rows) < len(record.t):
        return outcome.with_doubt(
            f"{doubt}{len(record.t) - len(rows)} rows of denoised_ are only a simulation from the gap's edge. "
            "Do not rely on those rows."
            + " The gap may be in an input."
            * bool(find_unknown_inputs(record).any())
        )
    if find_gaps(record).size and (
        _can_join(estimate.problem.record, record) or is_one_path(record)
    ):
        return outcome.with_doubt(
            f"{doubt}the equations do not lead from one side to the other. Pass unrelated records as a list of "
            "trajectories. If the samples come in quick bursts, average each burst."
        )
    return outcome


def _carried_over(
    estimate: Estimate, record: Record, rows: Ints, times: Floats, u: Floats, bounds: Ints
) -> Floats:
    """The state at `times`, which `bounds` cuts into the runs of the whole `record`.

    Within a piece it is interpolated, and outside it is integrated from the nearest end before.
    """
    grid, basis, coef = estimate.problem.grid, estimate.point.basis, estimate.point.coef
    first_rows = rows[grid.record.bounds[:-1]]
    spans = []
    for run, first, last in zip(
        record.run_of_row[first_rows], grid.bounds, grid.bounds[1:] - 1, strict=False
    ):
        own = times[bounds[run] : bounds[run + 1]]
        inside = (
            np.searchsorted(own, grid.times[first]),
            np.searchsorted(own, grid.times[last], "right"),
        )
        spans.append((run, bounds[run] + inside[0], bounds[run] + inside[1], first, last))
    covered = np.concatenate([np.arange(a, b) for _, a, b, *_ in spans])
    z = np.empty((len(times), len(coef)))
    sizes = np.cumsum([0] + [b - a for _, a, b, *_ in spans])
    z[covered] = grid.interpolation(times[covered], sizes) @ estimate.point.z
    for i, (run, a, b, first, last) in enumerate(spans):
        after = np.arange(
            b, min(bounds[run + 1], spans[i + 1][1] if i + 1 < len(spans) else len(times))
        )
        before = (
            np.arange(a - 1, bounds[run] - 1, -1) if i == 0 or spans[i - 1][0] != run else after[:0]
        )
        for index, node in ((after, last), (before, first)):
            if len(index):
                path = (
                    np.append(grid.times[node], times[index]),
                    np.vstack([grid.u[node], u[index]]),
                )
                z[index] = _integrate(
                    basis, coef, estimate.point.z[node], *path, estimate.problem.spread
                )
    return z


def _integrate(
    basis: Basis, coef: Floats, start: Floats, t: Floats, u: Floats, sizes: Floats
) -> Floats:
    """The state at ``t[1:]``, forward or backward in time. A path that runs away or sticks is held where it left."""
    elapsed, direction = np.abs(t - t[0]), np.sign(t[-1] - t[0])

    def slope(time: float, z: Floats) -> Floats:
        inputs = np.concatenate([z, [np.interp(time, elapsed, column) for column in u.T]])
        return direction * np.nan_to_num(basis.rates(inputs[:, None], coef)[:, 0])

    def runs_away(_: float, z: Floats) -> float:
        return float(np.max(np.abs(z - start) / sizes) - 30.0)

    runs_away.terminal = True  # type: ignore[attr-defined]
    times, index = np.unique(elapsed, return_inverse=True)
    path = solve_watched(
        slope, start, times, sizes, events=runs_away, rtol=1e-8, atol=1e-8 * sizes
    )[0]
    reached = np.vstack([start, *path[1:]])
    return reached[np.minimum(index[1:], len(reached) - 1)]
