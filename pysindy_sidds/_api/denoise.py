"""Fit only the state to new data, with a model's equations held.

`SIDDS.denoise` returns that state, and `SIDDS.trajectory_score` says how near the data it comes.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._noise.kinds.by_name import KINDS
from .._read.data import Data, read_data
from .._read.feature_library import read_library
from .._read.make_record import make_record
from .._read.noise_setting import is_possible
from .._read.widen_settings import widen_settings
from .._report.outcome import Outcome
from .fitted_model import (
    check_time_unit,
    get_chain,
    get_columns,
    get_fitted_optimizer,
    get_input_delays,
)
from .optimizer import SIDDSOptimizer
from .solve import solve

# These settings describe the data that was fitted, or steer coefficients that are now held.
SETTINGS_TO_CLEAR = (
    "threshold",
    "weights",
    "support",
    "constraints",
    "bounds",
    "initial_guess",
    "initial_state",
)
# With these settings the state is a trajectory of the equations, and a wrong model cannot follow
# the data.
EXACT_EQUATIONS = {"model_error": 0, "noise_model": "white"}


@np.errstate(all="ignore")
def fit_state_under_equations(
    model: Any, x: Any, t: Any, u: Any, **overrides: Any
) -> tuple[Data, Outcome]:
    """Read new data, and fit the state to it with the model's equations and dead times held.

    `overrides` replace settings of the optimizer, for this fit alone. Return the data as it was
    read, and the outcome of the fit.
    """
    data = read_data(x, t, u, *get_columns(model))
    check_time_unit(model, data.time_unit)
    return data, fit_state_to_data(model, data, **overrides)


@np.errstate(all="ignore")
def fit_state_to_data(model: Any, data: Data, **overrides: Any) -> Outcome:
    """Do as `fit_state_under_equations` does, for `data` that has been read already."""
    optimizer = get_fitted_optimizer(model)
    states, inputs = get_columns(model)
    names = states.names + inputs.names
    params = _adapt_settings(optimizer, data) | overrides
    widened = widen_settings(params, get_chain(model), data, names)
    library = read_library(model.feature_library, data, names, refit=False, frozen=True)
    delays = get_input_delays(model)
    result = optimizer.result_
    # `input_noise` lists every input under the name that it had in the fit.
    held = [i for i, name in enumerate(result.input_noise) if name in result.held_inputs]
    return solve(widened, data, library, result.stencil, input_delays=delays, held_columns=held)


def _adapt_settings(optimizer: SIDDSOptimizer, data: Data) -> dict[str, Any]:
    """Return the optimizer's settings, changed to hold its coefficients and to suit new `data`."""
    params = optimizer.get_params(deep=False)
    params |= {"alpha": 0, "fixed": optimizer.coef_, "stencil": optimizer.result_.stencil}
    params |= dict.fromkeys(SETTINGS_TO_CLEAR)
    if optimizer.weights is not None:
        # The noise level was that of a sample of weight 1, which means nothing without the weights.
        params["noise"] = None
    # A kind of noise other than white is kept, unless the new data cannot have it.
    kind = optimizer.result_.noise_model
    if kind != "white" and is_possible(KINDS[kind], make_record(data)[0]):
        params["noise_model"] = kind
    return params
