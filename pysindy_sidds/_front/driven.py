"""Simulate under an array of inputs, which is read as a fit reads it."""

from __future__ import annotations

import warnings
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from .._arrays import Floats, Ints
from .._constants import ACCURACY, ROUNDING
from .._problem.controls import piecewise_polynomial
from .._result import SIDDSResult
from .._start.inputs import smoothed_input
from .data import Data
from .point_terms import AtPoint
from .warn import warn
from .weighting import make_record


@dataclass(frozen=True, eq=False)
class Inputs:
    """Inputs as a function of time.

    Attributes
    ----------
    times : (m,) the distinct times, counted from the first.
    rows : which of them each of the user's rows has.
    pieces : (m, controls, degree + 1) the polynomials from each time on, highest power first.
    corners : the first time, each at which an input steps, and the last.
    """

    times: Floats
    rows: Ints
    pieces: Floats
    corners: Ints

    @classmethod
    def read(cls, data: Data, result: SIDDSResult, names: list[str]) -> Inputs:
        """Those of one run, also held or smoothed if the fit found that its own had to be."""
        record = make_record(data)[0]
        for column, name in enumerate(names):
            if name in result.held_inputs:
                record = record.holding(column)
            elif result.input_noise.get(name):
                smoothed = smoothed_input(record, column)
                # One that is far rougher than the fit's noise is a signal.
                if smoothed and smoothed.input_noise[column] < 2 * result.input_noise[name]:
                    record = smoothed
        times, u, steps = (values[record.first_rows] for values in (record.t, record.u, record.steps))
        corners = np.unique([0, *np.flatnonzero(steps.any(axis=1)), len(times) - 1])
        return cls(
            times, record.time_of_row, piecewise_polynomial(times, u, steps)[:, ::-1].transpose(0, 2, 1), corners
        )

    def between(self, first: int, last: int) -> Callable[[float], list[float]]:
        """The function between two of the times, and on either side without a step."""
        starts, pieces = self.times[first:last].tolist(), self.pieces[first:last]

        def at(time: float) -> list[float]:
            i = bisect_right(starts, time, 1) - 1
            values, elapsed = [], time - starts[i]
            for polynomial in pieces[i].tolist():
                value = 0.0
                for coefficient in polynomial:
                    value = value * elapsed + coefficient
                values.append(value)
            return values

        return at


def simulate_driven(rates: AtPoint, x0: Floats, sizes: Floats, inputs: Inputs, backward: bool) -> Floats:
    """The state at each row, from the last if `backward`. `rates` takes the states, of those `sizes`, and the inputs.

    The integrator starts anew at each step of an input. If it fails, the path ends there, with a warning.
    """
    order, path = -1 if backward else 1, [x0[None]]
    for first, last in list(pairwise(inputs.corners))[::order]:
        span = inputs.times[first : last + 1]
        # An integrator that takes long steps could miss a pulse.
        longest = np.diff(span).max() if inputs.pieces[first:last, :, :-1].any() else np.ptp(span)
        path.append(_integrated(rates, inputs.between(first, last), path[-1][-1], span[::order], sizes, longest)[1:])
        if len(path[-1]) < last - first:
            break
    states = np.concatenate(path)
    if len(states) < len(inputs.times):
        warn(
            f"The simulation broke down after {len(states)} of {len(inputs.times)} times, and ends there. The "
            "equations may be unstable from this start or under this input."
        )
    rows = inputs.rows[-1] - inputs.rows[::-1] if backward else inputs.rows
    return states[rows[rows < len(states)]]


def _integrated(
    rates: AtPoint, u: Callable[[float], list[float]], x0: Floats, t: Floats, sizes: Floats, longest: Any
) -> Floats:
    """The states at those of `t` that were reached, by LSODA as in PySINDy, but in `odeint`'s compiled loop."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ODEintWarning)
        states, report = odeint(
            lambda x, time: rates(x.tolist() + u(time)),
            x0,
            t,
            rtol=ACCURACY,
            atol=ROUNDING * np.where(sizes > 0, sizes, 1.0),
            tcrit=t[-1:],
            hmax=longest,
            mxstep=np.iinfo(np.int32).max,
            full_output=True,
        )
    reached = np.isfinite(states).all(axis=1)
    if report["message"] != "Integration successful.":
        reached[1:] &= (report["tcur"] - t[1:]) * (t[-1] - t[0]) >= 0
    return states[np.logical_and.accumulate(reached)]
