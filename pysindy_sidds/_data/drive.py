"""Turn the samples of a run's inputs, and their timing, into the functions of time that drive it.

The grid and the simulations both read the inputs from here, so they agree on every corner. All
times are those at which an input acts on the state: a sample's own time plus the dead time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Legendre
from scipy.interpolate import BSpline

from .._arrays import Floats, Ints
from .controls import SPLINE_DEGREE, split_into_stairs_and_spline
from .spacing import SNAP
from .timing import InputSamples, Timing

# Corners are merged if they lie within this share of a sampling interval. The span between them
# would need steps so short that H could not be factored.
SHORTEST_SPAN = 1e-3


@dataclass(frozen=True, eq=False)
class Signal:
    """A signal is one input of one run: a staircase, plus a spline, plus a prelude.

    Attributes
    ----------
    onset : when the first sample acts. Before that the input has the first sample's value.
    moments : (steps,) when each step acts, in order.
    shown_at : (steps,) the time of the sample that shows each; -inf if none does.
    levels : (steps + 1,) the staircase before the first step, and after each.
    spline : what the staircase leaves, from the onset on; None if that is nothing.
    prelude : a series that is added before the onset; None if that is nothing.
    """

    onset: float
    moments: Floats
    shown_at: Floats
    levels: Floats
    spline: BSpline | None
    prelude: Legendre | None

    @classmethod
    def build(
        cls, samples: InputSamples, column: int, delay: float, prelude: Floats, stair: float
    ) -> Signal:
        """Build the input in one `column`, with its dead time and its part of a `Prelude`."""
        t = samples.t
        steps = np.append(0.0, samples.steps[1:, column])
        stairs, spline = split_into_stairs_and_spline(t, samples.u[:, column], steps)
        rows = np.flatnonzero(steps)
        moments = t[rows] - samples.leads[rows, column] * (t[rows] - t[rows - 1]) + delay
        onset = t[0] + delay
        if spline is not None:
            spline = BSpline.construct_fast(spline.t + delay, spline.c, spline.k)
        signal = cls(onset, moments, t[rows], stairs[np.append(0, rows)], spline, None)
        if not delay or not prelude.any():
            return signal
        if stair:
            return signal._after_stairs(prelude, stair)
        return replace(signal, prelude=Legendre(prelude, [t[0], onset]))

    def _after_stairs(self, values: Floats, stair: float) -> Signal:
        """Put stairs before the onset. Their `values` count back from it, from the first level."""
        earlier = self.onset - stair * np.arange(len(values))[::-1]
        return replace(
            self,
            moments=np.append(earlier, self.moments),
            shown_at=np.append(np.full(len(values), -np.inf), self.shown_at),
            levels=np.append(self.levels[0] + values[::-1], self.levels),
        )

    def evaluate(self, times: Floats, order: int = 0) -> Floats:
        """Return the input just after each of the `times`, or its derivative of that `order`."""
        values = np.zeros(len(times))
        if order == 0:
            values += self.levels[np.searchsorted(self.moments, times, side="right")]
        is_early = times < self.onset
        if self.spline is not None and order <= self.spline.k:
            values[~is_early] += self.spline(times[~is_early], order)
        if self.prelude is not None:
            values[is_early] += self.prelude.deriv(order)(times[is_early])
        return values

    def list_corners(self) -> Floats:
        """List the times at which the input or its slope may jump."""
        is_still_at_onset = self.spline is None and self.prelude is None
        return self.moments if is_still_at_onset else np.append(self.onset, self.moments)

    def list_jumps(self) -> Floats:
        """List by how much the input jumps at each of its corners."""
        at_onset = 0.0 if self.prelude is None else -np.sum(np.asarray(self.prelude.coef, float))
        jumps = np.append(at_onset, np.diff(self.levels))
        return jumps[len(jumps) - len(self.list_corners()) :]


@dataclass(frozen=True, eq=False)
class Drive:
    """A drive holds all the inputs of one run.

    Attributes
    ----------
    signals : one for each input.
    corners : the run's first time, each at which the state has a corner, and its last time.
    """

    signals: list[Signal]
    corners: Floats

    @classmethod
    def build(cls, samples: InputSamples, timing: Timing, run: int) -> Drive:
        """Build the drive of the `run` with that number in a `timing`, from its own `samples`."""
        t = samples.t
        source = timing.sources[run]
        if source is not None and timing.delays.any():
            samples = samples.after(source, t[0] - timing.delays.max())
        signals = [
            Signal.build(samples, column, delay, prelude.values[run], prelude.stair)
            for column, (delay, prelude) in enumerate(
                zip(timing.delays, timing.preludes, strict=True)
            )
        ]
        wanted = np.unique(np.concatenate([t[[0, -1]], *map(Signal.list_corners, signals)]))
        merged = _merge_corners(wanted, t)

        def move(times: Floats) -> Floats:
            """Move each corner among the `times` to where it was merged."""
            index = np.minimum(np.searchsorted(wanted, times), len(wanted) - 1)
            return np.where(wanted[index] == times, merged[index], times)

        signals = [
            replace(signal, moments=move(signal.moments), onset=move(np.array([signal.onset]))[0])
            for signal in signals
        ]
        return cls(signals, np.unique(np.clip(merged, t[0], t[-1])))

    def evaluate(self, times: Floats, order: int = 0) -> Floats:
        """Return the inputs just after the `times`, (times, controls), or their derivatives."""
        values = np.empty((len(times), len(self.signals)))
        for column, signal in enumerate(self.signals):
            values[:, column] = signal.evaluate(times, order)
        return values

    def expand_in_pieces(self) -> tuple[Floats, Floats]:
        """Write the inputs as polynomials, each of which holds from its start to the next one's.

        Returns the starts, and the Taylor series there as (starts, controls, degree + 1), with the
        highest power first.
        """
        knots = [signal.spline.t for signal in self.signals if signal.spline is not None]
        starts = np.unique(np.clip(np.concatenate([self.corners, *knots]), *self.corners[[0, -1]]))
        degrees = [signal.prelude.degree() for signal in self.signals if signal.prelude is not None]
        highest = max([SPLINE_DEGREE if knots else 0, *degrees])
        terms = [self.evaluate(starts, k) / math.factorial(k) for k in range(highest, -1, -1)]
        return starts, np.stack(terms, axis=2)


def _merge_corners(corners: Floats, t: Floats) -> Floats:
    """Return where each of the increasing `corners` is put, in a run with samples at `t`.

    One that rounding has moved off a sample goes back to it. Those that nearly coincide go to the
    first of them, or to the end of the run that is among them.
    """
    if len(t) < 2:
        return corners
    before = _find_intervals(corners, t)
    share = (corners - t[before]) / (t[before + 1] - t[before])
    corners = np.where(np.abs(share) < SNAP, t[before], corners)
    corners = np.where(np.abs(share - 1) < SNAP, t[before + 1], corners)

    lengths = np.diff(t)[_find_intervals(corners[:-1], t)]
    is_first = np.append(True, np.diff(corners) > SHORTEST_SPAN * lengths)
    group = np.cumsum(is_first) - 1
    places = corners[is_first]
    for end in t[[0, -1]]:
        places[group[np.searchsorted(corners, end)]] = end
    return places[group]


def _find_intervals(times: Floats, t: Floats) -> Ints:
    """Number the interval of `t` that holds each of the `times`, or else the nearest one."""
    return np.clip(np.searchsorted(t, times, side="right") - 1, 0, len(t) - 2)
