"""Apply a model's dead times to new inputs, wherever PySINDy's own methods are to read them.

An input is taken to have held its first value before the first time. Our own integration and fits
need none of this, since their record carries the dead times.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import interp1d

from .._arrays import Floats
from .._read.data import Data
from .._read.make_record import make_record


def delay_simulated_inputs(call: inspect.BoundArguments, delays: Floats) -> None:
    """Change a `call` of PySINDy's `simulate`, so that the inputs act after their `delays`."""
    given = call.arguments
    t, u = given["t"], given.get("u")
    # PySINDy has the error messages for a missing `u`, and for a `t` that is one number.
    if not delays.any() or u is None or np.isscalar(t):
        return
    delay = partial(_evaluate_earlier, delays, min(t[0], t[-1]))
    if callable(u):
        given["u"] = partial(delay, u)
        return
    interpolate = given.get("interpolator") or _interpolate_as_pysindy_does
    given["interpolator"] = lambda *args, **kwargs: partial(delay, interpolate(*args, **kwargs))


def delay_sampled_inputs(data: Data, delays: Floats) -> Data:
    """Return the `data` with the inputs that act at each of its times, after their `delays`."""
    if not delays.any():
        return data
    record = make_record(data)[0].with_delays(delays)
    pairs = zip(record.runs, data.u, strict=True)
    return replace(data, u=[np.where(delays > 0, record.acting_u[run], u) for run, u in pairs])


def _interpolate_as_pysindy_does(t: Floats, u: Any, **_: Any) -> Callable[[float], Any]:
    """Interpolate an array of inputs in PySINDy's default way, which takes no options."""
    return interp1d(t, u, axis=0, kind="cubic", fill_value="extrapolate")


def _evaluate_earlier(
    delays: Floats, first: float, inputs_at: Callable[[float], Any], time: float
) -> Floats:
    """Evaluate each input its own delay before the `time`, but never before the `first` time."""
    by_delay = {delay: np.ravel(inputs_at(max(time - delay, first))) for delay in set(delays)}
    values = by_delay[delays[0]]
    if len(values) != len(delays):
        return values  # PySINDy has the error message for the wrong number of inputs.
    return np.array([by_delay[delay][column] for column, delay in enumerate(delays)])
