"""Define the parts of a record's timing that a fit may estimate, each for one input.

Each kind says what its unknowns are, what is known of them beforehand, and how they change the
input. `_dynamics/linearize_timing.py` carries that change to the objective, and
`_fit/alternatives/input_timing.py` decides which kinds the data ask for.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from .._arrays import Floats, Ints
from .record import Record, measure_spread
from .spacing import SNAP
from .timing import Prelude, Timing


@dataclass(frozen=True)
class Prior:
    """Each unknown lies from `low` to `high`, and is taken to be normal with this mean and spread.

    An infinite `spread` says that nothing more is known.
    """

    low: float
    high: float
    mean: float
    spread: float


@dataclass(frozen=True, eq=False)
class Jumps:
    """These are the jumps that one input makes within the runs of a grid.

    Attributes
    ----------
    nodes : the node at which each acts.
    sizes : by how much the input jumps.
    rows : the row of the record that shows each, or -1 if none of its run does.
    """

    nodes: Ints
    sizes: Floats
    rows: Ints

    @classmethod
    def find(cls, record: Record, column: int, times_by_run: list[Floats]) -> Jumps:
        """Find the jumps of the input in one `column`, given the times of each run's nodes."""
        found = []
        first_node = 0
        for drive, run, times in zip(record.drives, record.runs, times_by_run, strict=True):
            signal = drive.signals[column]
            corners = signal.list_corners()
            shown_at = np.append(
                np.full(len(corners) - len(signal.moments), -np.inf), signal.shown_at
            )
            rows = np.searchsorted(record.t[run], shown_at)
            rows = np.where(rows > 0, run.start + rows, -1)
            acts = (corners > times[0]) & (corners <= times[-1])
            nodes = first_node + np.searchsorted(times, corners[acts])
            found.append((nodes, signal.list_jumps()[acts], rows[acts]))
            first_node += len(times)
        return cls(*map(np.concatenate, zip(*found, strict=True)))


@dataclass(frozen=True)
class TimingUnknowns(ABC):
    """These are p unknowns in the timing of the input in one `column`. Zero is their plain value.

    Attributes
    ----------
    postpones : whether raising them makes the input act later, and not earlier.
    """

    column: int
    postpones: ClassVar[bool] = False

    @abstractmethod
    def read(self, record: Record) -> Floats:
        """Return the values, (p,), that the unknowns have in a `record`."""

    @abstractmethod
    def write(self, record: Record, values: Floats) -> Timing:
        """Return the timing of a `record`, with the unknowns at these `values`."""

    @abstractmethod
    def find_prior(self, record: Record) -> Prior:
        """Say what is known of the unknowns before the state is seen."""

    def differentiate_moments(self, record: Record, jumps: Jumps) -> sparse.sparray:
        """Return how much later each of the `jumps` acts for a unit of each unknown, (jumps, p)."""
        return sparse.csr_array((len(jumps.nodes), len(self.read(record))))

    def differentiate_input(
        self, record: Record, times_by_run: list[Floats]
    ) -> sparse.sparray | None:
        """Return the input's derivative by the unknowns at n nodes, (n, p); None if it is zero."""
        return None


class DeadTime(TimingUnknowns):
    """This is the time that an input takes to act."""

    postpones = True

    def read(self, record: Record) -> Floats:
        return record.timing.delays[[self.column]]

    def write(self, record: Record, values: Floats) -> Timing:
        return record.timing.with_delay(self.column, values[0])

    def find_prior(self, record: Record) -> Prior:
        return Prior(0.0, record.duration / 2, 0.0, np.inf)

    def differentiate_moments(self, record: Record, jumps: Jumps) -> sparse.sparray:
        return sparse.csr_array(np.ones((len(jumps.nodes), 1)))

    def differentiate_input(
        self, record: Record, times_by_run: list[Floats]
    ) -> sparse.sparray | None:
        slopes = [
            drive.signals[self.column].evaluate(times, order=1)
            for drive, times in zip(record.drives, times_by_run, strict=True)
        ]
        return sparse.csr_array(-np.concatenate(slopes)[:, None])


class OwnLeads(TimingUnknowns):
    """These say of each step how long before its sample it came, as a share of the interval."""

    def list_rows(self, record: Record) -> Ints:
        """List the rows of the `record` that show the steps."""
        return np.flatnonzero(record.steps[:, self.column])

    def read(self, record: Record) -> Floats:
        return record.timing.leads[self.list_rows(record), self.column]

    def write(self, record: Record, values: Floats) -> Timing:
        leads = record.timing.leads.copy()
        leads[self.list_rows(record), self.column] = values
        return replace(record.timing, leads=leads)

    def find_prior(self, record: Record) -> Prior:
        """Take any moment in the interval to be as likely as another."""
        return Prior(0.0, 1.0, mean=0.5, spread=np.sqrt(1 / 12))

    def differentiate_moments(self, record: Record, jumps: Jumps) -> sparse.sparray:
        rows = self.list_rows(record)
        own = np.flatnonzero(np.isin(jumps.rows, rows))
        shown = jumps.rows[own]
        intervals = record.t[shown] - record.t[shown - 1]
        entries = (own, np.searchsorted(rows, shown))
        return sparse.csr_array((-intervals, entries), shape=(len(jumps.nodes), len(rows)))


class SharedLead(OwnLeads):
    """This is one lead for all the steps, as when a logger records each just after it is made."""

    def read(self, record: Record) -> Floats:
        return super().read(record).mean(keepdims=True)

    def differentiate_moments(self, record: Record, jumps: Jumps) -> sparse.sparray:
        return sparse.csr_array(super().differentiate_moments(record, jumps).sum(axis=1)[:, None])


@dataclass(frozen=True)
class Preludes(TimingUnknowns):
    """These say what a delayed input did before each run began, in so many `terms` for each.

    `Prelude` explains `stair`.
    """

    terms: int
    stair: float

    def read(self, record: Record) -> Floats:
        values = record.timing.preludes[self.column].values
        return values.ravel() if values.any() else np.zeros(len(values) * self.terms)

    def write(self, record: Record, values: Floats) -> Timing:
        preludes = list(record.timing.preludes)
        preludes[self.column] = Prelude(values.reshape(-1, self.terms), self.stair)
        return replace(record.timing, preludes=tuple(preludes))

    def find_prior(self, record: Record) -> Prior:
        """Take the input to have moved about as much as it does in the record."""
        return Prior(-np.inf, np.inf, 0.0, measure_spread(record.u[:, [self.column]])[0])

    def differentiate_input(
        self, record: Record, times_by_run: list[Floats]
    ) -> sparse.sparray | None:
        delay = record.timing.delays[self.column]
        blocks = []
        for drive, times in zip(record.drives, times_by_run, strict=True):
            onset = drive.signals[self.column].onset
            block = sparse.csr_array(self._evaluate_terms(onset - times[times < onset], delay))
            block.resize(len(times), self.terms)
            blocks.append(block)
        return sparse.csr_array(sparse.block_diag(blocks))

    def _evaluate_terms(self, earlier: Floats, delay: float) -> Floats:
        """Evaluate the terms, (times, terms), at times that much `earlier` than the onset."""
        if not self.stair:
            return np.asarray(legvander(1 - 2 * earlier / delay, self.terms - 1), dtype=float)
        stairs = np.clip(np.ceil(earlier / self.stair - SNAP).astype(int), 1, self.terms)
        return np.eye(self.terms)[stairs - 1]
