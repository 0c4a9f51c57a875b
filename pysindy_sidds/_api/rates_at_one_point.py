"""Make the right side of a fitted model into a function that an integrator can call.

The function takes a point, which is a list of the states and then the inputs, and returns the
rates of change, (states,). Where the state has run away they are NaN rather than an error, so that
the simulation can end with the path so far.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._arrays import Floats
from .._library.basis import AtPoint
from .._library.terms_at_one_point import make_point_evaluator


def make_quick_rates(model: Any) -> AtPoint:
    """Make a function that evaluates only the terms in use, without the checks of `predict`."""
    used = np.flatnonzero(model.coef_.any(axis=0))
    evaluate_terms = make_point_evaluator(model.feature_library, used)
    coef = model.coef_[:, used]
    undefined = np.full(len(coef), np.nan)

    def compute_rates(point: list[float]) -> Floats:
        """Sum the terms at `point`, if it is finite: some libraries raise an error otherwise."""
        return coef.dot(evaluate_terms(point)) if math.isfinite(sum(point)) else undefined

    return compute_rates


def make_rates_from_predict(model: Any) -> AtPoint:
    """Make a function that calls the model's own `predict`, which a subclass may have changed."""
    n_states = len(model.optimizer.coef_)

    def compute_rates(point: list[float]) -> Floats:
        """Call `predict` at `point`, and return NaN if it refuses a state that has run away."""
        inputs = [np.array([point[n_states:]])] if model.n_control_features_ else []
        try:
            return model.predict(np.array([point[:n_states]]), *inputs)[0]
        except ValueError:
            if not _is_breakdown(model, point, n_states):
                raise
            return np.full(n_states, np.nan)

    return compute_rates


def _is_breakdown(model: Any, point: list[float], n_states: int) -> bool:
    """Tell whether the state at `point`, or a term there, is not finite, though the inputs are."""
    if not np.isfinite(point[n_states:]).all():
        return False  # The inputs are the user's, who should see the error.
    if not np.isfinite(point).all():
        return True
    return not np.isfinite(model.feature_library.transform(np.array([point]))).all()
