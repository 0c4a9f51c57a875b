"""Say how far apart the nodes of one run lie, by a step that varies gradually with time.

The record has a spacing for the samples of each run, and a refinement of the grid makes a finer
one. `_dynamics/grid/place_nodes.py` turns either into nodes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import rank_filter, uniform_filter1d
from scipy.special import exprel

from .._arrays import Floats, Mask

# A step is longer than its neighbour by at most this share. A wide stencil is unstable on an abrupt
# change.
GRADING = 0.2
# Rounding on a long record can move a time by up to this share of a step. So a node this near a
# knot is moved onto it, and steps or counts of steps that differ by less are taken to be equal.
SNAP = 1e-4
# The local sampling step is judged from this many intervals, which are enough to even out chance.
SAMPLING_WINDOW = 15
# This is added to a count of steps before its fraction is dropped. It exceeds a half, so that a
# count that ends in a half, which is common, stays clear of rounding error.
ROUNDING_OFFSET = 0.51


@dataclass(frozen=True, eq=False)
class Spacing:
    """A spacing gives the step as a function of time: `steps` at the `knots`, linear between."""

    knots: Floats
    steps: Floats

    @classmethod
    def from_limits(cls, times: Floats, longest: Floats) -> Spacing:
        """Find the longest steps that change gradually and stay within the limits.

        `longest` holds the limit in each interval of `times`.
        """
        if np.ptp(longest) <= SNAP * longest[0]:
            return cls(times, np.full(len(times), longest.mean()))
        # There is a knot at each time, with the lower of its two limits, and one in each middle.
        knots = np.empty(2 * len(times) - 1)
        knots[::2] = times
        knots[1::2] = (times[:-1] + times[1:]) / 2
        limits = np.empty_like(knots)
        limits[::2] = np.minimum(np.append(longest, np.inf), np.append(np.inf, longest))
        limits[1::2] = longest
        # Away from each knot, the step may grow from its limit there at the slope `GRADING`.
        ramp = GRADING * knots
        set_by_earlier = np.minimum.accumulate(limits - ramp) + ramp
        set_by_later = np.minimum.accumulate((limits + ramp)[::-1])[::-1] - ramp
        steps = np.minimum(set_by_earlier, set_by_later)
        return cls(knots, np.clip(steps, limits.min(), limits))

    @classmethod
    def from_samples(cls, t: Floats, measured: Mask) -> Spacing:
        """Find the local sampling step of a run, from the times `t` of its `measured` rows.

        It is the median time between measurements; less where they crowd, and more where most lie
        further apart. Even sampling, with or without rows left out, therefore puts every sample on
        a node.
        """
        times = np.unique(np.concatenate([t[:1], t[measured], t[-1:]]))
        interval = np.diff(times)
        local_quartile = rank_filter(interval, SAMPLING_WINDOW // 4, SAMPLING_WINDOW, mode="mirror")
        local_mean = uniform_filter1d(interval, SAMPLING_WINDOW, mode="nearest")
        typical = np.maximum(find_low_median(interval), local_quartile)
        return cls.from_limits(times, np.minimum(local_mean, typical))

    def __call__(self, times: Floats) -> Floats:
        """Return the step at each of the `times`."""
        return np.interp(times, self.knots, self.steps)

    @cached_property
    def _growth(self) -> Floats:
        """Return the log of the factor by which the step grows from each knot to the next."""
        return np.diff(np.log(self.steps))

    @cached_property
    def cells(self) -> Floats:
        """Count the steps that lie before each knot, as the integral of 1 / step over time."""
        mean_steps = self.steps[:-1] * exprel(self._growth)
        return np.append(0.0, np.cumsum(np.diff(self.knots) / mean_steps))

    def divide_spans(self, corners: Floats, oversample: int, fewest: int) -> list[Floats]:
        """List the times of the nodes from each of the `corners` to the next, with both ends.

        Each step is divided by `oversample`, and further if a span would have under `fewest`.
        """
        # A place is a time that is counted in steps, as `cells` is.
        ends = np.interp(corners, self.knots, self.cells)
        counts = np.maximum(1, (oversample * np.diff(ends) + ROUNDING_OFFSET).astype(int))
        # Dividing every step by a whole number keeps the nodes that lie on samples.
        counts *= np.ceil(fewest / counts).astype(int)
        spans = zip(ends[:-1], ends[1:], counts, strict=True)
        places = np.concatenate([np.linspace(start, end, count + 1) for start, end, count in spans])
        times = self._convert_to_times(places, SNAP / oversample)
        stops = np.cumsum(counts + 1)
        times[stops - counts - 1] = corners[:-1]
        times[stops - 1] = corners[1:]
        return np.split(times, stops[:-1])

    def _convert_to_times(self, places: Floats, snap: float) -> Floats:
        """Find the times that lie `places` steps into the run, which inverts `cells`.

        A step that is linear in time is exponential in the count of steps. A place within `snap`
        of a knot gives exactly the knot's time.
        """
        left = np.clip(np.searchsorted(self.cells, places + snap) - 1, 0, len(self.knots) - 2)
        ahead = places - self.cells[left]
        fraction = np.where(ahead < snap, 0.0, ahead / np.diff(self.cells)[left])
        length = np.diff(self.knots)[left]
        growth = self._growth[left]
        return self.knots[left] + length * fraction * exprel(fraction * growth) / exprel(growth)


def find_low_median(values: Floats) -> float:
    """Return the median, or the lower of the two middle values, so that it is one of `values`."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])
