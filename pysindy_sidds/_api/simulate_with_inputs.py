"""Simulate under an array of inputs, which is read as a fit reads it."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import odeint

from .._arrays import Floats, Ints
from .._constants import ACCURACY, ROUNDING
from .._data.controls import piecewise_polynomial
from .._dynamics.simulation_watchdog import keep_reached, quiet_integrators, solve_watched
from .._fit.start.smooth_inputs import smooth_input
from .._library.terms_at_one_point import AtPoint
from .._read.data import Data
from .._read.make_record import make_record
from .._result import SIDDSResult

# The most steps that `odeint` takes from one time to the next. It is SciPy's own limit.
UNWATCHED_STEPS = 500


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
                record = record.with_input_held(column)
            elif result.input_noise.get(name):
                smoothed = smooth_input(record, column)
                # One that is far rougher than the fit's noise is a signal.
                if smoothed and smoothed.input_noise[column] < 2 * result.input_noise[name]:
                    record = smoothed
        times, u, steps = (
            values[record.first_rows] for values in (record.t, record.u, record.steps)
        )
        corners = np.unique([0, *np.flatnonzero(steps.any(axis=1)), len(times) - 1])
        return cls(
            times,
            record.time_of_row,
            piecewise_polynomial(times, u, steps)[:, ::-1].transpose(0, 2, 1),
            corners,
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


def simulate_driven(
    rates: AtPoint, x0: Floats, sizes: Floats, inputs: Inputs, backward: bool, integrator: str
) -> tuple[Floats, str | None]:
    """The state at each row that was reached, from the last if `backward`; and why the path ends early, if it does.

    `rates` takes the states, of those `sizes`, and the inputs. The integrator starts anew at each step of an input.
    """
    order, path, failure = -1 if backward else 1, [x0[None]], None
    for first, last in list(pairwise(inputs.corners))[::order]:
        t = inputs.times[first : last + 1]
        # An integrator that takes long steps could miss a pulse.
        longest = np.diff(t).max() if inputs.pieces[first:last, :, :-1].any() else np.ptp(t)
        u = inputs.between(first, last)
        states, failure = _integrated(
            rates, u, path[-1][-1], t[::order], sizes, longest, inputs.times[-1], integrator
        )
        path.append(states[1:])
        if failure:
            break
    states = np.concatenate(path)
    rows = inputs.rows[-1] - inputs.rows[::-1] if backward else inputs.rows
    return states[rows[rows < len(states)]], failure


def _integrated(
    rates: AtPoint,
    u: Callable[[float], list[float]],
    x0: Floats,
    t: Floats,
    sizes: Floats,
    longest: Any,
    span: float,
    integrator: str,
) -> tuple[Floats, str | None]:
    """The states at those of `t` that were reached, by LSODA as in PySINDy; and why it failed, if it did.

    The compiled loop of `odeint` is the quicker, but cannot be watched. So it has a limit on its steps, and where it
    gives up, `solve_ivp` finds out whether the interval was only a long one. `span` is the whole simulation's length.
    """

    def slope(time: float, x: Floats) -> Floats:
        return rates(x.tolist() + u(time))

    tolerances: dict[str, Any] = {
        "rtol": ACCURACY,
        "atol": ROUNDING * np.where(sizes > 0, sizes, 1.0),
    }
    states = x0[None]
    if integrator == "odeint":
        limits = {"tcrit": t[-1:], "hmax": longest, "mxstep": UNWATCHED_STEPS}
        with quiet_integrators():
            output = odeint(slope, x0, t, tfirst=True, full_output=True, **limits, **tolerances)
        states = keep_reached(output[0], output[1], t)[0]
    if len(states) == len(t):
        return states, None
    left = t[len(states) - 1 :]
    rest, failure = solve_watched(
        slope, states[-1], left, sizes, span=span, max_step=longest, **tolerances
    )
    return np.concatenate([states, rest[1:]]), failure
