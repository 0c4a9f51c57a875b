"""Read the times and the inputs of a forecast, and join them to the end of what was measured.

Times here count from the forecast's start. The inputs of the last measured rows come first, since
they still act after a dead time.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._dynamics.simulate_ensemble import Span
from ..._read.float_arrays import as_floats
from ..._read.input_arrays import read_inputs
from ..._read.times import NUMBERS, name_clock, read_first_time, read_times
from ..fitted_model import check_time_unit, get_columns, get_input_delays
from ..simulate import read_input_array
from .kept import RunEnd
from .starts import Start

# A first time within this share of a sampling step of the record's end is that end, but for
# rounding.
SAME_TIME = 1e-3
# An array of inputs may begin this many steps after the record's end. Any later, nobody knows what
# the inputs did in between.
MOST_MISSING_STEPS = 2.5
# A function for the inputs is looked at once in each sampling step, up to this many times.
MOST_PROBES = 10_000


@dataclass(frozen=True, eq=False)
class Future:
    """A future holds the times `t`, the inputs `u` at them, and the `spans` of a simulation."""

    t: Floats
    u: Floats
    spans: list[Span]


def read_future(model: Any, t: Any, u: Any, start: Start, sampling_step: float) -> Future:
    """Check the user's `t` and `u`, and count the times from the `start`."""
    if np.ndim(t) == 0 or not len(t):
        raise ValueError(f"t must hold the times to forecast, such as [21, 22, 23]; got {t!r}.")
    elapsed, origin = read_times(t, 0, np.empty((len(t), 1)))
    unit = None if isinstance(origin, float) else "s"
    first_time = read_first_time(t)
    if np.isnan(start.end.time):
        check_time_unit(model, unit)
        times = elapsed
    else:
        times = elapsed + _measure_lead(first_time, name_clock(origin), start.end)

    _, columns = get_columns(model)
    if callable(u) and columns.names:
        # As in `simulate`, a function sees numbers as they are, and dates as seconds from t[0].
        clock = (0.0 if origin is not None and unit else first_time) - times[0]
        return _follow_function(model, times, lambda time: u(time + clock), start, sampling_step)
    (values,), _ = read_inputs(u, [times], False, columns)
    if not columns.names:
        return Future(times, values, [Span(times[-1], lambda _: (), 0.0)])
    if np.all(values == values[0]) and _is_coarser(times, start):  # Constants hold from the start.
        return _follow_function(model, times, lambda _: values[0], start, np.inf)
    _check_inputs_join(times, values, start)
    if _is_coarser(times, start):
        function = _interpolate_alone(model, times, values, start)
        return replace(_follow_function(model, times, function, start, sampling_step), u=values)
    is_before = start.end.t < times[0]
    rows = np.append(start.end.t[is_before], times), np.vstack([start.end.u[is_before], values])
    return Future(times, values, _list_spans(model, *rows))


def _measure_lead(first_time: float, clock: str, end: RunEnd) -> float:
    """Return how long after the `end` the forecast's `first_time`, on that `clock`, comes."""
    if clock != end.clock:
        raise ValueError(
            f"t holds {clock}, but the measurements had {end.clock}, so it is not clear when the "
            "forecast begins. Give the same kind of times."
        )
    is_in_seconds = clock != NUMBERS
    lead = first_time - end.time
    rounding = SAME_TIME * np.median(np.diff(np.unique(end.t))) + 4 * np.spacing(abs(end.time))
    if lead < end.t[-1] - rounding:
        when = (
            f"{end.t[-1] - lead:.6g} seconds" if is_in_seconds else f"at {first_time:.6g}, which is"
        )
        last = "" if is_in_seconds else f", at {end.time + end.t[-1]:.6g}"
        raise ValueError(
            f"t begins {when} before the last measurement{last}. A forecast goes on from there, on "
            "the same clock: give later times. To start anywhere else, pass x0."
        )
    return float(end.t[-1] if lead < end.t[-1] + rounding else lead)


def _check_inputs_join(times: Floats, values: Floats, start: Start) -> None:
    """Raise if an array of inputs begins long after the measured ones ended, and they changed."""
    end = start.end
    if not len(end.t) or np.array_equal(values[0], end.u[-1]):
        return
    if times[0] - end.t[-1] > MOST_MISSING_STEPS * np.diff(end.t).max():
        raise ValueError(
            f"u is not known for the {times[0] - end.t[-1]:.6g} units of time between the last "
            "measurement and the first of t. Begin t and u at the last measurement."
        )


def _is_coarser(times: Floats, start: Start) -> bool:
    """Tell whether the `times` lie so far apart that one spline could not join the measured rows.

    It would carry the slope of the last short interval across the long ones, and swing wildly.
    """
    t = start.end.t
    if not len(t):
        return False
    return bool(np.diff(times, prepend=t[-1]).max() > MOST_MISSING_STEPS * np.diff(t).max())


def _interpolate_alone(
    model: Any, times: Floats, values: Floats, start: Start
) -> Callable[[float], Any]:
    """Return the inputs as a function of time. Until the `times`, they hold their last values."""
    last = [column[~np.isnan(column)][-1] for column in start.end.u.T]
    spans = _list_spans(model, times, values)
    stops = [span.stop for span in spans[:-1]]
    delays = get_input_delays(model)

    def evaluate(time: float) -> list[float]:
        if time < times[0]:
            return last
        # The spans give the inputs as they act, which is a dead time after they were set.
        acting = np.minimum(time + delays, times[-1])
        return [spans[bisect_right(stops, at)].inputs_at(at)[i] for i, at in enumerate(acting)]

    return evaluate


def _list_spans(model: Any, t: Floats, u: Floats) -> list[Span]:
    """Read the inputs `u` at the times `t` as a fit would, and cut them where they step."""
    if t[0] == t[-1]:
        return [Span(t[0], lambda _: u[-1], 0.0)]
    inputs = read_input_array(model, t, u, backward=False)
    spans = []
    for first, last in pairwise(inputs.breaks):
        # Unless the inputs are constant, an integrator that takes long steps could miss a pulse.
        varies = inputs.pieces[inputs.find_pieces(first, last), :, :-1].any()
        step = np.diff(inputs.times[first : last + 1]).max() if varies else 0.0
        evaluate = inputs.make_function(first, last)
        spans.append(Span(t[0] + inputs.times[last], _shift(evaluate, -t[0]), step))
    return spans


def _shift(evaluate: Callable[[float], Any], by: float) -> Callable[[float], Sequence[float]]:
    return lambda time: evaluate(time + by)


def _follow_function(
    model: Any, times: Floats, function: Callable[[float], Any], start: Start, sampling_step: float
) -> Future:
    """Take the inputs from a `function`, and from the measured rows while a dead time reaches them.

    With no such rows, an input is taken to have held its first value.
    """
    end, delays = start.end, get_input_delays(model)
    names = get_columns(model)[1].names

    def evaluate(time: float) -> Floats:
        values = as_floats(function(time), "u").ravel()
        if len(values) != len(names) or not np.isfinite(values).all():
            raise ValueError(f"u must return a finite value for each of {names}; it gave {values}.")
        return values

    joint = end.t[-1] if len(end.t) else 0.0
    past = []
    if len(end.t):  # Holding the last row carries the record through its longest dead time.
        beyond = joint + delays.max() + np.diff(end.t).max()
        past = _list_spans(model, np.append(end.t, beyond), np.vstack([end.u, end.u[-1]]))

    def inputs_at(time: float) -> list[float]:
        by_delay = {delay: evaluate(max(time - delay, joint)) for delay in set(delays)}
        values = np.array([by_delay[delay][i] for i, delay in enumerate(delays)])
        if span := next((span for span in past if time < span.stop), None):
            values = np.where(time - delays < joint, span.inputs_at(time), values)
        return values.tolist()

    # An integrator that takes long steps could miss a pulse between two of the times.
    step = min(np.diff(times, prepend=0.0).max(), max(sampling_step, times[-1] / MOST_PROBES))
    return Future(times, np.array(list(map(evaluate, times))), [Span(times[-1], inputs_at, step)])
