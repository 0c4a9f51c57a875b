"""The nodes on which the equations are enforced, and the operators that live on them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from operator import attrgetter

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints
from ..._data.controls import interpolate_controls
from ..._data.record import Record
from ..._data.spacing import SNAP, Spacing, low_median
from ..._library.basis import Basis
from ..._noise.kinds.noise_model import NoiseModel
from ..._workers import Split, Workers
from .bands import Block
from .stencil import (
    centres,
    derivative_matrix,
    difference_weights,
    interpolation_matrix,
    window_matrix,
    windows,
)

# A centred stencil cannot see a sawtooth, so the equations leave one nearly free. It is
# charged this many times what the data would charge. Resolved motion shrinks by a factor
# of order (step * frequency / 2) ** (2 q - 2), the square of the stencil's own error.
SAWTOOTH_WEIGHT = 4.0
# The charge grows as the grid is refined, up to this factor. Past it, it would fall on a corner that the grid follows.
SAWTOOTH_REFINEMENT = 32.0


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes for every run of a record.

    A run is cut into spans at each step of an input. Spans share their end nodes, and no
    stencil reaches across one, because the state has a corner there.

    Attributes
    ----------
    noise_model : the record, with the covariance of its noise.
    oversample : the most steps that a sampling interval is divided into.
    times, u : (n,) and (n, controls) at the nodes.
    bounds : (runs + 1,) the node at which each run starts, then n.
    workers : those among whom the runs are shared out.
    low, high : (n,) the first and last node of the span that starts at or holds each node.
    """

    noise_model: NoiseModel
    stencil: int
    oversample: int
    workers: Workers
    times: Floats
    u: Floats
    bounds: Ints
    low: Ints
    high: Ints

    @classmethod
    def build(
        cls,
        record: Record,
        stencil: int,
        oversample: int,
        workers: Workers | None = None,
        spacings: list[Spacing] | None = None,
    ) -> Grid:
        """Nodes at the given `spacings`, one for each run, or else `oversample` of them to a sampling step."""
        times, low, high, bounds = [], [], [], [0]
        for run, spacing in zip(record.runs, spacings or record.spacings, strict=True):
            t = record.t[run]
            corners = np.unique([t[0], *t[record.steps[run].any(axis=1)], t[-1]])
            spans = spacing.nodes(corners, 1 if spacings else oversample, fewest=stencil)
            sizes = np.array([len(span) - 1 for span in spans])
            ends = bounds[-1] + np.cumsum(sizes)
            owned = sizes + (ends == ends[-1])
            low.append(np.repeat(ends - sizes, owned))
            high.append(np.repeat(ends, owned))
            times.append(np.concatenate([span[:-1] for span in spans] + [t[-1:]]))
            bounds.append(ends[-1] + 1)
        nodes, u = np.concatenate(times), _controls_at_nodes(record, times)
        spans_of_nodes = np.concatenate(low), np.concatenate(high)
        workers = workers or Workers()
        return cls(
            NoiseModel(record),
            stencil,
            oversample,
            workers,
            nodes,
            u,
            np.array(bounds),
            *spans_of_nodes,
        )

    def refined(self, factors: Floats) -> Grid:
        """The grid with the step after each node divided by its factor, but no longer than the sampling step."""
        spacings, oversample = [], 1.0
        longest = np.minimum(self.intervals / factors, self.sampling_step)
        for run in self.runs:
            steps = slice(run.start, run.stop - 1)
            spacings.append(Spacing.graded(self.times[run], longest[steps]))
            oversample = max(oversample, np.max(self.sampling_step[steps] / longest[steps]))
        finer = Grid.build(
            self.record, self.stencil, int(np.ceil(oversample - SNAP)), self.workers, spacings
        )
        return finer.with_noise_model(self.noise_model)

    def with_noise_model(self, noise_model: NoiseModel) -> Grid:
        """The same nodes, for another model of the same record's noise."""
        grid = replace(self, noise_model=noise_model)
        stale = {"envelope", "sawtooth_envelope", "precision", "block", "width"}
        vars(grid).update(
            {name: vars(self)[name] for name in vars(self).keys() - vars(grid).keys() - stale}
        )
        if "_placed" in vars(grid):
            models = Split.of(self.workers, [noise_model.group(runs) for runs in self._groups])
            vars(grid)["_placed"] = self._placed.map(Grid.with_noise_model, models)
        return grid

    def with_controls(self, record: Record) -> Grid:
        """The same nodes, for a record that differs only in its inputs."""
        u = _controls_at_nodes(record, [self.times[run] for run in self.runs])
        return replace(self, noise_model=NoiseModel(record), u=u)

    @classmethod
    def on_samples(cls, record: Record, stencil: int) -> Grid:
        """The grid with one node at each sample, however they are spaced."""
        low, high = record.bounds[record.run_of_row], record.bounds[record.run_of_row + 1] - 1
        return cls(
            NoiseModel(record), stencil, 1, Workers(), record.t, record.u, record.bounds, low, high
        )

    @property
    def record(self) -> Record:
        return self.noise_model.record

    @property
    def runs(self) -> list[slice]:
        return [slice(a, b) for a, b in pairwise(self.bounds)]

    @cached_property
    def _groups(self) -> list[slice]:
        """The runs of each worker: neighbours, with about as many nodes as each other's."""
        wanted = np.linspace(0, self.bounds[-1], min(self.workers.count, len(self.bounds) - 1) + 1)
        cuts = np.unique(np.searchsorted((self.bounds[:-1] + self.bounds[1:]) / 2, wanted))
        return [slice(int(a), int(b)) for a, b in pairwise(cuts)]

    @property
    def parts(self) -> Split[Grid]:
        """The grid of each worker's runs. Only the coefficients couple one to another."""
        return self._placed if len(self._groups) > 1 else Split(Workers(), [self])

    @cached_property
    def _placed(self) -> Split[Grid]:
        return Split.of(self.workers, [self._group(runs) for runs in self._groups])

    def _group(self, runs: slice) -> Grid:
        bounds = self.bounds[runs.start : runs.stop + 1]
        first, nodes = bounds[0], slice(bounds[0], bounds[-1])
        places = (
            self.times[nodes],
            self.u[nodes],
            bounds - first,
            self.low[nodes] - first,
            self.high[nodes] - first,
        )
        return Grid(self.noise_model.group(runs), self.stencil, self.oversample, Workers(), *places)

    def split(self, rows: Floats | Split[Floats], bounds: Ints | None = None) -> Split[Floats]:
        """Send each worker its `rows`: one for each node, unless `bounds` cuts them into runs."""
        if isinstance(rows, Split):
            return rows
        bounds = self.bounds if bounds is None else bounds
        return Split.of(
            self.workers, [rows[bounds[runs.start] : bounds[runs.stop]] for runs in self._groups]
        )

    def controls_within(self, part: float) -> Floats:
        """(n, controls) the inputs at that `part` of the way from each node to the next, before any step there."""
        times = np.minimum(
            self.times + part * self.intervals, np.nextafter(self.times + self.intervals, -np.inf)
        )
        return _controls(self.record, [times[run] for run in self.runs]) if self.u.size else self.u

    def inputs(self, z: Floats) -> Floats:
        """(d + controls, n) what the library reads: the states beside the controls."""
        return np.concatenate([z.T, self.u.T])

    def left_side(self, z: Floats) -> Floats:
        """Return D z, (n, d): the left sides of the equations, which the library is to explain."""
        return self.derivative @ z

    def residual(self, z: Floats, basis: Basis, coef: Floats) -> Floats:
        """Return h = D z - Φ(z) C, (n, d): by how much the state violates the equations."""
        return self.left_side(z) - basis.rates(self.inputs(z), coef).T

    @cached_property
    def known_entries(self) -> Ints:
        """Where the known starting values lie in the flat state."""
        run, state = np.nonzero(~self.record.free_starts)
        return self.bounds[run] * self.record.y.shape[1] + state

    def with_initial_state(self, z: Floats) -> Floats:
        if len(self.known_entries):
            z = z.copy()
            z.put(self.known_entries, self.record.initial[~self.record.free_starts])
        return z

    def windows(self, points: int) -> Ints:
        return windows(np.arange(len(self.times)), self.low, self.high, points)

    @cached_property
    def derivative(self) -> sparse.csr_array:
        """D, (n, n)."""
        return derivative_matrix(self.times, self.windows(self.stencil))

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
    def intervals(self) -> Floats:
        """(n,) the time from each node to the next; 0 at the end of a run."""
        intervals = np.append(np.diff(self.times), 0.0)
        intervals[self.bounds[1:] - 1] = 0.0
        return intervals

    @cached_property
    def sampling_step(self) -> Floats:
        """(n,) the local sampling step."""
        pairs = zip(self.record.spacings, self.runs, strict=True)
        return np.concatenate([spacing(self.times[run]) for spacing, run in pairs])

    @cached_property
    def sample_index(self) -> Ints:
        """(n,) the sampling step in which each node lies, counted through all the runs."""
        counts, first = [], 0
        for spacing, run in zip(self.record.spacings, self.runs, strict=True):
            counts.append(
                first
                + (np.interp(self.times[run], spacing.knots, spacing.cells) + SNAP).astype(int)
            )
            first = counts[-1][-1] + 1
        return np.concatenate(counts)

    @cached_property
    def stretch(self) -> Floats:
        """(n,) the local sampling step over its run's median one: 1, unless the sampling changes within a run.

        Time is measured against it, so that every decade of log-spaced times counts alike.
        """
        medians = [low_median(spacing.steps) for spacing in self.record.spacings]
        return self.sampling_step / np.repeat(medians, np.diff(self.bounds))

    @cached_property
    def share(self) -> Floats:
        """(n,) the time that each node stands for, in sampling steps."""
        before, after = self.times[self.windows(2)]
        return (after - before) / (self.record.step * self.stretch)

    @cached_property
    def row_weight(self) -> Floats:
        """(n,) the weight of each node's equations.

        `share` makes their sum an integral over time. One-sided rows are far larger and
        less accurate than centred ones, so they are scaled down.
        """
        rows = self.derivative.data.reshape(-1, self.stencil)
        size = (
            np.sqrt(np.einsum("ij,ij->i", rows, rows))
            * self.share
            * self.stretch
            * self.record.step
        )
        return self.share * self.stretch**2 / np.maximum(size, 1.0)

    @cached_property
    def sawtooth(self) -> sparse.csr_array:
        """(rows, n) weighted differences of order q - 1; no rows if q is even, for then D sees it."""
        first = np.flatnonzero(
            (np.arange(len(self.times)) + self.stencil - 1 <= self.high) & (self.stencil % 2 == 1)
        )
        index = first + np.arange(self.stencil)[:, None]
        weights = difference_weights(self.times[index])
        # Resolved motion shrinks far faster than this weight grows, and a finer grid has more sawtooth modes to damp.
        finer = np.maximum(
            self.sampling_step[first] * (self.stencil - 1) / np.ptp(self.times[index], axis=0), 1.0
        )
        strength = (
            SAWTOOTH_WEIGHT
            * self.share[first]
            * np.minimum(finer, SAWTOOTH_REFINEMENT) ** ((self.stencil - 1) / 2)
        )
        weights *= np.sqrt(strength) / np.abs(weights).sum(axis=0)
        return window_matrix(weights, index, len(self.times))

    @cached_property
    def adjoints(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        """The transposes of `sampling` and `sawtooth`. Making a view costs as much as a product with it."""
        return self.sampling.T, self.sawtooth.T

    @cached_property
    def envelope(self) -> Floats:
        """(n, d) the noise level around each node, over its state's; or (n, 1) ones. Equations are weighed in it."""
        envelope, record = self.noise_model.envelope, self.record
        if envelope is None:
            return np.ones((len(self.times), 1))
        at_nodes = np.empty((len(self.times), envelope.shape[1]))
        for rows, nodes in zip(record.runs, self.runs, strict=True):
            for j, column in enumerate(np.log(envelope[rows]).T):
                at_nodes[nodes, j] = np.exp(np.interp(self.times[nodes], record.t[rows], column))
        return at_nodes

    @cached_property
    def sawtooth_envelope(self) -> Floats:
        return self.envelope[centres(self.sawtooth, self.stencil)]

    @cached_property
    def precision(self) -> sparse.csr_array:
        """(n d, n d) the noise's precision carried to the nodes: zero where nothing is measured."""
        return self._at_nodes(self.noise_model.precision)

    def _at_nodes(self, precision: sparse.csr_array) -> sparse.csr_array:
        sampling = sparse.kron(
            self.sampling, sparse.eye_array(self.record.y.shape[1]), format="csr"
        )
        return (sampling.T @ precision @ sampling).tocsr()

    @cached_property
    def block(self) -> Block:
        model, prior = self.noise_model, self.precision
        if model.precision is not self.record.precision:
            # The state's prior has the same shape under every kind of noise, or their likelihoods would not compare.
            weights = self.record.weights / (1.0 if model.envelope is None else model.envelope**2)
            prior = self._at_nodes(sparse.diags_array(weights.ravel(), format="csr"))
        operators = (
            self.derivative,
            self.row_weight,
            self.sawtooth,
            self.envelope,
            self.precision,
            prior,
        )
        return Block.build(*operators, self.known_entries)

    @cached_property
    def width(self) -> int:
        """Of the band of H."""
        return max(self.parts.gather(attrgetter("block.width")))


def _controls_at_nodes(record: Record, nodes: list[Floats]) -> Floats:
    """A step shown by the last sample has had no time to act."""
    return _controls(
        record, [np.minimum(times, np.nextafter(times[-1], -np.inf)) for times in nodes]
    )


def _controls(record: Record, times: list[Floats]) -> Floats:
    runs = np.split(record.first_rows, np.searchsorted(record.first_rows, record.bounds[1:-1]))
    pairs = zip(runs, times, strict=True)
    return np.concatenate(
        [
            interpolate_controls(record.t[run], record.u[run], record.steps[run], at)
            for run, at in pairs
        ]
    )
