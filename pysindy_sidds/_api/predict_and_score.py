"""Let PySINDy's `predict` and `score` take every form of data that `fit` takes.

Plain arrays go straight to PySINDy. Anything else, such as a frame, dates or data with missing
values, is first read as `fit` reads it, and PySINDy gets the rows that are complete.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import r2_score

from .._arrays import Floats
from .._read.columns import Columns
from .._read.data import Data, read_data
from .._read.input_arrays import read_inputs
from .._read.make_record import make_record
from .._read.state_arrays import holds_runs, read_states
from .._warn import warn
from .delay_inputs import delay_sampled_inputs
from .denoise import EXACT_EQUATIONS, fit_state_to_data
from .divert_method import call_stock
from .fitted_model import check_time_unit, get_chain, get_columns, get_input_delays


def predict(model: Any, x: Any, u: Any = None) -> Any:
    """Compute the rates of change at the states `x`. A row that lacks a value gets NaN."""
    if _is_plain(x) and _is_plain(u) and not _is_too_narrow(model, x):
        return call_stock("predict", model, x, u)
    states, inputs = get_columns(model)
    several = holds_runs(x)
    if not several and _is_one_point(x, states):
        x = states.read_vector(x, "x")[None]
    runs, _ = read_states(x, several, states)
    controls, _ = read_inputs(_ignore_unused_inputs(u, inputs), runs, several, inputs)

    rates = []
    for run, run_controls in zip(runs, controls, strict=True):
        _check_has_every_state(run, states)
        run_rates = np.full(run.shape, np.nan)
        complete = ~np.isnan(np.hstack([run, run_controls])).any(axis=1)
        if complete.any():
            complete_controls = run_controls[complete] if inputs.names else None
            run_rates[complete] = call_stock("predict", model, run[complete], complete_controls)
        rates.append(run_rates)
    return rates if several else rates[0]


def score(
    model: Any, x: Any, t: Any, x_dot: Any = None, u: Any = None, *args: Any, **kwargs: Any
) -> float:
    """Compare the model's rates with `x_dot`, or with the derivatives of `x`, as PySINDy does.

    Rows at which the state or its derivative is not known are left out. If `x` lacks the rates
    that `order` added, they are estimated, and only the measured states are compared. Each input
    acts after its dead time.
    """
    states, inputs = get_columns(model)
    delays = get_input_delays(model)
    is_plain = all(map(_is_plain, (x, x_dot, u))) and _are_plain_times(t)
    if is_plain and not states.n_rates and not delays.any():
        check_time_unit(model, None)
        return call_stock("score", model, x, t, x_dot, u, *args, **kwargs)
    data = read_data(x, t, _ignore_unused_inputs(u, inputs), states, inputs)
    compared = len(states.names)
    if states.n_rates and np.isnan(np.concatenate(data.x)[:, -states.n_rates :]).all():
        compared -= states.n_rates
        data = _estimate_rates(model, data, compared)
        metric = args[0] if args else kwargs.pop("metric", r2_score)
        args = (partial(_compare_first_columns, metric, compared), *args[1:])
    check_time_unit(model, data.time_unit)
    for run in data.x:
        _check_has_every_state(run, states)
    data = delay_sampled_inputs(data, delays)
    if x_dot is None:
        y, controls, derivatives = _differentiate_data(model, data)
    else:
        y, controls, derivatives = _stack_with_derivatives(data, x_dot, states)
    derivatives[:, compared:] = 0.0

    complete = ~np.isnan(np.hstack([y, controls, derivatives])).any(axis=1)
    if np.shape(kwargs.get("sample_weight", 0)) == complete.shape:
        kwargs["sample_weight"] = np.asarray(kwargs["sample_weight"])[complete]
    if complete.sum() < 2:
        raise ValueError(
            "x has too few whole rows in succession to differentiate it. Use trajectory_score."
        )
    u = controls[complete] if inputs.names else None
    # PySINDy is given the derivatives, so any step of time will do.
    return call_stock("score", model, y[complete], 1.0, derivatives[complete], u, *args, **kwargs)


def _estimate_rates(model: Any, data: Data, n_measured: int) -> Data:
    """Fill in the states after the measured ones, from the nearest trajectory of the equations.

    With a model error the rates could follow any data, and every model would score well.
    """
    outcome = fit_state_to_data(model, data, **EXACT_EQUATIONS)
    rates = np.split(outcome.denoised[:, n_measured:], np.cumsum([len(x) for x in data.x])[:-1])
    runs = [np.hstack([x[:, :n_measured], own]) for x, own in zip(data.x, rates, strict=True)]
    return replace(data, x=runs)


def _compare_first_columns(
    metric: Any, columns: int, true: Floats, predicted: Floats, **options: Any
) -> Any:
    """Apply the user's `metric` to that many `columns` of the rates of change."""
    return metric(np.asarray(true)[:, :columns], np.asarray(predicted)[:, :columns], **options)


def _differentiate_data(model: Any, data: Data) -> tuple[Floats, Floats, Floats]:
    """Return the states, the inputs and the derivatives at each distinct time, for all runs.

    The model's differentiation method needs every value, so gaps are filled by straight lines. A
    derivative beside a missing value would rest on such a line, and is NaN.
    """
    record = make_record(data)[0].average_replicates()
    derivatives = np.empty_like(record.y)
    for run in record.runs:
        t = record.t[run]
        seen = record.seen[run]
        columns = zip(record.y[run].T, seen.T, strict=True)
        filled = np.column_stack([np.interp(t, t[rows], y[rows]) for y, rows in columns])
        padded = np.pad(seen, ((1, 1), (0, 0)), constant_values=True)
        has_neighbours = padded[:-2] & padded[2:]
        slopes = model.differentiation_method(filled, t=t)
        derivatives[run] = np.where(has_neighbours, slopes, np.nan)
    return record.y, record.u, derivatives


def _stack_with_derivatives(
    data: Data, x_dot: Any, states: Columns
) -> tuple[Floats, Floats, Floats]:
    """Return the states, the inputs and the user's derivatives `x_dot`, stacked for all runs."""
    y = np.concatenate(data.x)
    runs, _ = read_states(x_dot, data.several, states, "x_dot")
    derivatives = np.concatenate(runs)
    if derivatives.shape != y.shape:
        raise ValueError(
            f"x_dot has {len(derivatives)} rows, but x has {len(y)}. Give one for each."
        )
    return y, np.concatenate(data.u), derivatives


def _check_has_every_state(x: Floats, states: Columns) -> None:
    """Raise a `ValueError` if some state has no value at all in the run `x`."""
    lacking = np.isnan(x).all(axis=0)
    if lacking.any():
        raise ValueError(
            f"x has no value of {states.names[np.argmax(lacking)]!r}, but the rates of change need "
            "every state. Pass denoised_, or the result of denoise. To score data that lacks a "
            "state, use trajectory_score."
        )


def _ignore_unused_inputs(u: Any, inputs: Columns) -> Any:
    """Return `u` if the model has inputs. If not, return None, and warn if `u` was given."""
    if inputs.names:
        return u
    if u is not None:
        warn("Control variables u were ignored, because the model was fitted without any.")
    return None


def _is_one_point(x: Any, states: Columns) -> bool:
    """Tell whether `x` holds one value for each state, rather than rows of them."""
    n_states = len(states.names)
    return isinstance(x, Mapping) or (n_states > 1 and np.shape(x) == (n_states,))


def _is_too_narrow(model: Any, x: Any) -> bool:
    """Tell whether the plain data `x` lacks the rates that `order` added to a fitted `model`."""
    if not hasattr(model.optimizer, "result_") or not get_chain(model).n_rates:
        return False
    first = x[0] if isinstance(x, list | tuple) and x else x
    return np.shape(first)[-1:] != (len(model.optimizer.coef_),)


def _is_plain(value: Any) -> bool:
    """Tell whether PySINDy reads `value` rightly: None, a complete array, or a list of those."""
    if isinstance(value, list | tuple):
        return all(each is not None and _is_plain(each) for each in value)
    if len(getattr(value, "shape", ())) > 2:  # Only PySINDy takes a grid of points.
        return True
    if not isinstance(value, np.ndarray) or isinstance(value, np.ma.MaskedArray):
        return value is None
    return value.dtype.kind in "fiu" and not np.isnan(value).any()


def _are_plain_times(t: Any) -> bool:
    """Tell whether PySINDy reads `t` rightly: a step, increasing numbers, or a list of arrays."""
    if isinstance(t, list | tuple):
        return all(np.ndim(each) > 0 and _are_plain_times(each) for each in t)
    if isinstance(t, float | int):
        return True
    return np.ndim(t) == 1 and _is_plain(t) and bool(np.all(t[1:] > t[:-1]))
