"""The measurements of all runs, stacked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints, Mask
from .spacing import Spacing


@dataclass(frozen=True, eq=False)
class Record:
    """Samples of one or more runs, one after another.

    Attributes
    ----------
    y : (m, d) measurements, NaN where missing.
    t : (m,) times, in order within a run. Replicates share one.
    u : (m, controls) inputs, with their gaps filled.
    steps : (m, controls) the jump that each input has made since the sample before.
    u_seen : (m, controls) the inputs that were measured.
    input_noise : (controls,) the level of the noise that was smoothed out of each input; 0 if it is taken as exact.
    held : (controls,) the inputs that look smooth, but were found to be held from each sample to the next.
    bounds : (runs + 1,) the row at which each run starts, then m.
    precision : (m d, m d) the paper's M for errors in units of each state's noise level.
        The rows and columns of missing entries are zero. It is scaled to a mean weight of 1 for each state.
    mean_noise : (d,) that noise level, over the level of a sample that the user gave weight 1.
    origin : (d,) what has been subtracted from `y`.
    initial : (runs, d) the state at the first time of each run, where the user knows it; otherwise NaN.
    """

    y: Floats
    t: Floats
    u: Floats
    steps: Floats
    u_seen: Mask
    input_noise: Floats
    held: Mask
    bounds: Ints
    precision: sparse.csr_array
    mean_noise: Floats
    origin: Floats
    initial: Floats

    @property
    def runs(self) -> list[slice]:
        return [slice(a, b) for a, b in pairwise(self.bounds)]

    @cached_property
    def run_of_row(self) -> Ints:
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    @cached_property
    def seen(self) -> Mask:
        return ~np.isnan(self.y)

    @cached_property
    def measured(self) -> Mask:
        """(m,) the rows in which something was measured, or is known."""
        measured = np.asarray(self.seen.any(axis=1))
        measured[self.bounds[:-1]] |= ~self.free_starts.all(axis=1)
        return measured

    @cached_property
    def free_starts(self) -> Mask:
        """(runs, d) the starting values that are estimated."""
        return np.isnan(self.initial)

    @cached_property
    def time_of_row(self) -> Ints:
        """(m,) which of the distinct times each row has, counted through all the runs."""
        return np.cumsum(np.append(False, (np.diff(self.t) > 0) | (np.diff(self.run_of_row) > 0)))

    @cached_property
    def first_rows(self) -> Ints:
        """The first row at each distinct time."""
        return np.flatnonzero(np.diff(self.time_of_row, prepend=-1))

    @cached_property
    def sampled(self) -> Mask:
        """(m,) the first row at each time at which something was measured."""
        sampled = np.zeros(len(self.t), dtype=bool)
        sampled[self.first_rows] = np.logical_or.reduceat(self.measured, self.first_rows)
        return sampled

    def average_replicates(self) -> Record:
        """One row for each time, with the weighted mean of its replicates and the sum of their weights."""
        rows = self.first_rows
        if len(rows) == len(self.t):
            return self
        weights = np.add.reduceat(self.weights, rows)
        y = np.add.reduceat(self.weights * np.nan_to_num(self.y), rows) / np.where(
            weights > 0, weights, np.nan
        )
        precision, bounds = (
            sparse.diags_array(weights.ravel(), format="csr"),
            np.searchsorted(rows, self.bounds),
        )
        return replace(self._of_rows(rows, bounds, precision), y=y)

    @cached_property
    def weights(self) -> Floats:
        """(m, d) the diagonal of `precision`."""
        return self.precision.diagonal().reshape(self.y.shape)

    @cached_property
    def root_weights(self) -> Floats:
        """(m, d) the factor that standardizes each residual; 1 where the value is missing."""
        return np.sqrt(np.where(self.seen, self.weights, 1.0))

    @cached_property
    def counts(self) -> Ints:
        """Measured values per state."""
        return self.seen.sum(axis=0)

    @property
    def residual_dof(self) -> int:
        """Measured values, less those that go to the start of each run."""
        return int(self.counts.sum() - self.free_starts.sum())

    @cached_property
    def step(self) -> float:
        """The typical time between samples at which something was measured."""
        rows = np.flatnonzero(self.sampled)
        return float(np.median(np.diff(self.t[rows])[np.diff(self.run_of_row[rows]) == 0]))

    @property
    def model_error_unit(self) -> float:
        """The user's `model_error` at τ = 1. It counts in the noise of a sample that the user gave weight 1."""
        return float(self.mean_noise[self.counts > 0].max())

    @cached_property
    def duration(self) -> float:
        """The length of the longest run."""
        return float(np.max(self.t[self.bounds[1:] - 1] - self.t[self.bounds[:-1]]))

    @cached_property
    def spacings(self) -> list[Spacing]:
        """The local sampling step of each run."""
        return [Spacing.of_samples(self.t[run], self.measured[run]) for run in self.runs]

    @property
    def nodes(self) -> float:
        """About how many nodes a grid has without oversampling."""
        return sum(spacing.cells[-1] + 1 for spacing in self.spacings)

    def with_input_held(self, column: int) -> Record:
        """The record with that input held from each sample to the next."""
        steps, held = self.steps.copy(), self.held.copy()
        steps[1:, column] = np.diff(self.u[:, column]) * (np.diff(self.run_of_row) == 0)
        held[column] = True
        return replace(self, steps=steps, held=held)

    def select_segments(self, rows: Ints, bounds: Ints) -> Record:
        """The given rows, as independent runs that start at ``rows[bounds[:-1]]``."""
        d = self.y.shape[1]
        entries = (rows[:, None] * d + np.arange(d)).ravel()
        precision = self.precision[entries][:, entries].tocoo()
        piece = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds) * d)
        precision.data[piece[precision.row] != piece[precision.col]] = 0.0
        precision.eliminate_zeros()
        return self._of_rows(rows, bounds, precision.tocsr())

    def group(self, runs: slice) -> Record:
        """Those of the runs, for a worker. Their `step` stays that of the whole record."""
        first, stop = self.bounds[[runs.start, runs.stop]]
        entries = slice(first * self.y.shape[1], stop * self.y.shape[1])
        bounds = self.bounds[runs.start : runs.stop + 1] - first
        group = self._of_rows(np.arange(first, stop), bounds, self.precision[entries, entries])
        vars(group)["step"] = self.step
        return group

    def _of_rows(self, rows: Ints, bounds: Ints, precision: sparse.csr_array) -> Record:
        steps = self.steps[rows]
        steps[bounds[:-1]] = 0.0
        by_row = {name: getattr(self, name)[rows] for name in ("y", "t", "u", "u_seen")}
        firsts = rows[bounds[:-1]]
        initial = np.where(
            np.isin(firsts, self.bounds)[:, None], self.initial[self.run_of_row[firsts]], np.nan
        )
        return replace(
            self, steps=steps, bounds=bounds, precision=precision, initial=initial, **by_row
        )


def measure_spread(values: Floats) -> Floats:
    """A positive size for each column, in its own units: its standard deviation, if it varies."""
    sizes = np.ones(values.shape[1])
    for j, column in enumerate(values.T):
        column = column[~np.isnan(column)]
        if column.any():
            level, deviation = np.abs(column).max(), column.std()
            sizes[j] = deviation if deviation > 1e-12 * level else level
    return sizes
