"""Hold the measurements of all the runs, stacked, in the one form that the numerics read.

`_read/make_record.py` builds the record from the user's data. It never changes: a step of the fit
that wants other data, such as segments or smoothed inputs, derives a new one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints, Mask
from .drive import Drive
from .spacing import Spacing
from .timing import InputSamples, Timing

# A column whose standard deviation is under this share of its largest value is constant, but for
# rounding.
LEAST_VARIATION = 1e-12


@dataclass(frozen=True, eq=False)
class Record:
    """A record holds the samples of one or more runs, one run after another.

    Attributes
    ----------
    y : (m, d) the measurements, NaN where missing.
    t : (m,) the times, in order within a run. Replicates are rows that share a time.
    u : (m, controls) the inputs, with their gaps filled.
    steps : (m, controls) the jump that each input has made since the sample before.
    u_seen : (m, controls) the inputs that were measured.
    input_noise : (controls,) the level of the noise that was smoothed out of each input; 0 if the
        input is taken as exact.
    held : (controls,) the inputs that look smooth, but were found to be held from each sample to
        the next.
    timing : when the inputs act. `u` and `steps` are as the samples show them; `drives` applies it.
    bounds : (runs + 1,) the row at which each run starts, then m.
    precision : (m d, m d) the paper's M, for errors in units of each state's noise level. The rows
        and columns of missing entries are zero. It is scaled to a mean weight of 1 for each state.
    mean_noise : (d,) that noise level, over the level of a sample that the user gave weight 1.
    origin : (d,) what has been subtracted from `y`.
    initial : (runs, d) the state at the first time of each run, where the user knows it; otherwise
        NaN.
    whole_step : in a worker's group of runs, the `step` of the whole record; otherwise None.
    """

    y: Floats
    t: Floats
    u: Floats
    steps: Floats
    u_seen: Mask
    input_noise: Floats
    held: Mask
    timing: Timing
    bounds: Ints
    precision: sparse.csr_array
    mean_noise: Floats
    origin: Floats
    initial: Floats
    whole_step: float | None = None

    @property
    def runs(self) -> list[slice]:
        """List the rows of each run."""
        return [slice(start, stop) for start, stop in pairwise(self.bounds)]

    @cached_property
    def run_of_row(self) -> Ints:
        """Give each row the number of its run, (m,)."""
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    @cached_property
    def time_of_row(self) -> Ints:
        """Give each row the number of its distinct time, counted through all the runs, (m,)."""
        is_new_time = (np.diff(self.t) > 0) | (np.diff(self.run_of_row) > 0)
        return np.cumsum(np.append(False, is_new_time))

    @cached_property
    def first_rows(self) -> Ints:
        """List the first row at each distinct time."""
        return np.flatnonzero(np.diff(self.time_of_row, prepend=-1))

    @cached_property
    def seen(self) -> Mask:
        """Mark the values that were measured, (m, d)."""
        return ~np.isnan(self.y)

    @cached_property
    def measured(self) -> Mask:
        """Mark the rows in which something was measured or a starting value is known, (m,)."""
        measured = np.asarray(self.seen.any(axis=1))
        measured[self.bounds[:-1]] |= ~self.free_starts.all(axis=1)
        return measured

    @cached_property
    def sampled(self) -> Mask:
        """Mark the first row at each time at which something was measured, (m,)."""
        sampled = np.zeros(len(self.t), dtype=bool)
        sampled[self.first_rows] = np.logical_or.reduceat(self.measured, self.first_rows)
        return sampled

    @cached_property
    def free_starts(self) -> Mask:
        """Mark the starting values that are estimated, (runs, d)."""
        return np.isnan(self.initial)

    @cached_property
    def weights(self) -> Floats:
        """Return the weight of each value, which is the diagonal of `precision`, as (m, d)."""
        return self.precision.diagonal().reshape(self.y.shape)

    @cached_property
    def root_weights(self) -> Floats:
        """Return the factor that standardizes each residual, (m, d); 1 where a value is missing."""
        return np.sqrt(np.where(self.seen, self.weights, 1.0))

    @cached_property
    def counts(self) -> Ints:
        """Count the measured values of each state, (d,)."""
        return self.seen.sum(axis=0)

    @property
    def residual_dof(self) -> int:
        """Count the measured values, less those that go to estimate the start of each run."""
        return int(self.counts.sum() - self.free_starts.sum())

    @property
    def model_error_unit(self) -> float:
        """Return the value of the user's `model_error` at τ = 1.

        That setting counts in the noise of a sample that the user gave weight 1.
        """
        return float(self.mean_noise[self.counts > 0].max())

    @cached_property
    def step(self) -> float:
        """Return the median time between samples at which something was measured."""
        if self.whole_step is not None:
            return self.whole_step
        rows = np.flatnonzero(self.sampled)
        is_within_run = np.diff(self.run_of_row[rows]) == 0
        return float(np.median(np.diff(self.t[rows])[is_within_run]))

    @cached_property
    def duration(self) -> float:
        """Return the time that the longest run lasts."""
        return float(np.max(self.t[self.bounds[1:] - 1] - self.t[self.bounds[:-1]]))

    @cached_property
    def spacings(self) -> list[Spacing]:
        """List the local sampling step of each run, as a function of time."""
        return [Spacing.from_samples(self.t[run], self.measured[run]) for run in self.runs]

    @property
    def nodes(self) -> float:
        """Estimate how many nodes a grid has without oversampling."""
        return sum(spacing.cells[-1] + 1 for spacing in self.spacings)

    @cached_property
    def drives(self) -> list[Drive]:
        """List the inputs of each run as they act on the state, as functions of time."""
        runs = range(len(self.bounds) - 1)
        return [Drive.build(self._collect_inputs(run), self.timing, run) for run in runs]

    @cached_property
    def acting_u(self) -> Floats:
        """Return the inputs that act at each row, after any dead time, (m, controls)."""
        if not self.timing.delays.any():
            return self.u
        pairs = zip(self.drives, self.runs, strict=True)
        return np.concatenate([drive.evaluate(self.t[run]) for drive, run in pairs])

    def _collect_inputs(self, run: int) -> InputSamples:
        """Collect the inputs at the distinct times of the `run` with that number."""
        start, stop = np.searchsorted(self.first_rows, self.bounds[run : run + 2])
        rows = self.first_rows[start:stop]
        return InputSamples(self.t[rows], self.u[rows], self.steps[rows], self.timing.leads[rows])

    def average_replicates(self) -> Record:
        """Merge the rows at each time into their weighted mean, with the sum of their weights."""
        rows = self.first_rows
        if len(rows) == len(self.t):
            return self
        weights = np.add.reduceat(self.weights, rows)
        weighted_sums = np.add.reduceat(self.weights * np.nan_to_num(self.y), rows)
        means = weighted_sums / np.where(weights > 0, weights, np.nan)
        precision = sparse.diags_array(weights.ravel(), format="csr")
        bounds = np.searchsorted(rows, self.bounds)
        return replace(self._select_rows(rows, bounds, precision), y=means)

    def with_input_held(self, column: int) -> Record:
        """Return the record with the input in that `column` held from each sample to the next."""
        is_within_run = np.diff(self.run_of_row) == 0
        steps = self.steps.copy()
        steps[1:, column] = np.where(is_within_run, np.diff(self.u[:, column]), 0.0)
        held = self.held.copy()
        held[column] = True
        return replace(self, steps=steps, held=held)

    def with_delays(self, delays: Floats) -> Record:
        """Return the record with these dead times, (controls,), on its inputs."""
        return replace(self, timing=replace(self.timing, delays=delays))

    def with_timing_of(self, segments: Record, rows: Ints) -> Record:
        """Return the record with the timing that was found for its `segments`, at those `rows`."""
        record = self
        for column in np.flatnonzero(segments.held & ~self.held):
            record = record.with_input_held(int(column))
        leads = self.timing.leads.copy()
        leads[rows] = segments.timing.leads
        # A run takes the prelude of its first segment.
        runs = self.run_of_row[rows[segments.bounds[:-1]]]
        firsts = np.minimum(np.searchsorted(runs, np.arange(len(self.runs))), len(runs) - 1)
        preludes = tuple(prelude.select_runs(firsts) for prelude in segments.timing.preludes)
        sources = self.timing.sources
        timing = replace(segments.timing, leads=leads, preludes=preludes, sources=sources)
        return replace(record, timing=timing)

    def select_segments(self, rows: Ints, bounds: Ints) -> Record:
        """Return the given `rows` as independent runs, which start at ``rows[bounds[:-1]]``.

        Any correlation between the noise of one segment and that of another is dropped. Each
        remembers the inputs that came before it, which a dead time needs.
        """
        d = self.y.shape[1]
        entries = (rows[:, None] * d + np.arange(d)).ravel()
        precision = self.precision[entries][:, entries].tocoo()
        segment_of_entry = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds) * d)
        precision.data[segment_of_entry[precision.row] != segment_of_entry[precision.col]] = 0.0
        precision.eliminate_zeros()
        return self._select_rows(rows, bounds, precision.tocsr())

    def group(self, runs: slice) -> Record:
        """Return the record of those `runs` alone, for the worker that has them.

        Its `step` stays that of the whole record, so that every worker weighs the equations alike.
        """
        d = self.y.shape[1]
        first, stop = self.bounds[[runs.start, runs.stop]]
        entries = slice(first * d, stop * d)
        bounds = self.bounds[runs.start : runs.stop + 1] - first
        group = self._select_rows(np.arange(first, stop), bounds, self.precision[entries, entries])
        return replace(group, whole_step=self.step)

    def _select_rows(self, rows: Ints, bounds: Ints, precision: sparse.csr_array) -> Record:
        """Return the record of those `rows`, with the given `bounds` and `precision`.

        No new run begins with a step. It keeps a known start only if it begins where a run did.
        """
        steps = self.steps[rows]
        steps[bounds[:-1]] = 0.0
        firsts = rows[bounds[:-1]]
        began_a_run = np.isin(firsts, self.bounds)
        return replace(
            self,
            y=self.y[rows],
            t=self.t[rows],
            u=self.u[rows],
            steps=steps,
            u_seen=self.u_seen[rows],
            timing=self._select_timing(rows, firsts),
            bounds=bounds,
            precision=precision,
            initial=np.where(began_a_run[:, None], self.initial[self.run_of_row[firsts]], np.nan),
        )

    def _select_timing(self, rows: Ints, firsts: Ints) -> Timing:
        """Return the timing of those `rows`, as runs that begin at the rows `firsts`."""
        timing = self.timing
        runs = self.run_of_row[firsts]
        is_cut = (self.t[firsts] > self.t[self.bounds[runs]]) & (self.u.size > 0)
        wholes = {}
        for run in np.unique(runs[is_cut]):
            own, source = self._collect_inputs(run), timing.sources[run]
            wholes[run] = own if source is None else own.after(source, -np.inf)
        sources = tuple(
            wholes[run] if cut else timing.sources[run]
            for run, cut in zip(runs, is_cut, strict=True)
        )
        preludes = tuple(prelude.select_runs(runs) for prelude in timing.preludes)
        return replace(timing, leads=timing.leads[rows], preludes=preludes, sources=sources)


def measure_spread(values: Floats) -> Floats:
    """Return a positive size for each column, in its own units, ignoring NaN.

    It is the standard deviation of a column that varies, the magnitude of one that is constant,
    and 1 for one that is zero or missing throughout.
    """
    sizes = np.ones(values.shape[1])
    for j, column in enumerate(values.T):
        column = column[~np.isnan(column)]
        if column.any():
            level = np.abs(column).max()
            deviation = column.std()
            sizes[j] = deviation if deviation > LEAST_VARIATION * level else level
    return sizes
