"""Simulate under an array of inputs, which is read as a fit reads it."""

from __future__ import annotations

import warnings
from bisect import bisect_right
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint, solve_ivp

from .._arrays import Floats
from .._problem.controls import piecewise_polynomial
from .._problem.record import Record
from .._result import SIDDSResult
from .._start.inputs import smoothed_input
from .arrays import as_floats, require
from .data import Data
from .point_terms import AtPoint
from .weighting import make_record, read_noise

Slope = Callable[[float, Floats], Floats]
# From a right side, a start, the times and the longest step, to the states at the times that were reached.
Integrator = Callable[[Slope, Floats, Floats, float], Floats]
# An input is seldom known this well between its samples, and PySINDy's 1e-12 takes five times as long.
RELATIVE_TOLERANCE = 1e-8
LAST_TIME = "Last time point dropped, as PySINDy does when u is an array. To keep it, pass a function of time for u."


def read_start(x0: Any, states: int) -> Floats:
    start = np.atleast_1d(as_floats(x0, "x0"))
    if start.shape != (states,):
        raise ValueError(f"x0 has shape {start.shape}, but the model has {states} states. Give one value for each.")
    require(np.isfinite(start), start, "x0", "Every state needs a finite start; denoised_ has those of the fit.")
    return start


def read_inputs(data: Data, result: SIDDSResult, names: list[str]) -> Record:
    """The inputs of one run, also held or smoothed if the fit found that its own had to be."""
    record = make_record(data, read_noise(None, 1))[0]
    for column, name in enumerate(names):
        if name in result.held_inputs:
            record = record.holding(column)
        elif (level := result.input_noise.get(name)) and (smoothed := smoothed_input(record, column)):
            # One that is far rougher than the fit's noise is a signal.
            record = smoothed if smoothed.input_noise[column] < 2 * level else record
    return record


def simulate_driven(rates: AtPoint, x0: Floats, record: Record, integrate: Integrator, backward: bool) -> Floats:
    """The state at the `record`'s times, from its last if `backward`. `rates` takes the states and then the inputs.

    The integrator starts anew at each step of an input. If it fails, the path ends there, with a warning.
    """
    times = record.t[record.first_rows]
    pieces = piecewise_polynomial(times, record.u[record.first_rows], record.steps[record.first_rows])
    corners = np.unique([0, *np.flatnonzero(record.steps[record.first_rows].any(axis=1)), len(times) - 1])
    order, path = -1 if backward else 1, [x0[None]]
    for first, last in list(pairwise(corners))[::order]:
        span = times[first : last + 1]
        slope = _slope(rates, span[:-1].tolist(), pieces[first:last])
        # An integrator that takes long steps could miss a pulse.
        longest = np.diff(span).max() if pieces[first:last, 1:].any() else np.ptp(span)
        path.append(integrate(slope, path[-1][-1], span[::order], float(longest))[1:])
        if len(path[-1]) < last - first:
            break
    states = np.concatenate(path)
    if len(states) < len(times):
        warnings.warn(
            f"The simulation broke down after {len(states)} of {len(times)} times, and ends there. The equations may "
            "be unstable from this start or under this input.",
            UserWarning,
            stacklevel=3,
        )
    rows = record.time_of_row[-1] - record.time_of_row[::-1] if backward else record.time_of_row
    return states[rows[rows < len(states)]]


def _slope(rates: AtPoint, starts: list[float], pieces: Floats) -> Slope:
    """The right side, under inputs that are a polynomial from each of the `starts`."""
    descending = pieces[:, ::-1].transpose(0, 2, 1)

    def slope(time: float, x: Floats) -> Floats:
        i = bisect_right(starts, time, 1) - 1
        point, elapsed = x.tolist(), time - starts[i]
        for polynomial in descending[i].tolist():
            value = 0.0
            for coefficient in polynomial:
                value = value * elapsed + coefficient
            point.append(value)
        return rates(point)

    return slope


def chosen_integrator(name: str, options: Mapping[str, Any] | None, sizes: Floats) -> Integrator:
    """From PySINDy's `integrator` and `integrator_kws`. Its default, LSODA, is run in `odeint`'s compiled loop."""
    if name not in ("solve_ivp", "odeint"):
        raise ValueError(f"integrator must be 'solve_ivp' or 'odeint'; got {name!r}.")
    if options is None:
        atol = RELATIVE_TOLERANCE**1.5 * np.where(sizes > 0, sizes, 1.0)
        return partial(_by_odeint, rtol=RELATIVE_TOLERANCE, atol=atol, mxstep=np.iinfo(np.int32).max)
    if name == "solve_ivp":
        return partial(_by_solve_ivp, **options)
    return _by_odeint if options.get("method") == "LSODA" else partial(_by_odeint, **options)


def _by_solve_ivp(slope: Slope, x0: Floats, t: Floats, longest: float, **options: Any) -> Floats:
    solution = solve_ivp(slope, (t[0], t[-1]), x0, t_eval=t, **{"max_step": longest} | options)
    return np.reshape(solution.y, (len(x0), -1)).T


def _by_odeint(slope: Slope, x0: Floats, t: Floats, longest: float, **options: Any) -> Floats:
    options = {"hmax": longest, "tcrit": t[-1:]} | options | {"tfirst": True, "full_output": True}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ODEintWarning)
        states, report = odeint(slope, x0, t, **options)
    if report["message"] == "Integration successful.":
        return states
    return states[: 1 + np.argmax((t[1:] - report["tcur"]) * (t[-1] - t[0]) > 0)]
