"""Hold the nodes of a grid, and compute the operators and weights that do not depend on the noise.

A fit changes its model of the noise far more often than its nodes. All the grids on the same nodes
share one `Nodes`, so that whatever is cached here is computed once.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints
from ..._data.record import Record
from ..._data.spacing import SNAP, Spacing, find_low_median
from ..._workers import Workers
from .stencil import (
    build_derivative_matrix,
    build_interpolation_matrix,
    difference_weights,
    find_windows,
    window_matrix,
)

# A centred stencil cannot see a sawtooth, so the equations leave one nearly free. It is charged
# this many times what the data would charge. Resolved motion shrinks by a factor of order
# (step * frequency / 2) ** (2 q - 2), the square of the stencil's own error.
SAWTOOTH_WEIGHT = 4.0
# The charge grows as the grid is refined, up to this factor. Past it, it would fall on a corner
# that the grid follows.
SAWTOOTH_REFINEMENT = 32.0


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes are the n times, through all the runs, at which the equations are enforced.

    A run is cut into spans wherever an input steps. Spans share their end nodes, and no stencil
    reaches across one, because the state has a corner there.

    Attributes
    ----------
    record : the record for which they were placed. Its measured values are never read here, so
        the nodes also serve a record that differs from it only in those.
    stencil : q, the number of nodes in the window of a derivative or an interpolation.
    oversample : the most steps that a sampling interval is divided into.
    workers : those among whom the runs are shared out.
    times, u : (n,) the times of the nodes, and (n, controls) the inputs there.
    bounds : (runs + 1,) the node at which each run starts, then n.
    low, high : (n,) the first and last node of the span that starts at or holds each node.
    spacings, divisions : the steps that were asked for in each run, and into how many each was
        divided. They serve to place the nodes again when the corners move.
    """

    record: Record
    stencil: int
    oversample: int
    workers: Workers
    times: Floats
    u: Floats
    bounds: Ints
    low: Ints
    high: Ints
    spacings: list[Spacing]
    divisions: int

    @property
    def runs(self) -> list[slice]:
        """List the nodes of each run."""
        return [slice(start, stop) for start, stop in pairwise(self.bounds)]

    @cached_property
    def groups(self) -> list[slice]:
        """List the runs of each worker: neighbours, with about as many nodes as any other has."""
        count = min(self.workers.count, len(self.bounds) - 1)
        even_cuts = np.linspace(0, self.bounds[-1], count + 1)
        middles = (self.bounds[:-1] + self.bounds[1:]) / 2
        cuts = np.unique(np.searchsorted(middles, even_cuts))
        return [slice(int(start), int(stop)) for start, stop in pairwise(cuts)]

    def select_runs(self, runs: slice, record: Record) -> Nodes:
        """Return the nodes of those `runs` alone, for the worker whose `record` holds them."""
        bounds = self.bounds[runs.start : runs.stop + 1]
        first = bounds[0]
        own = slice(first, bounds[-1])
        return replace(
            self,
            record=record,
            workers=Workers(),
            times=self.times[own],
            u=self.u[own],
            bounds=bounds - first,
            low=self.low[own] - first,
            high=self.high[own] - first,
            spacings=self.spacings[runs],
        )

    @cached_property
    def known_entries(self) -> Ints:
        """List the positions of the known starting values in the flat state."""
        run, state = np.nonzero(~self.record.free_starts)
        return self.bounds[run] * self.record.initial.shape[1] + state

    @cached_property
    def intervals(self) -> Floats:
        """Return the time from each node to the next, (n,); 0 at the end of a run."""
        intervals = np.append(np.diff(self.times), 0.0)
        intervals[self.bounds[1:] - 1] = 0.0
        return intervals

    @cached_property
    def sampling_step(self) -> Floats:
        """Return the local time between samples at each node, (n,)."""
        pairs = zip(self.record.spacings, self.runs, strict=True)
        return np.concatenate([spacing(self.times[run]) for spacing, run in pairs])

    @cached_property
    def sample_index(self) -> Ints:
        """Give each node the number of its sampling step, counted through all the runs, (n,)."""
        indices = []
        first = 0
        for spacing, run in zip(self.record.spacings, self.runs, strict=True):
            steps_before = np.interp(self.times[run], spacing.knots, spacing.cells)
            indices.append(first + (steps_before + SNAP).astype(int))
            first = indices[-1][-1] + 1
        return np.concatenate(indices)

    @cached_property
    def stretch(self) -> Floats:
        """Return the local sampling step over the median one of its run, (n,).

        It is 1 unless the sampling changes within a run. Time is measured against it, so that
        every decade of log-spaced times counts alike.
        """
        medians = [find_low_median(spacing.steps) for spacing in self.record.spacings]
        return self.sampling_step / np.repeat(medians, np.diff(self.bounds))

    @cached_property
    def share(self) -> Floats:
        """Return the time that each node stands for, in sampling steps, (n,)."""
        before, after = self.times[self.find_windows(2)]
        return (after - before) / (self.record.step * self.stretch)

    def find_windows(self, points: int) -> Ints:
        """Return the indices, (points, n), of a window about each node, within its span."""
        return find_windows(np.arange(len(self.times)), self.low, self.high, points)

    @cached_property
    def derivative(self) -> sparse.csr_array:
        """Build D, (n, n), which gives the slope of the state at each node."""
        return build_derivative_matrix(self.times, self.find_windows(self.stencil))

    @cached_property
    def sampling(self) -> sparse.csr_array:
        """Build P, (m, n), which gives the state at the times of the samples."""
        return self.build_interpolation(self.record.t, self.record.bounds)

    def build_interpolation(self, targets: Floats, bounds: Ints) -> sparse.csr_array:
        """Build the matrix that gives the state at `targets`, which `bounds` cuts into runs."""
        nodes_before = []
        for run, (start, stop) in zip(self.runs, pairwise(bounds), strict=True):
            later_times = self.times[run.start + 1 : run.stop]
            passed = np.searchsorted(later_times, targets[start:stop], side="right")
            nodes_before.append(run.start + passed)
        left = np.concatenate(nodes_before)
        index = find_windows(left, self.low[left], self.high[left], self.stencil)
        return build_interpolation_matrix(self.times, index, targets)

    @cached_property
    def row_weight(self) -> Floats:
        """Return the weight of the equations at each node, (n,).

        `share` makes their sum an integral over time. One-sided rows of D are far larger and less
        accurate than centred ones, so they are scaled down.
        """
        rows = self.derivative.data.reshape(-1, self.stencil)
        norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        norms_per_step = norms * self.share * self.stretch * self.record.step
        return self.share * self.stretch**2 / np.maximum(norms_per_step, 1.0)

    @cached_property
    def sawtooth(self) -> sparse.csr_array:
        """Build the weighted differences of order q - 1 that penalize a sawtooth, (rows, n).

        There are no rows if q is even, for then D itself sees a sawtooth.
        """
        order = self.stencil - 1
        is_centred = self.stencil % 2 == 1
        fits_in_span = np.arange(len(self.times)) + order <= self.high
        first = np.flatnonzero(fits_in_span & is_centred)
        index = first + np.arange(self.stencil)[:, None]
        # A finer grid has more sawtooth modes to damp. Resolved motion shrinks far faster than the
        # weight grows.
        refinement = self.sampling_step[first] * order / np.ptp(self.times[index], axis=0)
        refinement = np.clip(refinement, 1.0, SAWTOOTH_REFINEMENT)
        strength = SAWTOOTH_WEIGHT * self.share[first] * refinement ** (order / 2)
        weights = difference_weights(self.times[index])
        weights *= np.sqrt(strength) / np.abs(weights).sum(axis=0)
        return window_matrix(weights, index, len(self.times))

    @cached_property
    def adjoints(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        """Return the transposes of `sampling` and `sawtooth`.

        They are kept because making a view costs as much as a product with it.
        """
        return self.sampling.T, self.sawtooth.T
