"""What a fitted model does with new data. `SIDDS` and a plain `pysindy.SINDy` share it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._arrays import Floats
from .._library.equation_library import EquationLibrary
from .._library.text_library import list_text_libraries
from .._read.columns import Columns
from .._read.data import Data, read_data
from .._read.feature_library import read_library
from .._read.input_arrays import read_inputs
from .._read.make_record import make_record
from .._read.noise_setting import are_signed
from .._read.state_arrays import holds_runs, read_states
from .._report.outcome import Outcome
from .._warn import warn
from .optimizer import SIDDSOptimizer
from .patch_pysindy import call_stock
from .solve import solve
from .summary import equations_text


def fitted_optimizer(model: Any) -> SIDDSOptimizer:
    """That of a model, or the optimizer itself."""
    optimizer = getattr(model, "optimizer", model)
    if not isinstance(optimizer, SIDDSOptimizer):
        raise TypeError(
            f"model must have been fitted with a SIDDSOptimizer; got {type(optimizer).__name__}."
        )
    check_is_fitted(optimizer, "result_", msg="This SIDDS model is not fitted yet. Call fit first.")
    return optimizer


def columns_of(model: Any) -> tuple[Columns, Columns]:
    """The states and the inputs of a fitted model. An optimizer alone knows no inputs."""
    optimizer = fitted_optimizer(model)
    names = getattr(model, "feature_names_", None) or getattr(
        model, "feature_names", optimizer._state_names
    )
    names, states = [str(name) for name in names], len(optimizer.coef_)
    strict = isinstance(getattr(model, "feature_library", None), EquationLibrary)
    return Columns(names[:states], optimizer._labels[0], strict), Columns(
        names[states:], optimizer._labels[1], strict
    )


def equations(model: Any, precision: int = 3) -> list[str]:
    """PySINDy's, but with significant digits where its decimals would not do, and with the parameters' values."""
    optimizer = fitted_optimizer(model)
    coef = optimizer.coef_
    loses_a_term = np.any(
        (np.round(coef, precision) == 0) & ~(np.abs(coef) <= 4 * optimizer.coef_std_) & (coef != 0)
    )
    if loses_a_term or optimizer.result_.time_unit or list_text_libraries(model.feature_library):
        return equations_text(coef, model.get_feature_names(), optimizer.parameters_, precision)
    return list(call_stock("equations", model, precision))


def predict(model: Any, x: Any, u: Any = None) -> Any:
    """PySINDy's, on all that `fit` takes. A row that lacks a value gets NaN."""
    if _is_plain(x) and _is_plain(u):
        return call_stock("predict", model, x, u)
    (states, inputs), several = columns_of(model), holds_runs(x)
    if (
        len(states.names) > 1
        and not several
        and (isinstance(x, Mapping) or np.shape(x) == (len(states.names),))
    ):
        x = states.vector(x, "x")[None]
    runs = read_states(x, several, states)[0]
    rates = [np.full(run.shape, np.nan) for run in runs]
    for run, controls, own in zip(
        runs, read_inputs(_if_used(u, inputs), runs, several, inputs)[0], rates, strict=True
    ):
        _check_whole(run, states)
        whole = ~np.isnan(np.hstack([run, controls])).any(axis=1)
        if whole.any():
            own[whole] = call_stock(
                "predict", model, run[whole], controls[whole] if inputs.names else None
            )
    return rates if several else rates[0]


def score(
    model: Any, x: Any, t: Any, x_dot: Any = None, u: Any = None, *args: Any, **kwargs: Any
) -> float:
    """PySINDy's, on all that `fit` takes. Rows at which the state or its derivative is not known are left out."""
    states, inputs = columns_of(model)
    if all(map(_is_plain, (x, x_dot, u))) and _are_plain_times(t):
        check_time_unit(model, None)
        return call_stock("score", model, x, t, x_dot, u, *args, **kwargs)
    data = read_data(x, t, _if_used(u, inputs), states, inputs)
    check_time_unit(model, data.time_unit)
    for run in data.x:
        _check_whole(run, states)
    if x_dot is None:
        y, controls, slopes = _differentiated(model, data)
    else:
        y, controls = np.concatenate(data.x), np.concatenate(data.u)
        slopes = np.concatenate(read_states(x_dot, data.several, states, "x_dot")[0])
        if slopes.shape != y.shape:
            raise ValueError(
                f"x_dot has {len(slopes)} rows, but x has {len(y)}. Give one for each."
            )
    whole = ~np.isnan(np.hstack([y, controls, slopes])).any(axis=1)
    if np.shape(kwargs.get("sample_weight", 0)) == whole.shape:
        kwargs["sample_weight"] = np.asarray(kwargs["sample_weight"])[whole]
    if whole.sum() < 2:
        raise ValueError(
            "x has too few whole rows in succession to differentiate it. Use trajectory_score."
        )
    u = controls[whole] if inputs.names else None
    return call_stock("score", model, y[whole], 1.0, slopes[whole], u, *args, **kwargs)


def _differentiated(model: Any, data: Data) -> tuple[Floats, Floats, Floats]:
    """The states, inputs and derivatives at each distinct time. A derivative beside a missing value is NaN."""
    record = make_record(data)[0].average_replicates()
    slopes = np.empty_like(record.y)
    for run in record.runs:
        t, seen = record.t[run], record.seen[run]
        filled = np.column_stack(
            [
                np.interp(t, t[rows], y[rows])
                for y, rows in zip(record.y[run].T, seen.T, strict=True)
            ]
        )
        known = np.pad(seen, ((1, 1), (0, 0)), constant_values=True)
        slopes[run] = np.where(
            known[:-2] & known[2:], model.differentiation_method(filled, t=t), np.nan
        )
    return record.y, record.u, slopes


def _check_whole(x: Floats, states: Columns) -> None:
    lacking = np.isnan(x).all(axis=0)
    if lacking.any():
        raise ValueError(
            f"x has no value of {states.names[np.argmax(lacking)]!r}, but the rates of change need every state. "
            "Pass denoised_, or to score data that lacks a state, use trajectory_score."
        )


def _if_used(u: Any, inputs: Columns) -> Any:
    if u is not None and not inputs.names:
        warn("Control variables u were ignored, because the model was fitted without any.")
    return u if inputs.names else None


def _is_plain(value: Any) -> bool:
    """Whether PySINDy reads it as it should: nothing, whole arrays of numbers, or a list of those."""
    if isinstance(value, list | tuple):
        return all(each is not None and _is_plain(each) for each in value)
    if len(getattr(value, "shape", ())) > 2:  # Only PySINDy takes a grid of points.
        return True
    if not isinstance(value, np.ndarray) or isinstance(value, np.ma.MaskedArray):
        return value is None
    return value.dtype.kind in "fiu" and not np.isnan(value).any()


def _are_plain_times(t: Any) -> bool:
    if isinstance(t, list | tuple):
        return all(np.ndim(each) and _are_plain_times(each) for each in t)
    return isinstance(t, float | int) or (
        np.ndim(t) == 1 and _is_plain(t) and bool(np.all(t[1:] > t[:-1]))
    )


def check_time_unit(model: Any, unit: str | None) -> None:
    """Warn if the times are dates and those of the fit were numbers, or the reverse. Release 0.1 did not keep that."""
    result = model.optimizer.result_
    if result.n_values is not None and unit != result.time_unit:
        now, then = ("dates", "numbers") if unit else ("numbers", "dates")
        warn(
            f"t holds {now}, but the model was fitted to {then}. Both were taken as seconds. Use one kind throughout."
        )


@np.errstate(all="ignore")
def under_equations(model: Any, x: Any, t: Any, u: Any, **changes: Any) -> tuple[Data, Outcome]:
    """The data, and the fit to it in which the model's equations are held. `changes` are to the settings."""
    optimizer, (states, inputs) = fitted_optimizer(model), columns_of(model)
    data = read_data(x, t, u, states, inputs)
    check_time_unit(model, data.time_unit)
    held = {"alpha": 0, "fixed": optimizer.coef_, "stencil": optimizer.result_.stencil}
    unset = dict.fromkeys(
        (
            "threshold",
            "weights",
            "support",
            "constraints",
            "bounds",
            "initial_guess",
            "initial_state",
        )
    )
    if optimizer.weights is not None:  # The noise level was that of a sample of weight 1.
        unset["noise"] = None
    kind = optimizer.result_.noise_model
    if kind != "white" and not (kind == "counts" and are_signed(np.concatenate(data.x)).any()):
        held["noise_model"] = kind
    params = optimizer.get_params(deep=False) | held | unset | changes
    library = read_library(
        model.feature_library, data, states.names + inputs.names, refit=False, frozen=True
    )
    return data, solve(params, data, library, optimizer.result_.stencil)
