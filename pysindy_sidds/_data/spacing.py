"""How far apart the nodes of one run lie: a step that varies gradually with time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import rank_filter, uniform_filter1d
from scipy.special import exprel

from .._arrays import Floats, Mask
from .._constants import WINDOW

# A step is longer than its neighbour by at most this share. A wide stencil is unstable on an abrupt change.
GRADING = 0.2
# A node this near a knot, in steps, is moved onto it. Rounding parts them on a long record.
SNAP = 1e-4


@dataclass(frozen=True, eq=False)
class Spacing:
    """The step as a function of time: `steps` at the `knots`, and linear between them."""

    knots: Floats
    steps: Floats

    @classmethod
    def graded(cls, times: Floats, longest: Floats) -> Spacing:
        """The longest steps that change gradually, and stay within `longest` in each interval of `times`."""
        if np.ptp(longest) <= SNAP * longest[0]:
            return cls(times, np.full(len(times), longest.mean()))
        knots, steps = np.empty((2, 2 * len(times) - 1))
        knots[::2], knots[1::2] = times, (times[:-1] + times[1:]) / 2
        steps[::2], steps[1::2] = (
            np.minimum(np.append(longest, np.inf), np.append(np.inf, longest)),
            longest,
        )
        slope = GRADING * knots
        after = np.minimum.accumulate(steps - slope) + slope
        before = np.minimum.accumulate((steps + slope)[::-1])[::-1] - slope
        return cls(knots, np.clip(np.minimum(after, before), steps.min(), steps))

    @classmethod
    def of_samples(cls, t: Floats, measured: Mask) -> Spacing:
        """The median time between measurements; less where they crowd, and more where most lie further apart.

        Even sampling, with or without rows left out, therefore puts every sample on a node.
        """
        times = np.unique(np.concatenate([t[:1], t[measured], t[-1:]]))
        interval = np.diff(times)
        quartile = rank_filter(interval, WINDOW // 4, WINDOW, mode="mirror")
        mean = uniform_filter1d(interval, WINDOW, mode="nearest")
        return cls.graded(times, np.minimum(mean, np.maximum(low_median(interval), quartile)))

    def __call__(self, times: Floats) -> Floats:
        return np.interp(times, self.knots, self.steps)

    @cached_property
    def _growth(self) -> Floats:
        return np.diff(np.log(self.steps))

    @cached_property
    def cells(self) -> Floats:
        """How many steps lie before each knot."""
        return np.append(
            0.0, np.cumsum(np.diff(self.knots) / (self.steps[:-1] * exprel(self._growth)))
        )

    def nodes(self, corners: Floats, oversample: int, fewest: int) -> list[Floats]:
        """The nodes from each of the `corners` to the next, divided further if they make under `fewest` steps."""
        ends = np.interp(corners, self.knots, self.cells)
        # The offset keeps a count that ends in a half, which is common, clear of rounding error.
        counts = np.maximum(1, (oversample * np.diff(ends) + 0.51).astype(int))
        counts *= -(-fewest // counts)
        places = np.concatenate(
            [np.linspace(a, b, n + 1) for a, b, n in zip(ends, ends[1:], counts, strict=False)]
        )
        times = self._times(places, SNAP / oversample)
        cuts = np.cumsum(counts + 1)
        times[cuts - counts - 1], times[cuts - 1] = corners[:-1], corners[1:]
        return np.split(times, cuts[:-1])

    def _times(self, places: Floats, snap: float) -> Floats:
        """The inverse of `cells`. Where the step is linear in time, it is exponential in the count of steps."""
        left = np.clip(np.searchsorted(self.cells, places + snap) - 1, 0, len(self.knots) - 2)
        ahead, growth = places - self.cells[left], self._growth[left]
        part = np.where(ahead < snap, 0.0, ahead / np.diff(self.cells)[left])
        return self.knots[left] + np.diff(self.knots)[left] * part * exprel(part * growth) / exprel(
            growth
        )


def low_median(values: Floats) -> float:
    """The median, or the lower of the two middle values: always one of `values`."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])
