"""Check the optimizer's plain parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pysindy as ps
from joblib import effective_n_jobs

from .._arrays import Floats
from .._noise.loss import LOSSES
from .._select.irls import PenaltySelector
from .._select.selector import Selector, SubsetSelector
from .columns import Columns, get_row_labels

PAPER_STENCIL = 9
# Wider one-sided stencils lose more to rounding than they gain.
WIDEST_STENCIL = 21


def read_scalars(params: Mapping[str, Any], default_stencil: int) -> dict[str, Any]:
    """The fields of `Settings` that do not depend on the data."""
    stencil = default_stencil if params["stencil"] is None else params["stencil"]
    kkt_solver = choice("kkt_solver", params["kkt_solver"], ("auto", "direct", "minres"))
    return {
        "selector": _read_selector(params),
        "oversample": read_integer("oversample", params["oversample"], 1, automatic="auto"),
        "stencil": read_integer("stencil", stencil, 2, WIDEST_STENCIL),
        "loss": LOSSES[choice("loss", params["loss"], tuple(LOSSES))],
        "kkt_solver": None if kkt_solver == "auto" else kkt_solver,
        "max_iter": read_integer("max_iter", params["max_iter"], 1),
        "tol": number("tol", params["tol"], 0),
    }


def _read_selector(params: Mapping[str, Any]) -> Selector:
    """Read `alpha`, `p` and `threshold`, which together say how the terms are chosen."""
    alpha = number("alpha", params["alpha"], 0, automatic="auto")
    p = number("p", params["p"], 0, 2)
    threshold = number("threshold", params["threshold"], 0, automatic=None)
    if alpha is None and p:
        raise ValueError(
            f"p={params['p']} is the order of the penalty that a numeric alpha weighs, and alpha='auto' counts "
            "terms instead. Give alpha a number, or leave p at 0."
        )
    if alpha is None:
        return SubsetSelector(threshold)
    return PenaltySelector(threshold, alpha=alpha, p=p) if alpha else Selector(threshold)


def read_stencil(method: Any) -> int:
    """The points in D's stencil. Order 2 is PySINDy's default, so it is taken for no choice at all."""
    kwargs = getattr(method, "kwargs", {})
    order = getattr(method, "d", kwargs.get("d", 1))
    if order != 1 and not callable(order):
        raise ValueError(
            f"differentiation_method has d={order}, but SIDDS fits first derivatives. Use d=1, and for a second-order "
            "system add the velocity as a column of NaN, with fixed={'x': {'v': 1.0}}."
        )
    if getattr(method, "periodic", False):
        raise ValueError(
            "differentiation_method has periodic=True, which would join the last sample to the first. "
            "Use periodic=False: SIDDS needs no help at the ends."
        )
    if isinstance(method, ps.FiniteDifference) and method.order != 2:
        return int(method.order) + 1
    return PAPER_STENCIL


def read_n_jobs(params: Mapping[str, Any]) -> int:
    """How many workers to use. MINRES would have to hear from them all in each of its iterations."""
    n_jobs = read_integer("n_jobs", params["n_jobs"], -np.inf, automatic=None)
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0: use None or 1 for one worker, or -1 for all.")
    return 1 if params["kkt_solver"] == "minres" else max(int(effective_n_jobs(n_jobs)), 1)


def read_model_error(value: Any, states: Columns) -> Floats | None:
    """A rate for each equation, or None for "auto"."""
    if get_row_labels(value):
        rates = states.read_vector(value, "model_error")
        if np.isnan(rates).any():
            raise ValueError(
                f"model_error names {get_row_labels(value)}, but needs a number for each of {states.names}."
            )
        value = rates.tolist()
    if not isinstance(value, list | tuple) and not np.ndim(value):
        rate = number("model_error", value, 0, automatic="auto")
        return None if rate is None else np.full(len(states.names), rate)
    if len(value) != len(states.names):
        raise ValueError(
            f"model_error has {len(value)} entries, but there are {len(states.names)} equations, for {states.names}. "
            "Give one number for each, one for all, or 'auto'."
        )
    return np.array([number(f"model_error[{i}]", rate, 0) for i, rate in enumerate(value)])


def number(name: str, value: Any, low: float, high: float = np.inf, *, automatic: Any = ...) -> Any:
    """`value` as a float within the bounds, or None if it is the `automatic` marker."""
    return _checked(name, value, Real, "a number", low, high, automatic, float)


def read_integer(
    name: str, value: Any, low: float, high: float = np.inf, *, automatic: Any = ...
) -> Any:
    return _checked(name, value, Integral, "an integer", low, high, automatic, int)


def _checked(
    name: str,
    value: Any,
    kind: type,
    noun: str,
    low: float,
    high: float,
    automatic: Any,
    cast: type,
) -> Any:
    if value is automatic or isinstance(value, str) and value == automatic:
        return None
    right_type = isinstance(value, kind) and not isinstance(value, bool)
    if right_type and low <= cast(value) <= high and np.isfinite(value):
        return cast(value)
    bounds = (
        f" from {low:g} to {high:g}"
        if high < np.inf
        else f" of at least {low:g}"
        if low > -np.inf
        else ""
    )
    other = "" if automatic is ... else f", or {automatic!r}"
    error = ValueError if isinstance(value, Real | str) else TypeError
    raise error(f"{name} must be {noun}{bounds}{other}; got {value!r}.")


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {list(options)}; got {value!r}.")
    return value
