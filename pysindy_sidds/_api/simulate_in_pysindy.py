"""Run PySINDy's `simulate` with our right side, and end the path where it breaks down.

Left alone, its integrators can go on without end, or return rows that they never reached.
`simulate.py` reads the arguments first.
"""

from __future__ import annotations

import copy
import inspect
from typing import Any

import numpy as np

from .._arrays import Floats
from .._dynamics.simulation_watchdog import FailedAtStart, Watchdog, keep_reached, quiet_integrators
from .._library.basis import AtPoint
from .._warn import warn
from .divert_method import call_stock


def simulate_in_pysindy(rates: AtPoint, call: inspect.BoundArguments) -> Any:
    """Make that `call` of PySINDy's `simulate`, with `rates` for the model's `predict`.

    Return the path, (times reached, states), and warn if it ends early. If the user asked `odeint`
    for its full output, return its report too.
    """
    call.apply_defaults()
    given = call.arguments
    model = given["self"]
    options = dict(given["integrator_kws"])
    given["self"] = _copy_with_rates(model, rates)
    if given["integrator"] == "odeint":
        return _run_odeint(call, options)
    return _run_solve_ivp(call, options, measure_state_sizes(model, given["x0"]))


def _run_odeint(call: inspect.BoundArguments, options: dict[str, Any]) -> Any:
    """Make the `call` with these `options` for `odeint`, whose report tells where it failed."""
    # PySINDy takes that method as a sign of its defaults, which are for `solve_ivp`.
    if options.get("method") == "LSODA":
        options = {}
    call.arguments["integrator_kws"] = options | {"full_output": True}
    with quiet_integrators():
        states, report = call_stock("simulate", *call.args, **call.kwargs)
    t = call.arguments["t"]
    path, failure = keep_reached(states, report, t[: len(states)])
    if failure:
        warn_of_breakdown(len(path), len(t), failure)
    return (path, report) if options.get("full_output") else path


def _run_solve_ivp(call: inspect.BoundArguments, options: dict[str, Any], sizes: Floats) -> Floats:
    """Make the `call` with these `options` for `solve_ivp`, and watch states of those `sizes`."""
    t = call.arguments["t"]
    watchdog = Watchdog(sizes, float(np.ptp(t)), options)
    method = watchdog.watch(options.get("method", "RK45"))
    call.arguments["integrator_kws"] = options | {"method": method}
    try:
        with quiet_integrators():
            path = call_stock("simulate", *call.args, **call.kwargs)
    except FailedAtStart:
        path = call.arguments["x0"][None]
    if watchdog.failure:
        warn_of_breakdown(len(path), len(t), watchdog.failure)
    return path


def _copy_with_rates(model: Any, rates: AtPoint) -> Any:
    """Make a shallow copy of `model` whose `predict` gives these `rates`.

    That is the one way to change the right side of PySINDy's `simulate`, which calls `predict` on
    single rows.
    """
    stand_in = copy.copy(model)
    width = len(model.optimizer.coef_) + model.n_control_features_

    def predict(x: Floats, u: Floats | None = None) -> Floats:
        """Return the rates, (1, states), at one row of states and one of inputs."""
        point = np.append(x, [] if u is None else u).tolist()
        if len(point) != width:
            # PySINDy has the error message for inputs of the wrong shape.
            return call_stock("predict", model, x, u)
        return rates(point)[None]

    stand_in.predict = predict
    return stand_in


def measure_state_sizes(model: Any, x0: Floats) -> Floats:
    """Find the largest magnitude, (states,), that each state had in the fit or has at the start."""
    return np.abs(np.vstack([*model.optimizer._denoised_runs, x0])).max(axis=0)


def warn_of_breakdown(reached: int, asked: int, failure: str) -> None:
    """Warn that a simulation `reached` only so many of the times `asked`, and say what to try."""
    warn(
        f"The simulation broke down after {reached} of {asked} times, and ends there: {failure}. "
        "The equations may be unstable from this start or under this input. If the state sticks "
        "where a term jumps, as under dry friction, round the jump off: write tanh(v/w), with a "
        "small w, for sign(v)."
    )
