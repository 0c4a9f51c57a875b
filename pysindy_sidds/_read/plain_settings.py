"""Check the optimizer's plain parameters: its numbers, and its choices among a few words.

The constructor only stores them, as scikit-learn asks, so they are checked here when a fit starts.
`params` is the dict of `get_params`. The settings that name terms are in `named_settings.py`.
"""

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

# The paper takes each derivative from this many points, and so does SIDDS by default.
PAPER_STENCIL = 9
# Wider one-sided stencils lose more to rounding than they gain.
WIDEST_STENCIL = 21
# A finite difference of this order is PySINDy's default, so it is taken for no choice at all.
PYSINDY_DEFAULT_ORDER = 2


def read_scalars(params: Mapping[str, Any], default_stencil: int) -> dict[str, Any]:
    """Return the fields of `Settings` that do not depend on the data."""
    stencil = default_stencil if params["stencil"] is None else params["stencil"]
    kkt_solver = read_choice("kkt_solver", params["kkt_solver"], ("auto", "direct", "minres"))
    return {
        "selector": _read_selector(params),
        "oversample": read_integer("oversample", params["oversample"], 1, automatic="auto"),
        "stencil": read_integer("stencil", stencil, 2, WIDEST_STENCIL),
        "loss": LOSSES[read_choice("loss", params["loss"], tuple(LOSSES))],
        "kkt_solver": None if kkt_solver == "auto" else kkt_solver,
        "max_iter": read_integer("max_iter", params["max_iter"], 1),
        "tol": read_number("tol", params["tol"], 0),
    }


def _read_selector(params: Mapping[str, Any]) -> Selector:
    """Read `alpha`, `p` and `threshold`, which together say how the terms are chosen."""
    alpha = read_number("alpha", params["alpha"], 0, automatic="auto")
    p = read_number("p", params["p"], 0, 2)
    threshold = read_number("threshold", params["threshold"], 0, automatic=None)
    if alpha is None and p:
        raise ValueError(
            f"p={params['p']} is the order of the penalty that a numeric alpha weighs, and "
            "alpha='auto' counts terms instead. Give alpha a number, or leave p at 0."
        )
    if alpha is None:
        return SubsetSelector(threshold)
    return PenaltySelector(threshold, alpha=alpha, p=p) if alpha else Selector(threshold)


def read_stencil(method: Any) -> int:
    """Return how many points each derivative is taken from, given PySINDy's differentiation method.

    That is the stencil of the paper's matrix D. Only a `FiniteDifference` of an order that the user
    chose changes it.
    """
    kwargs = getattr(method, "kwargs", {})
    derivative = getattr(method, "d", kwargs.get("d", 1))
    if derivative != 1 and not callable(derivative):
        raise ValueError(
            f"differentiation_method has d={derivative}, but SIDDS fits first derivatives. Use "
            "d=1, and for a second-order system pass SIDDSOptimizer(order=2)."
        )
    if getattr(method, "periodic", False):
        raise ValueError(
            "differentiation_method has periodic=True, which would join the last sample to the "
            "first. Use periodic=False: SIDDS needs no help at the ends."
        )
    if isinstance(method, ps.FiniteDifference) and method.order != PYSINDY_DEFAULT_ORDER:
        return int(method.order) + 1
    return PAPER_STENCIL


def read_n_jobs(params: Mapping[str, Any]) -> int:
    """Return how many workers to use.

    MINRES gets only one, since it would have to hear from them all in each of its iterations.
    """
    n_jobs = read_integer("n_jobs", params["n_jobs"], -np.inf, automatic=None)
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0: use None or 1 for one worker, or -1 for all.")
    if params["kkt_solver"] == "minres":
        return 1
    return max(int(effective_n_jobs(n_jobs)), 1)


def read_model_error(value: Any, states: Columns) -> Floats | None:
    """Return the `model_error` of each equation, (d,), as a rate, or None for "auto"."""
    equations = len(states.names)
    if labels := get_row_labels(value):
        rates = states.read_vector(value, "model_error")
        if np.isnan(rates).any():
            raise ValueError(
                f"model_error names {labels}, but needs a number for each of {states.names}."
            )
        value = rates.tolist()
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        rate = read_number("model_error", value, 0, automatic="auto")
        return None if rate is None else np.full(equations, rate)
    if len(value) != equations:
        raise ValueError(
            f"model_error has {len(value)} entries, but there are {equations} equations, for "
            f"{states.names}. Give one number for each, one for all, or 'auto'."
        )
    return np.array([read_number(f"model_error[{i}]", rate, 0) for i, rate in enumerate(value)])


def read_number(
    name: str, value: Any, low: float, high: float = np.inf, *, automatic: Any = ...
) -> Any:
    """Return `value` as a float within the bounds, or None if it is the `automatic` marker.

    The marker is "auto" or None. If it is left out, only a number will do.
    """
    return _read_bounded(name, value, Real, "a number", low, high, automatic, float)


def read_integer(
    name: str, value: Any, low: float, high: float = np.inf, *, automatic: Any = ...
) -> Any:
    """Return `value` as an int within the bounds, or None if it is the `automatic` marker."""
    return _read_bounded(name, value, Integral, "an integer", low, high, automatic, int)


def read_choice(name: str, value: Any, options: Sequence[str]) -> str:
    """Return `value`, which must be one of the `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {list(options)}; got {value!r}.")
    return value


def _read_bounded(
    name: str,
    value: Any,
    kind: type,
    noun: str,
    low: float,
    high: float,
    automatic: Any,
    cast: type,
) -> Any:
    """Check that `value` is a finite number of that `kind` within the bounds, and `cast` it.

    A message calls the kind by its `noun`. The `automatic` marker gives None.
    """
    if value is automatic or (isinstance(value, str) and value == automatic):
        return None
    is_right_kind = isinstance(value, kind) and not isinstance(value, bool)
    if is_right_kind and low <= cast(value) <= high and np.isfinite(value):
        return cast(value)
    if high < np.inf:
        bounds = f" from {low:g} to {high:g}"
    elif low > -np.inf:
        bounds = f" of at least {low:g}"
    else:
        bounds = ""
    alternative = "" if automatic is ... else f", or {automatic!r}"
    error = ValueError if isinstance(value, Real | str) else TypeError
    raise error(f"{name} must be {noun}{bounds}{alternative}; got {value!r}.")
