"""`simulate`: read its arguments, and choose between PySINDy's integration and our own."""

from __future__ import annotations

import copy
import inspect
import math
from typing import Any

import numpy as np

from .._arrays import Floats
from .._dynamics.simulation_watchdog import FailedAtStart, Watchdog, keep_reached, quiet_integrators
from .._library.terms_at_one_point import AtPoint, make_point_evaluator
from .._read.columns import Columns, get_column_labels, get_row_labels
from .._read.data import read_data
from .._read.float_arrays import as_floats, require
from .._read.input_arrays import read_inputs
from .._read.times import read_simulation_times
from .._warn import warn
from .new_data import check_time_unit, columns_of
from .patch_pysindy import call_stock, get_stock_method
from .simulate_with_inputs import Inputs, simulate_driven


def simulate(model: Any, x0: Any, t: Any, u: Any = None, *args: Any, **kwargs: Any) -> Floats:
    """PySINDy's own, with what has labels in the model's order, and dates as seconds from the first."""
    x0, t, u = _read(model, x0, t, u)
    return _simulate_in_pysindy(_through_predict(model), _bind(model, x0, t, u, *args, **kwargs))


def simulate_quickly(
    model: Any, own_predict: bool, x0: Any, t: Any, u: Any, *args: Any, **kwargs: Any
) -> Floats:
    """That of `SIDDS`. If a subclass has its `own_predict`, that gives the rates."""
    x0, t, u = _read(model, x0, t, u)
    rates = _through_predict(model) if own_predict else _rates(model)
    call = _bind(model, x0, t, u, *args, **kwargs)
    options = call.arguments
    if (
        u is None
        or callable(u)
        or options.get("interpolator")
        or not model.n_control_features_
        or np.isscalar(t)
    ):
        return _simulate_in_pysindy(rates, call)
    columns, backward = columns_of(model)[1], t[0] > t[-1]
    u = u[:, 0] if getattr(u, "ndim", 0) == 3 else u
    if backward and np.shape(u)[:1] == t.shape:
        u = np.asarray(u)[::-1]
    times = t[::-1] if backward else t
    with np.errstate(all="ignore"):
        inputs = Inputs.read(
            read_data(np.zeros(len(t)), times, u, inputs=columns), model.result_, columns.names
        )
    warn(
        "Last time point dropped, as PySINDy does when u is an array. To keep it, pass a function of time."
    )
    integrator = options.get("integrator", "odeint")
    if "integrator_kws" in options or integrator not in ("solve_ivp", "odeint"):
        first, at = min(t[0], t[-1]), inputs.between(0, len(inputs.times) - 1)
        options.update(t=t[:-1], u=lambda time: np.array(at(time - first)))
        return _simulate_in_pysindy(rates, call)
    path, failure = simulate_driven(rates, x0, _sizes(model, x0), inputs, backward, integrator)
    if failure and len(path) < len(t) - 1:
        _warn_of_breakdown(len(path), len(t), failure)
    return path[: len(t) - 1]


def _bind(model: Any, *args: Any, **kwargs: Any) -> inspect.BoundArguments:
    return inspect.signature(get_stock_method("simulate")).bind(model, *args, **kwargs)


def _simulate_in_pysindy(rates: AtPoint, call: inspect.BoundArguments) -> Any:
    """Make that `call` of PySINDy's `simulate` with these `rates`, and end the path where it breaks down."""
    call.apply_defaults()
    given = call.arguments
    model, t, options = given["self"], given["t"], dict(given["integrator_kws"])
    given["self"] = _predicting(model, rates)
    if given["integrator"] == "odeint":
        # PySINDy takes that method as a sign of its defaults, which are for `solve_ivp`.
        options = {} if options.get("method") == "LSODA" else options
        given["integrator_kws"] = options | {"full_output": True}
        with quiet_integrators():
            states, report = call_stock("simulate", *call.args, **call.kwargs)
        path, failure = keep_reached(states, report, t[: len(states)])
        result = (path, report) if options.get("full_output") else path
    else:
        watchdog = Watchdog(_sizes(model, given["x0"]), float(np.ptp(t)), options)
        given["integrator_kws"] = options | {
            "method": watchdog.watch(options.get("method", "RK45"))
        }
        try:
            with quiet_integrators():
                path = call_stock("simulate", *call.args, **call.kwargs)
        except FailedAtStart:
            path = given["x0"][None]
        result, failure = path, watchdog.failure
    if failure:
        _warn_of_breakdown(len(path), len(t), failure)
    return result


def _warn_of_breakdown(reached: int, asked: int, failure: str) -> None:
    warn(
        f"The simulation broke down after {reached} of {asked} times, and ends there: {failure}. The equations may "
        "be unstable from this start or under this input. If the state sticks where a term jumps, as under dry "
        "friction, round the jump off: write tanh(v/w), with a small w, for sign(v)."
    )


def _sizes(model: Any, x0: Floats) -> Floats:
    """(d,) the largest magnitude that each state had in the fit, or has at the start."""
    return np.abs(np.vstack([*model.optimizer._denoised_runs, x0])).max(axis=0)


def _read(model: Any, x0: Any, t: Any, u: Any) -> tuple[Floats, Any, Any]:
    """PySINDy has the error message for a `t` that is one number."""
    states, inputs = columns_of(model)
    if np.ndim(t):
        t, unit = read_simulation_times(t)
        check_time_unit(model, unit)
        if inputs.names and (get_column_labels(u) or get_row_labels(u)):
            u = read_inputs(u, [t], False, inputs)[0][0]
    return _read_start(x0, states), t, u


def _read_start(x0: Any, states: Columns) -> Floats:
    if np.ndim(x0) == 2 and len(x0) == 1:
        start = states.arrange(as_floats(x0, "x0")[0], get_column_labels(x0), "x0")
    else:
        start = np.atleast_1d(states.vector(x0, "x0"))
    if start.shape != (len(states.names),):
        raise ValueError(
            f"x0 has shape {start.shape}, but the model has the states {states.names}. Give one of each."
        )
    require(
        np.isfinite(start),
        start,
        "x0",
        "Every state needs a finite start; denoised_ has those of the fit.",
    )
    return start


def _rates(model: Any) -> AtPoint:
    """`predict` at one point, which holds the states and then the inputs, without its checks."""
    used = np.flatnonzero(model.coef_.any(axis=0))
    terms, weights = make_point_evaluator(model.feature_library, used), model.coef_[:, used]
    undefined = np.full(len(weights), np.nan)
    # Some libraries raise an error on a state that has run away.
    return lambda point: weights.dot(terms(point)) if math.isfinite(sum(point)) else undefined


def _through_predict(model: Any) -> AtPoint:
    """The model's own `predict` at one point. It refuses terms that are not finite, so the rates are then NaN."""
    states = len(model.optimizer.coef_)

    def rates(point: list[float]) -> Floats:
        inputs = [np.array([point[states:]])] if model.n_control_features_ else []
        try:
            return model.predict(np.array([point[:states]]), *inputs)[0]
        except ValueError:
            if not np.isfinite(point[states:]).all():
                raise  # The inputs are the user's, and no breakdown.
            if (
                np.isfinite(point).all()
                and np.isfinite(model.feature_library.transform(np.array([point]))).all()
            ):
                raise
            return np.full(states, np.nan)

    return rates


def _predicting(model: Any, rates: AtPoint) -> Any:
    """A copy whose `predict` gives these `rates` on the single rows that PySINDy's `simulate` passes it."""
    driven, width = copy.copy(model), len(model.optimizer.coef_) + model.n_control_features_

    def predict(x: Floats, u: Floats | None = None) -> Floats:
        point = np.append(x, [] if u is None else u).tolist()
        # PySINDy has the error message for inputs of the wrong shape.
        return rates(point)[None] if len(point) == width else call_stock("predict", model, x, u)

    driven.predict = predict
    return driven
