"""Look up what a model kept from its fit, for the methods that take new data, print or plot.

A model here is a `SIDDS`, or a plain `pysindy.SINDy` with a `SIDDSOptimizer`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._arrays import Floats
from .._library.equation_library import EquationLibrary
from .._read.chain import Chain
from .._read.columns import Columns
from .._warn import warn
from .optimizer import SIDDSOptimizer


def get_fitted_optimizer(model: Any) -> SIDDSOptimizer:
    """Return the `SIDDSOptimizer` of `model`, and raise an error unless it has a fitted one.

    `model` may also be the optimizer itself.
    """
    optimizer = getattr(model, "optimizer", model)
    if not isinstance(optimizer, SIDDSOptimizer):
        raise TypeError(
            f"model must have been fitted with a SIDDSOptimizer; got {type(optimizer).__name__}."
        )
    check_is_fitted(optimizer, "result_", msg="This SIDDS model is not fitted yet. Call fit first.")
    return optimizer


def get_columns(model: Any) -> tuple[Columns, Columns]:
    """Return the states and the inputs of a fitted model, to which new data is matched by name.

    `model` may also be an optimizer alone, which knows no inputs.
    """
    optimizer = get_fitted_optimizer(model)
    # Releases of PySINDy differ in where they keep the names.
    names = getattr(model, "feature_names_", None)
    if not names:
        names = getattr(model, "feature_names", optimizer._state_names)
    names = [str(name) for name in names]
    n_states = len(optimizer.coef_)
    state_labels, input_labels = optimizer._labels
    # Typed equations name their variables, so a column with any other name is a mistake.
    strict = isinstance(getattr(model, "feature_library", None), EquationLibrary)
    states = Columns(names[:n_states], state_labels, strict, get_chain(model).n_rates)
    inputs = Columns(names[n_states:], input_labels, strict)
    return states, inputs


def get_chain(model: Any) -> Chain:
    """Return the orders of a fitted model. One that an older release stored has no rates."""
    optimizer = get_fitted_optimizer(model)
    orders = optimizer.result_.order
    n_rates = sum(orders.values()) - len(orders)
    columns = optimizer._state_names[: len(optimizer.coef_) - n_rates]
    return Chain(tuple(orders.get(name, 1) for name in columns))


def get_input_delays(model: Any) -> Floats:
    """Return the dead time of each input of a fitted model, (inputs,); zero where it has none."""
    _, inputs = get_columns(model)
    result = model.optimizer.result_
    if not result.input_delays:
        return np.zeros(len(inputs.names))
    # `input_noise` lists every input under the name that it had in the fit.
    return np.array([result.input_delays.get(name, 0.0) for name in result.input_noise])


def check_time_unit(model: Any, unit: str | None) -> None:
    """Warn if new times are dates and those of the fit were numbers, or the reverse.

    `unit` is that of the new times: "s" for dates, and None for numbers.
    """
    result = model.optimizer.result_
    # Release 0.1 stored neither `n_values` nor the unit.
    is_unit_known = result.n_values is not None
    if is_unit_known and unit != result.time_unit:
        now, then = ("dates", "numbers") if unit else ("numbers", "dates")
        warn(
            f"t holds {now}, but the model was fitted to {then}. Both were taken as seconds. "
            "Use one kind throughout."
        )
