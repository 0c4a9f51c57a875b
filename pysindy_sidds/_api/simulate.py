"""Read the arguments of `simulate`, and choose between PySINDy's integration and our own.

PySINDy's is run by `simulate_in_pysindy.py`. Ours, in `_dynamics/simulate_with_inputs.py`, serves
a `SIDDS` that is given an array of inputs. Both take their right side from `rates_at_one_point.py`,
and both end the path with a warning where it breaks down.
"""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from .._arrays import Floats
from .._data.record import Record
from .._dynamics.simulate_with_inputs import Inputs, simulate_with_inputs
from .._fit.start.smooth_inputs import smooth_input
from .._library.basis import AtPoint
from .._read.columns import Columns, get_column_labels, get_row_labels
from .._read.data import read_data
from .._read.float_arrays import as_floats, require
from .._read.input_arrays import read_inputs
from .._read.make_record import make_record
from .._read.times import read_simulation_times
from .._result import SIDDSResult
from .._warn import warn
from .delay_inputs import delay_simulated_inputs
from .divert_method import get_stock_method
from .fitted_model import check_time_unit, get_columns, get_input_delays
from .rates_at_one_point import make_quick_rates, make_rates_from_predict
from .simulate_in_pysindy import measure_state_sizes, simulate_in_pysindy, warn_of_breakdown

# An input is smoothed only if it is under this many times as rough as the noise that the fit found
# in it. One that is far rougher is a signal.
MOST_NOISE_RATIO = 2


def simulate(model: Any, x0: Any, t: Any, u: Any = None, *args: Any, **kwargs: Any) -> Floats:
    """Simulate a plain `pysindy.SINDy` by PySINDy's own method, after reading the arguments.

    Whatever has labels is put in the model's order, and dates become seconds from the first.
    """
    x0, t, u = _read_arguments(model, x0, t, u)
    rates = make_rates_from_predict(model)
    call = _bind_arguments(model, x0, t, u, *args, **kwargs)
    delay_simulated_inputs(call, get_input_delays(model))
    return simulate_in_pysindy(rates, call)


def simulate_quickly(
    model: Any, overrides_predict: bool, x0: Any, t: Any, u: Any, *args: Any, **kwargs: Any
) -> Floats:
    """Simulate a `SIDDS` without the checks of `predict`, and read an array `u` as `fit` does.

    If the model is of a subclass that `overrides_predict`, its `predict` still gives the rates.
    """
    x0, t, u = _read_arguments(model, x0, t, u)
    rates = make_rates_from_predict(model) if overrides_predict else make_quick_rates(model)
    call = _bind_arguments(model, x0, t, u, *args, **kwargs)
    has_input_array = u is not None and not callable(u) and model.n_control_features_ > 0
    # PySINDy has the error message for a `t` that is one number.
    if not has_input_array or call.arguments.get("interpolator") or np.isscalar(t):
        delay_simulated_inputs(call, get_input_delays(model))
        return simulate_in_pysindy(rates, call)
    return _simulate_under_array(model, rates, call, x0, t, u)


def _simulate_under_array(
    model: Any, rates: AtPoint, call: inspect.BoundArguments, x0: Floats, t: Floats, u: Any
) -> Floats:
    """Simulate under the array of inputs `u`, at all of `t` but the last, as PySINDy does.

    `call` holds the user's other arguments. If they set up the integrator, PySINDy runs it, with
    our reading of the inputs as a function of time.
    """
    backward = t[0] > t[-1]
    inputs = read_input_array(model, t, u, backward)
    warn(
        "Last time point dropped, as PySINDy does when u is an array. To keep it, pass a function "
        "of time."
    )
    given = call.arguments
    integrator = given.get("integrator", "odeint")
    if "integrator_kws" in given or integrator not in ("solve_ivp", "odeint"):
        earliest = min(t[0], t[-1])
        inputs_at = inputs.make_function(0, len(inputs.times) - 1)
        given.update(t=t[:-1], u=lambda time: np.array(inputs_at(time - earliest)))
        return simulate_in_pysindy(rates, call)

    sizes = measure_state_sizes(model, x0)
    path, failure = simulate_with_inputs(rates, x0, sizes, inputs, backward, integrator)
    rows = len(t) - 1
    if failure and len(path) < rows:
        warn_of_breakdown(len(path), len(t), failure)
    return path[:rows]


def _bind_arguments(model: Any, *args: Any, **kwargs: Any) -> inspect.BoundArguments:
    """Match the arguments to the installed PySINDy's `simulate`, without its defaults."""
    return inspect.signature(get_stock_method("simulate")).bind(model, *args, **kwargs)


def _read_arguments(model: Any, x0: Any, t: Any, u: Any) -> tuple[Floats, Any, Any]:
    """Return the start, the times as numbers, and the inputs in the model's order.

    A `t` that is one number is passed on, since PySINDy has the error message for it. So is a `u`
    that has no labels.
    """
    states, inputs = get_columns(model)
    if np.ndim(t) > 0:
        t, unit = read_simulation_times(t)
        check_time_unit(model, unit)
        if inputs.names and (get_column_labels(u) or get_row_labels(u)):
            runs, _ = read_inputs(u, [t], False, inputs)
            u = runs[0]
    return read_start(x0, states), t, u


def read_start(x0: Any, states: Columns) -> Floats:
    """Return `x0` as a finite vector in the model's order. It may be a table of one row."""
    if np.ndim(x0) == 2 and len(x0) == 1:
        start = states.arrange(as_floats(x0, "x0")[0], get_column_labels(x0), "x0")
    else:
        start = np.atleast_1d(states.read_vector(x0, "x0"))
    n_measured = len(states.names) - states.n_rates
    if states.n_rates and start.ndim == 1 and np.isnan(start[n_measured:]).all():
        raise ValueError(
            f"x0 lacks the rates {states.names[n_measured:]}, which order added to the states. "
            f"Give a value for each of {states.names}. The rates are 0 for a start at rest; "
            "denoised_ has those of the fit, and denoise finds those of new data."
        )
    if start.shape != (len(states.names),):
        raise ValueError(
            f"x0 has shape {start.shape}, but the model has the states {states.names}. "
            "Give one of each."
        )
    require(
        np.isfinite(start),
        start,
        "x0",
        "Every state needs a finite start; denoised_ has those of the fit.",
    )
    return start


def read_input_array(model: Any, t: Floats, u: Any, backward: bool) -> Inputs:
    """Read the array `u` at the times `t` as a fit would, in order of increasing time."""
    _, columns = get_columns(model)
    if getattr(u, "ndim", 0) == 3:  # PySINDy also takes the shape (times, 1, inputs).
        u = u[:, 0]
    if backward:
        # Inputs that are constants have no rows to reverse.
        if np.shape(u)[:1] == t.shape:
            u = np.asarray(u)[::-1]
        t = t[::-1]
    with np.errstate(all="ignore"):
        # The reader needs a state, which is not used.
        data = read_data(np.zeros(len(t)), t, u, inputs=columns)
        record = _hold_or_smooth(make_record(data)[0], model.optimizer.result_, columns.names)
        return Inputs.from_record(record.with_delays(get_input_delays(model)))


def _hold_or_smooth(record: Record, result: SIDDSResult, names: list[str]) -> Record:
    """Hold each input between samples, or smooth it, if the fit found that its own had to be."""
    for column, name in enumerate(names):
        if name in result.held_inputs:
            record = record.with_input_held(column)
        elif result.input_noise.get(name):
            smoothed = smooth_input(record, column)
            most_noise = MOST_NOISE_RATIO * result.input_noise[name]
            if smoothed and smoothed.input_noise[column] < most_noise:
                record = smoothed
    return record
