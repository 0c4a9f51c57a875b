"""Pair the nodes with a model of the noise, as the grid through which a fit sees its data.

What depends on the nodes alone is cached on `Nodes`, which grids with different models of the noise
share. What also depends on the noise is cached here. The grid also hands each worker its runs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints
from ..._data.record import Record
from ..._library.basis import Basis
from ..._noise.kinds.noise_model import NoiseModel
from ..._workers import Split, Workers
from .bands import Block
from .nodes import Nodes
from .place_nodes import (
    interpolate_controls_by_run,
    interpolate_controls_to_nodes,
    move_corners,
    place_nodes,
    place_nodes_on_samples,
    refine_nodes,
)
from .stencil import get_middle_columns

Value = TypeVar("Value")


class _FromNodes(Generic[Value]):
    """This attribute of a grid reads the attribute of the same name on the grid's nodes."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, grid: Grid, owner: type | None = None) -> Value:
        return getattr(grid.nodes, self._name)


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid holds the nodes for every run of a record, and carries the record's noise to them.

    Attributes
    ----------
    nodes : the times at which the equations are enforced, with the operators on them.
    noise_model : the record, with the covariance of its noise.
    placed_parts : the `parts`, if the workers have made them from nodes that they already held.
        If it is None, they are sent when they are first needed.
    """

    nodes: Nodes
    noise_model: NoiseModel
    placed_parts: Split[Grid] | None = None

    # `Nodes` defines these.
    stencil = _FromNodes[int]()
    oversample = _FromNodes[int]()
    times = _FromNodes[Floats]()
    u = _FromNodes[Floats]()
    bounds = _FromNodes[Ints]()
    high = _FromNodes[Ints]()
    runs = _FromNodes[list[slice]]()
    known_entries = _FromNodes[Ints]()
    intervals = _FromNodes[Floats]()
    sampling_step = _FromNodes[Floats]()
    sample_index = _FromNodes[Ints]()
    stretch = _FromNodes[Floats]()
    share = _FromNodes[Floats]()
    row_weight = _FromNodes[Floats]()
    derivative = _FromNodes[sparse.csr_array]()
    sampling = _FromNodes[sparse.csr_array]()
    sawtooth = _FromNodes[sparse.csr_array]()
    adjoints = _FromNodes[tuple[sparse.csc_array, sparse.csc_array]]()

    @classmethod
    def build(
        cls, record: Record, stencil: int, oversample: int, workers: Workers | None = None
    ) -> Grid:
        """Build the grid with `oversample` nodes to a sampling step, for white noise."""
        nodes = place_nodes(record, record.spacings, stencil, oversample, workers or Workers())
        return cls(nodes, NoiseModel(record))

    @classmethod
    def on_samples(cls, record: Record, stencil: int) -> Grid:
        """Build the grid with one node at each sample, however they are spaced, for white noise."""
        return cls(place_nodes_on_samples(record, stencil), NoiseModel(record))

    def refined(self, factors: Floats) -> Grid:
        """Divide the step after each node by its factor, keeping it within the sampling step."""
        return Grid(refine_nodes(self.nodes, self.record, factors), self.noise_model)

    def with_noise_model(self, noise_model: NoiseModel) -> Grid:
        """Return the grid on the same nodes for another model of the noise.

        The model's record may differ from this one in its measured values, but in nothing else.
        The workers keep their nodes too, and are sent only the model.
        """
        groups = self.nodes.groups
        if len(groups) == 1:
            return Grid(self.nodes, noise_model)
        models = Split.of(self.nodes.workers, [noise_model.group(runs) for runs in groups])
        return Grid(self.nodes, noise_model, self.parts.map(Grid.with_noise_model, models))

    def with_controls(self, record: Record) -> Grid:
        """Return the grid at the same times for a `record` with other inputs, and white noise."""
        u = interpolate_controls_to_nodes(record, [self.times[run] for run in self.runs])
        return Grid(replace(self.nodes, record=record, u=u), NoiseModel(record))

    def with_corners(self, record: Record) -> Grid:
        """Return a grid as fine, with the same noise, for a `record` whose inputs act otherwise."""
        return Grid(move_corners(self.nodes, record), replace(self.noise_model, record=record))

    @property
    def record(self) -> Record:
        """Return the measurements that are being fitted."""
        return self.noise_model.record

    @property
    def parts(self) -> Split[Grid]:
        """Return the grid of each worker's runs. Only the coefficients couple one to another."""
        if len(self.nodes.groups) == 1:
            # Caching this would make the grid refer to itself, and so outlive its last use.
            return Split(Workers(), [self])
        return self.placed_parts or self._sent_parts

    @cached_property
    def _sent_parts(self) -> Split[Grid]:
        """Send each worker the nodes and the noise of its runs, together in one message."""
        grids = []
        for runs in self.nodes.groups:
            noise_model = self.noise_model.group(runs)
            grids.append(Grid(self.nodes.select_runs(runs, noise_model.record), noise_model))
        return Split.of(self.nodes.workers, grids)

    def split(self, rows: Floats | Split[Floats], bounds: Ints | None = None) -> Split[Floats]:
        """Send each worker its `rows`: one for each node, unless `bounds` cuts them into runs."""
        if isinstance(rows, Split):
            return rows
        if bounds is None:
            bounds = self.bounds
        by_group = [rows[bounds[runs.start] : bounds[runs.stop]] for runs in self.nodes.groups]
        return Split.of(self.nodes.workers, by_group)

    def windows(self, points: int) -> Ints:
        """Return the indices, (points, n), of a window about each node, within its span."""
        return self.nodes.find_windows(points)

    def interpolation(self, targets: Floats, bounds: Ints) -> sparse.csr_array:
        """Build the matrix that gives the state at `targets`, which `bounds` cuts into runs."""
        return self.nodes.build_interpolation(targets, bounds)

    def controls_within(self, part: float) -> Floats:
        """Return the inputs at that `part` of the way from each node to the next, (n, controls).

        At the next node itself, they are taken just before any step there.
        """
        if not self.u.size:
            return self.u
        # Adding the interval to a node's time could be rounded to beyond the next.
        following = np.where(self.intervals > 0, np.roll(self.times, -1), self.times)
        before_next = np.nextafter(following, -np.inf)
        times = np.minimum(self.times + part * self.intervals, before_next)
        return interpolate_controls_by_run(self.record, [times[run] for run in self.runs])

    def inputs(self, z: Floats) -> Floats:
        """Stack the states `z` on the controls, as the library reads them: (d + controls, n)."""
        return np.concatenate([z.T, self.u.T])

    def left_side(self, z: Floats) -> Floats:
        """Return D z, (n, d): the left sides of the equations, which the library is to explain."""
        return self.derivative @ z

    def residual(self, z: Floats, basis: Basis, coef: Floats) -> Floats:
        """Return h = D z - Φ(z) C, (n, d): by how much the state violates the equations."""
        return self.left_side(z) - basis.rates(self.inputs(z), coef).T

    def with_initial_state(self, z: Floats) -> Floats:
        """Return the state with the known starting values put in, leaving `z` itself unchanged."""
        if len(self.known_entries):
            z = z.copy()
            z.put(self.known_entries, self.record.initial[~self.record.free_starts])
        return z

    @cached_property
    def envelope(self) -> Floats:
        """Return the noise level around each node, over its state's, (n, d).

        The equations are weighed in it. If the level is the same throughout, it is (n, 1) ones.
        """
        at_samples = self.noise_model.envelope
        if at_samples is None:
            return np.ones((len(self.times), 1))
        at_nodes = np.empty((len(self.times), at_samples.shape[1]))
        for rows, run in zip(self.record.runs, self.runs, strict=True):
            for j, logs in enumerate(np.log(at_samples[rows]).T):
                at_nodes[run, j] = np.exp(np.interp(self.times[run], self.record.t[rows], logs))
        return at_nodes

    @cached_property
    def sawtooth_envelope(self) -> Floats:
        """Return the `envelope` at the middle node of each row of `sawtooth`."""
        return self.envelope[get_middle_columns(self.sawtooth, self.stencil)]

    @cached_property
    def block(self) -> Block:
        """Build the operators and the bands from which the solver assembles H."""
        model = self.noise_model
        precision = self._carry_to_nodes(model.precision)
        prior = precision
        if model.precision is not self.record.precision:
            # The state's prior has the same shape under every kind of noise, or their likelihoods
            # would not compare.
            weights = self.record.weights
            if model.envelope is not None:
                weights = weights / model.envelope**2
            prior = self._carry_to_nodes(sparse.diags_array(weights.ravel(), format="csr"))
        return Block.build(self.nodes, self.envelope, precision, prior)

    def _carry_to_nodes(self, precision: sparse.csr_array) -> sparse.csr_array:
        """Return Pᵀ M P, (n d, n d), for a `precision` M. It is zero where nothing is measured."""
        identity = sparse.eye_array(self.record.y.shape[1])
        sampling = sparse.kron(self.sampling, identity, format="csr")
        return (sampling.T @ precision @ sampling).tocsr()

    @cached_property
    def width(self) -> int:
        """Return the width of H's band, which is the widest of any worker's."""
        return max(self.parts.gather(attrgetter("block.width")))
