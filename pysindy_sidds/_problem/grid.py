"""The nodes on which the equations are enforced, and the operators that live on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d

from .._arrays import Floats, Ints, Mask
from .blocks import Block, group_runs
from .controls import controls_at
from .record import Record
from .stencil import derivative_matrix, difference_weights, interpolation_matrix, window_matrix, windows

# A centred stencil cannot see a sawtooth, so the equations leave one nearly free. It is
# charged this many times what the data would charge. Resolved motion shrinks by a factor
# of order (step * frequency / 2) ** (2 q - 2), the square of the stencil's own error.
SAWTOOTH_WEIGHT = 4.0
# Intervals averaged for the local sampling step: enough to even out random times.
LOCAL_INTERVALS = 15
# A node this near a sample, in grid steps, is moved onto it. Rounding parts them on a long record.
SNAP = 1e-4


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes for every run of a record.

    A run is cut into spans at each step of an input. Spans share their end nodes, and no
    stencil reaches across one, because the state has a corner there.

    Attributes
    ----------
    times, u : (n,) and (n, controls) at the nodes.
    bounds : (runs + 1,) the node at which each run starts, then n.
    groups : how many blocks to cut the runs into, at most.
    low, high : (n,) the first and last node of the span that starts at or holds each node.
    """

    record: Record
    stencil: int
    oversample: int
    groups: int
    times: Floats
    u: Floats
    bounds: Ints
    low: Ints
    high: Ints

    @classmethod
    def build(cls, record: Record, stencil: int, oversample: int, groups: int = 1) -> Grid:
        times, inputs, low, high, bounds = [], [], [], [], [0]
        for run in record.runs:
            t, steps = record.t[run], record.steps[run]
            cells = count_cells(t, record.measured[run]) * oversample
            corners = np.unique([0, *np.flatnonzero(steps.any(axis=1)), len(t) - 1])
            spans = [_span_nodes(t[a : b + 1], cells[a : b + 1], stencil) for a, b in pairwise(corners)]
            sizes = np.array([len(span) - 1 for span in spans])
            ends = bounds[-1] + np.cumsum(sizes)
            owned = sizes + (ends == ends[-1])
            low.append(np.repeat(ends - sizes, owned))
            high.append(np.repeat(ends, owned))
            times.append(np.concatenate([span[:-1] for span in spans] + [t[-1:]]))
            # A step shown by the last sample has had no time to act.
            before_end = np.minimum(times[-1], np.nextafter(t[-1], -np.inf))
            inputs.append(controls_at(t, record.u[run], steps, before_end))
            bounds.append(ends[-1] + 1)
        nodes, u = np.concatenate(times), np.concatenate(inputs)
        return cls(record, stencil, oversample, groups, nodes, u, np.array(bounds), *map(np.concatenate, (low, high)))

    @classmethod
    def on_samples(cls, record: Record, stencil: int) -> Grid:
        """The grid with one node at each sample, however they are spaced."""
        low, high = record.bounds[record.run_of_row], record.bounds[record.run_of_row + 1] - 1
        return cls(record, stencil, 1, 1, record.t, record.u, record.bounds, low, high)

    def inputs(self, z: Floats) -> Floats:
        """(d + controls, n) what the library reads: the states beside the controls."""
        return np.concatenate([z.T, self.u.T])

    def windows(self, points: int) -> Ints:
        return windows(np.arange(len(self.times)), self.low, self.high, points)

    @cached_property
    def derivative(self) -> sparse.csr_array:
        """D, (n, n)."""
        return derivative_matrix(self.times, self.windows(self.stencil))

    @cached_property
    def truncation(self) -> sparse.csr_array:
        """(n, n) takes the equations' right side f to the leading term of f - D z, the stencil's error.

        That is f's highest divided difference, times the product of a node's distances to the
        others in its window, over q. A span's last node is left out, for f may jump there.
        """
        rows, q = np.arange(len(self.times)), self.stencil
        own, index = self.windows(q), windows(rows, self.low, self.high - 1, q)
        stretch = np.ptp(self.times[own], axis=0) / np.ptp(self.times[index], axis=0)
        factor = stretch ** (q - 1) / (q * difference_weights(self.times[own])[rows - own[0], rows])
        return window_matrix(difference_weights(self.times[index]) * factor, index, len(rows))

    @cached_property
    def sampling(self) -> sparse.csr_array:
        """P, (m, n): the state at the sample times."""
        return self.interpolation(self.record.t, self.record.bounds)

    def interpolation(self, targets: Floats, bounds: Ints) -> sparse.csr_array:
        """The matrix that gives the state at `targets`, which `bounds` cuts into runs."""
        left = np.concatenate(
            [
                a + np.searchsorted(self.times[a + 1 : b], targets[i:j], side="right")
                for (a, b), (i, j) in zip(pairwise(self.bounds), pairwise(bounds), strict=True)
            ]
        )
        index = windows(left, self.low[left], self.high[left], self.stencil)
        return interpolation_matrix(self.times, index, targets)

    @cached_property
    def share(self) -> Floats:
        """(n,) the time that each node stands for, in sampling steps."""
        before, after = self.times[self.windows(2)]
        return (after - before) / self.record.step

    @cached_property
    def row_weight(self) -> Floats:
        """(n,) the weight of each node's equations.

        `share` makes their sum an integral over time. One-sided rows are far larger and
        less accurate than centred ones, so they are scaled down.
        """
        rows = self.derivative.data.reshape(-1, self.stencil)
        size = np.sqrt(np.einsum("ij,ij->i", rows, rows)) * self.share * self.record.step
        return self.share / np.maximum(size, 1.0)

    @cached_property
    def sawtooth(self) -> sparse.csr_array:
        """(rows, n) weighted differences of order q - 1; no rows if q is even, for then D sees it."""
        first = np.flatnonzero((np.arange(len(self.times)) + self.stencil - 1 <= self.high) & (self.stencil % 2 == 1))
        index = first + np.arange(self.stencil)[:, None]
        weights = difference_weights(self.times[index])
        weights *= np.sqrt(SAWTOOTH_WEIGHT * self.share[first]) / np.abs(weights).sum(axis=0)
        return window_matrix(weights, index, len(self.times))

    @cached_property
    def precision(self) -> sparse.csr_array:
        """(n d, n d) the record's precision carried to the nodes: zero where nothing is measured."""
        sampling = sparse.kron(self.sampling, sparse.eye_array(self.record.y.shape[1]), format="csr")
        return (sampling.T @ self.record.precision @ sampling).tocsr()

    @cached_property
    def blocks(self) -> list[Block]:
        return [
            Block.build(nodes, self.derivative, self.sawtooth, self.precision, self.row_weight)
            for nodes in group_runs(self.bounds, self.groups)
        ]


def count_cells(t: Floats, measured: Mask) -> Floats:
    """How many grid steps lie before each sample of a run, without oversampling.

    The grid step is the median time between measurements, or less where they crowd. Even
    sampling, with or without rows left out, therefore puts every sample on a node.
    """
    knots = np.unique(np.concatenate([t[:1], t[measured], t[-1:]]))
    interval = np.diff(knots)
    typical = np.partition(interval, (len(interval) - 1) // 2)[(len(interval) - 1) // 2]
    step = np.minimum(typical, uniform_filter1d(interval, LOCAL_INTERVALS, mode="nearest"))
    return np.interp(t, knots, np.concatenate([[0.0], np.cumsum(interval / step)]))


def count_nodes(record: Record) -> float:
    """About how many nodes a grid has without oversampling."""
    return sum(count_cells(record.t[run], record.measured[run])[-1] + 1 for run in record.runs)


def _span_nodes(t: Floats, cells: Floats, stencil: int) -> Floats:
    """Nodes spaced evenly in `cells`, divided further if they would not outnumber the stencil's points."""
    # The offset keeps a count that ends in a half, which is common, clear of rounding error.
    count = max(1, int(cells[-1] - cells[0] + 0.51))
    count *= -(-stencil // count)
    places = np.linspace(cells[0], cells[-1], count + 1)
    nearest = np.searchsorted(cells, places - SNAP)
    return np.where(cells[nearest] - places < SNAP, t[nearest], np.interp(places, cells, t))
