"""Simulate under an array of inputs, which is read as a fit reads it.

PySINDy would pass a cubic spline through the inputs, which rings at a step. Here the steps are
held, a spline follows the rest, and the integrator starts anew at each step. It serves
`SIDDS.simulate`, and a fit's own simulations of its record.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import odeint

from .._arrays import Floats, Ints
from .._data.record import Record
from .._library.basis import AtPoint
from .simulation_watchdog import keep_reached, quiet_integrators, solve_watched

# At this relative tolerance, the integrator's error does not show in a result.
TOLERANCE = 1e-9
# Near zero, the error is instead measured against this share of the state's size.
ABSOLUTE_SHARE = 0.01
# The most steps that `odeint` takes from one time to the next. It is SciPy's own limit.
UNWATCHED_STEPS = 500


@dataclass(frozen=True, eq=False)
class Inputs:
    """The inputs of one run are held here as piecewise polynomials in time.

    Attributes
    ----------
    times : (m,) the distinct times of the user's rows and of the steps, increasing.
    time_of_row : for each of the user's rows, its index in `times`.
    starts : (pieces,) the time from which each piece holds.
    pieces : (pieces, controls, degree + 1) the polynomials, highest power first.
    breaks : the indices of the first time, of each at which an input steps, and of the last.
    """

    times: Floats
    time_of_row: Ints
    starts: Floats
    pieces: Floats
    breaks: Ints

    @classmethod
    def from_record(cls, record: Record) -> Inputs:
        """Write the inputs of a `record` of one run as polynomials, as they act on the state."""
        (drive,) = record.drives
        times = np.union1d(record.t, drive.corners)
        rows, breaks = np.searchsorted(times, record.t), np.searchsorted(times, drive.corners)
        return cls(times, rows, *drive.expand_in_pieces(), breaks)

    def find_pieces(self, first: int, last: int) -> slice:
        """Find the pieces that hold from one break to another, given as indices of `times`."""
        return slice(*np.searchsorted(self.starts, self.times[[first, last]]))

    def make_function(self, first: int, last: int) -> Callable[[float], list[float]]:
        """Make the function of time that gives the inputs from ``times[first]`` to ``times[last]``.

        At those two times and beyond them, it continues the nearest piece without a step.
        """
        own = self.find_pieces(first, last)
        starts = self.starts[own].tolist()
        pieces = self.pieces[own]

        def evaluate(time: float) -> list[float]:
            """Apply Horner's rule in Python's floats, which beat NumPy's in such small numbers."""
            i = bisect_right(starts, time, 1) - 1
            elapsed = time - starts[i]
            values = []
            for polynomial in pieces[i].tolist():
                value = 0.0
                for coefficient in polynomial:
                    value = value * elapsed + coefficient
                values.append(value)
            return values

        return evaluate


def simulate_with_inputs(
    rates: AtPoint,
    x0: Floats,
    sizes: Floats,
    inputs: Inputs,
    backward: bool = False,
    integrator: str = "odeint",
    tolerance: float = TOLERANCE,
) -> tuple[Floats, str | None]:
    """Integrate from `x0` under the `inputs`, starting anew at each of their steps.

    `rates` takes the states, which have about those `sizes`, and then the inputs. If `backward`,
    `x0` is the state at the last time. `tolerance` is the integrator's relative one.

    Returns
    -------
    path : (rows reached, states) the state at each of the user's rows, starting with `x0`.
    failure : why the path ends early; None if it does not.
    """
    direction = -1 if backward else 1
    paths = [x0[None]]
    failure = None
    for first, last in list(pairwise(inputs.breaks))[::direction]:
        t = inputs.times[first : last + 1]
        # Unless the inputs are constant, an integrator that takes long steps could miss a pulse.
        inputs_vary = inputs.pieces[inputs.find_pieces(first, last), :, :-1].any()
        longest_step = np.diff(t).max() if inputs_vary else np.ptp(t)
        states, failure = _integrate_between_steps(
            rates,
            inputs.make_function(first, last),
            x0=paths[-1][-1],
            t=t[::direction],
            sizes=sizes,
            longest_step=longest_step,
            span=np.ptp(inputs.times),
            integrator=integrator,
            tolerance=tolerance,
        )
        paths.append(states[1:])
        if failure:
            break
    states = np.concatenate(paths)
    # `states` has a row for each distinct time, in the order of integration.
    rows = inputs.time_of_row
    if backward:
        rows = rows[-1] - rows[::-1]
    return states[rows[rows < len(states)]], failure


def _integrate_between_steps(
    rates: AtPoint,
    inputs_at: Callable[[float], list[float]],
    x0: Floats,
    t: Floats,
    sizes: Floats,
    longest_step: Any,
    span: float,
    integrator: str,
    tolerance: float,
) -> tuple[Floats, str | None]:
    """Integrate by LSODA, as PySINDy does, over times `t` in which no input steps.

    The compiled loop of `odeint` is the quicker, but cannot be watched. So it has a limit on its
    steps, and where it gives up, `solve_ivp` finds out whether the interval was only a long one.
    `span` is the whole simulation's length.

    Return the states at those of `t` that were reached, and why it failed, if it did.
    """

    def compute_rates(time: float, x: Floats) -> Floats:
        """Evaluate the right side in the form that SciPy's integrators call."""
        return rates(x.tolist() + inputs_at(time))

    tolerances: dict[str, Any] = {
        "rtol": tolerance,
        "atol": ABSOLUTE_SHARE * tolerance * np.where(sizes > 0, sizes, 1.0),
    }
    states = x0[None]
    if integrator == "odeint":
        limits = {"tcrit": t[-1:], "hmax": longest_step, "mxstep": UNWATCHED_STEPS}
        with quiet_integrators():
            states, report = odeint(
                compute_rates, x0, t, tfirst=True, full_output=True, **limits, **tolerances
            )
        states, _ = keep_reached(states, report, t)
    if len(states) == len(t):
        return states, None
    times_left = t[len(states) - 1 :]
    rest, failure = solve_watched(
        compute_rates, states[-1], times_left, sizes, span=span, max_step=longest_step, **tolerances
    )
    return np.concatenate([states, rest[1:]]), failure
