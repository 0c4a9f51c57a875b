"""Keep what a forecast needs of a fit: the doubt about its equations, and how each run ended.

The optimizer stores it as dicts of arrays, so that a pickle names no private class.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._read.data import Data
from ..._read.feature_library import stack_and_fill
from ..._read.times import name_clock
from ..._report.outcome import Outcome
from ..._report.posterior import Posterior
from ..._unknowns.covariance import compute_root

# The inputs are kept from this many rows before any that a dead time needs, so that their spline
# and their steps are read as they were in the fit.
SPARE_ROWS = 25
# This many rows of the data are enough to read the library again.
MOST_SAMPLE_ROWS = 100


@dataclass(frozen=True, eq=False)
class RunEnd:
    """This is the last state that a fit followed in one run. Its time counts as 0.

    Attributes
    ----------
    state, root : (d,) and (d, d), that state and a root of its covariance under the fitted model.
    segment : its place in the fit's `EndStates`.
    time, clock : its time on the user's clock, and the kind of that. The time is NaN if a forecast
        is to begin at its own first time.
    t, u : the last rows of the run. They go on past 0 if it ended with many missing values.
    """

    state: Floats
    root: Floats
    segment: int
    time: float
    clock: str
    t: Floats
    u: Floats

    @classmethod
    def from_state(cls, state: Floats, n_inputs: int, segment: int = 0) -> RunEnd:
        """Make an end of which only the `state` is known, and is taken as exact."""
        root = np.zeros((len(state), len(state)))
        return cls(state, root, segment, np.nan, "", np.empty(0), np.empty((0, n_inputs)))

    @classmethod
    def find(cls, outcome: Outcome, data: Data, run: int) -> RunEnd | None:
        """Find the end of one `run` of the `data`; None if no part of it could be fitted."""
        ends, t = outcome.ends, data.t[run]
        rows = ends.rows - sum(map(len, data.t[:run]))
        segment = int(np.searchsorted(rows, len(t))) - 1
        if segment < 0 or rows[segment] < 0:
            return None
        time = t[rows[segment]]
        longest_delay = max(outcome.result.input_delays.values(), default=0.0)
        first = max(int(np.searchsorted(t, time - longest_delay)) - SPARE_ROWS, 0)
        # An input that was not measured lately needs its last value.
        last_seen = [np.flatnonzero(~np.isnan(column))[-1] for column in data.u[run].T]
        kept = slice(min([first, *last_seen]), None)
        return cls(
            state=ends.state[segment],
            root=compute_root(ends.covariance[segment]),
            segment=segment,
            time=float(data.first_times[run] + time),
            clock=name_clock(data.origins[run]),
            t=t[kept] - time,
            u=data.u[run][kept].copy(),
        )


@dataclass(frozen=True, eq=False)
class Kept:
    """This is all that a fit keeps for its forecasts.

    Attributes
    ----------
    ends : one for each run.
    noise_widening : (d,) as in `Outcome`.
    step : the usual time between samples.
    input_range : (2, controls) the least and the greatest value of each input.
    some_rows : a sample of the states and inputs, side by side, on which the library works.
    """

    posterior: Posterior
    ends: list[RunEnd | None]
    noise_widening: Floats
    step: float
    input_range: Floats
    some_rows: Floats

    @classmethod
    def build(cls, outcome: Outcome, data: Data) -> Kept:
        """Gather it from the `outcome` of fitting the `data`."""
        intervals = np.concatenate([np.diff(t) for t in data.t])
        u = np.concatenate(data.u)
        rows = stack_and_fill(data)
        return cls(
            posterior=outcome.posterior,
            ends=[RunEnd.find(outcome, data, run) for run in range(len(data.t))],
            noise_widening=outcome.noise_widening,
            step=float(np.median(intervals[intervals > 0])),
            input_range=np.array([np.nanmin(u, axis=0), np.nanmax(u, axis=0)]),
            some_rows=rows[:: math.ceil(len(rows) / MOST_SAMPLE_ROWS)].copy(),
        )

    def to_plain(self) -> dict[str, Any]:
        """Return the form that the optimizer stores."""
        ends = [end and vars(end) for end in self.ends]
        # A rival has few of all the terms that vary, so only the errors that are not zero are kept.
        errors = self.posterior.errors
        posterior = vars(self.posterior) | {"errors": (errors != 0, errors[errors != 0])}
        return vars(self) | {"posterior": posterior, "ends": ends}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Kept:
        """Undo `to_plain`."""
        ends = [end and RunEnd(**end) for end in plain["ends"]]
        places, values = plain["posterior"]["errors"]
        errors = np.zeros(places.shape)
        errors[places] = values
        posterior = Posterior(**plain["posterior"] | {"errors": errors})
        parts: dict[str, Any] = {"posterior": posterior, "ends": ends}
        return cls(**plain | parts)
