"""`simulate`: read its arguments, and choose between PySINDy's integration and our own."""

from __future__ import annotations

import copy
import inspect
from typing import Any

import numpy as np

from .._arrays import Floats
from .arrays import as_floats, require
from .columns import Columns, column_labels, row_labels
from .data import read_data, read_inputs
from .driven import Inputs, simulate_driven
from .fitted import check_time_unit, columns_of
from .point_terms import AtPoint, point_terms
from .stock import call_stock, stock
from .times import simulation_times
from .warn import warn


def simulate(model: Any, x0: Any, t: Any, u: Any = None, *args: Any, **kwargs: Any) -> Floats:
    """PySINDy's own, with what has labels in the model's order, and dates as seconds from the first."""
    return call_stock("simulate", model, *_read(model, x0, t, u), *args, **kwargs)


def simulate_quickly(model: Any, own_predict: bool, x0: Any, t: Any, u: Any, *args: Any, **kwargs: Any) -> Floats:
    """That of `SIDDS`. If a subclass has its `own_predict`, that gives the rates."""
    x0, t, u = _read(model, x0, t, u)
    rates = _through_predict(model) if own_predict else _rates(model)
    quick = model if own_predict else _predicting(model, rates)
    options = inspect.signature(stock("simulate")).bind(model, x0, t, u, *args, **kwargs).arguments
    if u is None or callable(u) or options.get("interpolator") or not model.n_control_features_ or np.isscalar(t):
        return call_stock("simulate", quick, x0, t, u, *args, **kwargs)
    columns, backward = columns_of(model)[1], t[0] > t[-1]
    u = u[:, 0] if getattr(u, "ndim", 0) == 3 else u
    if backward and np.shape(u)[:1] == t.shape:
        u = np.asarray(u)[::-1]
    times = t[::-1] if backward else t
    inputs = Inputs.read(read_data(np.zeros(len(t)), times, u, inputs=columns), model.result_, columns.names)
    warn("Last time point dropped, as PySINDy does when u is an array. To keep it, pass a function of time.")
    if "integrator_kws" in options or options.get("integrator", "odeint") not in ("solve_ivp", "odeint"):
        first, at = min(t[0], t[-1]), inputs.between(0, len(inputs.times) - 1)
        return call_stock("simulate", quick, x0, t[:-1], lambda time: np.array(at(time - first)), *args, **kwargs)
    sizes = np.abs(np.concatenate(model.optimizer._denoised_runs)).max(axis=0)
    return simulate_driven(rates, x0, sizes, inputs, backward)[: len(t) - 1]


def _read(model: Any, x0: Any, t: Any, u: Any) -> tuple[Floats, Any, Any]:
    """PySINDy has the error message for a `t` that is one number."""
    states, inputs = columns_of(model)
    if np.ndim(t):
        t, unit = simulation_times(t)
        check_time_unit(model, unit)
        if inputs.names and (column_labels(u) or row_labels(u)):
            u = read_inputs(u, [t], False, inputs)[0][0]
    return _read_start(x0, states), t, u


def _read_start(x0: Any, states: Columns) -> Floats:
    if np.ndim(x0) == 2 and len(x0) == 1:
        start = states.arranged(as_floats(x0, "x0")[0], column_labels(x0), "x0")
    else:
        start = np.atleast_1d(states.vector(x0, "x0"))
    if start.shape != (len(states.names),):
        raise ValueError(f"x0 has shape {start.shape}, but the model has the states {states.names}. Give one of each.")
    require(np.isfinite(start), start, "x0", "Every state needs a finite start; denoised_ has those of the fit.")
    return start


def _rates(model: Any) -> AtPoint:
    """`predict` at one point, which holds the states and then the inputs, without its checks."""
    used = np.flatnonzero(model.coef_.any(axis=0))
    terms, weights = point_terms(model.feature_library, used), model.coef_[:, used]
    return lambda point: weights.dot(terms(point))


def _through_predict(model: Any) -> AtPoint:
    states = len(model.coef_)
    return lambda point: model.predict(np.array([point[:states]]), np.array([point[states:]]))[0]


def _predicting(model: Any, rates: AtPoint) -> Any:
    """A copy whose `predict` is quick on the single rows that PySINDy's `simulate` gives it."""
    quick, width = copy.copy(model), len(model.coef_) + model.n_control_features_

    def predict(x: Floats, u: Floats | None = None) -> Floats:
        point = np.append(x, [] if u is None else u).tolist()
        slope = rates(point) if len(point) == width else np.array(np.nan)
        # PySINDy has the error message for whatever is wrong.
        return slope[None] if np.isfinite(slope.sum()) else call_stock("predict", model, x, u)

    quick.predict = predict
    return quick
