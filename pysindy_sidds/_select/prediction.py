"""Measure how well a fit's equations predict its record, by simulating them.

The likelihood of an inexact model judges it one step ahead, where even ``x' = 0`` does well. These
measures look further. An error is the RMS distance from the measurements, with each state in units
of its spread, so 1 is no better than the data's mean. It is infinite if the simulation diverges.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._arrays import Floats
from .._data.record import LEAST_VARIATION, Record, measure_spread
from .._data.timing import Timing
from .._estimate.estimate import Estimate
from .._noise.loss import OUTLIER
from .._solver.work_budget import WorkBudget

# The record is held out in this many parts in turn. Four fifths of it still determine a model.
FOLDS = 5
# Each part is simulated whole, and in this many stretches. Chaos can be predicted only over those.
STRETCHES = 4
# A part of fewer times than this says too little, so a shorter record has nothing held out.
FEWEST_TIMES = 20
# Fits are compared on only this many rows of each part, which bounds the cost of a long record.
MOST_ROWS = 600
# An error above this shows no skill: the data's mean does as well.
NO_SKILL = 1.0
# The right motion at a random phase has this error. It counts as no worse than the mean.
OUT_OF_PHASE = np.sqrt(2)
# To tell whether a model is bounded, it runs on for this many times the length of the record.
EXTENSION = 2
# Data has turned back if it reaches neither end of its range in this last share of a run.
LAST_SHARE = 0.1


def measure_simulation_error(
    estimate: Estimate, quick: bool = False, starts: Floats | None = None
) -> float:
    """Simulate each run from its fitted start, or its first row of `starts`, and return the error.

    If `quick`, only the same first share of each run of a long record is simulated, as is enough to
    compare fits.
    """
    if not np.isfinite(estimate.point.objective):
        return np.inf
    record = estimate.problem.record
    share = min(1.0, FOLDS * MOST_ROWS / len(record.t)) if quick else 1.0
    lengths = np.maximum(np.ceil(share * np.diff(record.bounds)).astype(int), 2)
    runs = [
        slice(int(first), int(first + n)) for first, n in zip(record.bounds, lengths, strict=False)
    ]
    if starts is None:
        starts = estimate.problem.grid.sampling @ estimate.point.z
    return _simulate_stretches(estimate, starts, [(estimate, run) for run in runs])


def measure_distance(estimate: Estimate, path: Floats) -> float:
    """Return the error of a `path`, (m, d), through the record of `estimate`. NaN rows are skipped.

    The measurements count by the user's weights, and not at all if a robust loss finds them gross.
    """
    problem, record = estimate.problem, estimate.problem.record
    weights = record.weights
    y = np.nan_to_num(record.y)
    if estimate.settings.loss.is_robust:
        errors = (y - problem.grid.sampling @ estimate.point.z) * problem.noise_model.root_weights
        weights = np.where(np.abs(errors) > OUTLIER * problem.noise, 0.0, weights)
    totals = np.where(weights.any(axis=0), weights.sum(axis=0), 1.0)
    mean = np.sum(weights * y, axis=0) / totals
    spread = np.sqrt(np.sum(weights * (y - mean) ** 2, axis=0) / totals)
    # A state that is constant, but for rounding, is measured against its size.
    spread = np.where(spread > LEAST_VARIATION * np.abs(mean), spread, measure_spread(record.y))
    weights = np.where(np.isnan(path), 0.0, weights)
    squares = np.nan_to_num((path - y) / spread) ** 2
    return float(np.sqrt(np.sum(weights * squares) / weights.sum()))


def can_hold_out(record: Record) -> bool:
    """Tell whether the `record` is long enough for parts of it to be held out."""
    return len(record.first_rows) >= FOLDS * FEWEST_TIMES


def measure_part_errors(estimate: Estimate, starts: Floats, held_out: bool) -> list[float]:
    """Return the errors of simulations over the parts of the record, and over shorter stretches.

    Each begins from its first row of `starts`, (m, d). If `held_out`, a part is simulated with
    coefficients that were refitted without it, so that a model gains nothing by fitting the
    accidents of this record.
    """
    record = estimate.problem.record
    parts = []
    stretches = []
    for fold in _divide(record, slice(0, len(record.t)), FOLDS):
        model = _refit_without(estimate, fold) if held_out else estimate
        shown = slice(fold.start, min(fold.stop, fold.start + MOST_ROWS))
        parts += [(model, rows) for rows in _cut_at_runs(record, shown)]
        for stretch in _divide(record, shown, STRETCHES):
            stretches += [(model, rows) for rows in _cut_at_runs(record, stretch)]
    return [_simulate_stretches(estimate, starts, each) for each in (parts, stretches)]


def average_errors(errors: list[float]) -> float:
    """Return the geometric mean of the errors over several horizons; infinite if any diverges."""
    if np.inf in errors:
        return np.inf
    beyond_phase = np.maximum(np.divide(errors, OUT_OF_PHASE), NO_SKILL)
    return float(np.prod(np.minimum(errors, beyond_phase)) ** (1 / len(errors)))


def drifts_off(estimate: Estimate) -> bool:
    """Tell whether the equations lead away from data that is bounded, if they are left to run on.

    They run from the end of the longest run, with the inputs held at their last values. A state
    whose data has turned back should stay within its range, give or take as much again.
    """
    record = estimate.problem.record
    run = max(record.runs, key=lambda rows: rows.stop - rows.start)
    fitted = estimate.problem.grid.sampling @ estimate.point.z
    last_extreme = np.maximum(fitted[run].argmin(axis=0), fitted[run].argmax(axis=0))
    has_turned = last_extreme < (1 - LAST_SHARE) * (run.stop - run.start)
    is_bounded = has_turned & (record.counts > 0)
    if not is_bounded.any():
        return False
    past = _select_rows(record, slice(max(run.start, run.stop - MOST_ROWS), run.stop))
    future = replace(
        past,
        t=past.t[-1] + EXTENSION * (past.t - past.t[0]),
        u=np.broadcast_to(past.u[-1], past.u.shape),
        steps=np.zeros_like(past.steps),
        timing=Timing.on_samples(len(past.t), 1, past.u.shape[1]),
    )
    path = estimate.settings.dynamics.simulate(estimate, future, fitted[run.stop - 1])
    if path is None:
        return True
    lowest, highest = fitted.min(axis=0), fitted.max(axis=0)
    excess = np.maximum(path.max(axis=0) - highest, lowest - path.min(axis=0))
    return bool(np.any(is_bounded & (excess > highest - lowest)))


def _simulate_stretches(
    estimate: Estimate, starts: Floats, stretches: list[tuple[Estimate, slice]]
) -> float:
    """Simulate each model over its rows, from the first one's `starts`, and return the error."""
    record = estimate.problem.record
    path = np.full_like(starts, np.nan)
    for model, rows in stretches:
        if record.t[rows.start] == record.t[rows.stop - 1]:
            continue
        simulated = model.settings.dynamics.simulate(
            model, _select_rows(record, rows), starts[rows.start]
        )
        if simulated is None:
            return np.inf
        path[rows] = simulated
    return measure_distance(estimate, path)


def _refit_without(estimate: Estimate, fold: slice) -> Estimate:
    """Refit the coefficients to the rows outside a `fold`, with the same terms, noise and τ.

    The result has those coefficients, and still the whole record and its state.
    """
    problem, record = estimate.problem, estimate.problem.record
    outside = _cut_at_runs(record, slice(0, fold.start))
    outside += _cut_at_runs(record, slice(fold.stop, len(record.t)))
    outside = [rows for rows in outside if record.sampled[rows].sum() > 1]
    if not outside or not len(estimate.space.free):
        return estimate
    rows = np.concatenate([np.arange(part.start, part.stop) for part in outside])
    rest = record.select_segments(
        rows, np.cumsum([0] + [part.stop - part.start for part in outside])
    )
    nodes_per_step = min(problem.grid.oversample, round(len(problem.grid.times) / record.nodes))
    grid = estimate.settings.dynamics.build_grid(rest, estimate.settings, max(nodes_per_step, 1))

    # The new runs lie in the old ones, in order, so their nodes can be grouped by those.
    old_runs = record.run_of_row[[part.start for part in outside]]
    bounds = grid.bounds[np.searchsorted(old_runs, np.arange(len(record.bounds)))]
    z = problem.grid.interpolation(grid.times, bounds) @ estimate.point.z
    refitted = replace(estimate, history=())
    refitted = refitted.with_problem(z, grid=grid, y=problem.y[rows], budget=WorkBudget()).solve()
    return estimate.with_unknowns(estimate.space, refitted.point.unknowns)


def _divide(record: Record, rows: slice, count: int) -> list[slice]:
    """Divide the `rows` into that many parts of about equal length, keeping replicates together."""
    cuts = np.linspace(rows.start, rows.stop, count + 1).astype(int)
    cuts[:-1] = record.first_rows[record.time_of_row[cuts[:-1]]]
    return [slice(int(start), int(stop)) for start, stop in pairwise(np.unique(cuts))]


def _cut_at_runs(record: Record, rows: slice) -> list[slice]:
    """Cut the `rows` wherever a run ends."""
    cuts = np.unique(np.clip(record.bounds, rows.start, rows.stop))
    return [slice(int(start), int(stop)) for start, stop in pairwise(cuts)]


def _select_rows(record: Record, rows: slice) -> Record:
    """Return those `rows` of one run as a record of their own."""
    index = np.arange(rows.start, rows.stop)
    return record.select_segments(index, np.array([0, len(index)]))
