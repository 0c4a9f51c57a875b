"""The wrapper of `pysindy.SINDy.fit`.

An optimizer normally sees just the two matrices of a regression. SIDDS needs the
samples, their times and the library itself, which cannot be recovered from those. So it
solves first, and then lets PySINDy's own `fit` do the bookkeeping. The methods that take new data are
diverted too, so that they read it as `fit` does.
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pysindy as ps
from sklearn.exceptions import ConvergenceWarning

from .._library.text_library import list_libraries, set_parameters
from .._read.feature_library import read_data_for, read_library, stack_and_fill
from .._read.plain_settings import read_stencil
from .._result import DoubtfulFitWarning, SIDDSResult
from .._warn import warn
from . import new_data
from .patch_pysindy import call_stock, divert, get_stock_method
from .simulate import simulate
from .solve import solve


def install() -> None:
    divert("fit", fit_with_sidds)
    for method in (new_data.equations, new_data.predict, new_data.score, simulate):
        divert(method.__name__, method)


@np.errstate(
    all="ignore"
)  # PySINDy evaluates the library on the raw data, which may lie outside its domain.
def fit_with_sidds(model: ps.SINDy, *args: Any, **kwargs: Any) -> ps.SINDy:
    """`model.fit`, with PySINDy's arguments. If it fails or is interrupted, the model is left as it was."""
    if kwargs.pop("sample_weight", None) is not None:
        raise ValueError(
            "sample_weight weighs derivatives, which SIDDS does not use. Pass SIDDSOptimizer(weights=...)."
        )
    call = inspect.signature(get_stock_method("fit")).bind(model, *args, **kwargs)
    given, optimizer = call.arguments, model.optimizer
    if getattr(model, "discrete_time", False):
        raise ValueError(
            "discrete_time=True is not supported: SIDDS fits differential equations. Use STLSQ for maps."
        )
    data = read_data_for(model.feature_library, given["x"], given.get("t"), given.get("u"))
    names = data.list_names(given.get("feature_names"))
    library = read_library(model.feature_library, data, names)
    stencil = read_stencil(model.differentiation_method)
    if given.get("x_dot") is not None:
        warn(
            "x_dot is not used: SIDDS fits the samples themselves. Leave it out, or if it was measured, "
            "add it to x as further states."
        )
    outcome = solve(optimizer.get_params(deep=False), data, library, stencil)

    # The rows that the library's copy was fitted on, so that the model's own comes out the same.
    x, u = np.hsplit(stack_and_fill(data), [len(library.states)])
    given.update(x=x, t=1.0, x_dot=np.zeros_like(x), u=u if u.size else None, feature_names=names)
    with _restored_on_failure(model, optimizer, *list_libraries(model.feature_library)):
        if library.parameters:
            # The model keeps its parameters in its own copy of the library, which other models may share.
            model.feature_library = copy.deepcopy(model.feature_library.fit(np.hstack([x, u])))
        with optimizer._adopt(outcome, data, library):
            call_stock("fit", *call.args, **call.kwargs)
        set_parameters(model.feature_library, optimizer.parameters_)
        warn_about(outcome.result)
    return model


@contextmanager
def _restored_on_failure(*estimators: Any) -> Iterator[None]:
    """A fit rebinds attributes and does not change their values, so shallow copies will do."""
    before = [dict(vars(estimator)) for estimator in estimators]
    try:
        yield
    except BaseException:
        for estimator, attributes in zip(estimators, before, strict=True):
            estimator.__dict__ = attributes
        raise


def warn_about(result: SIDDSResult) -> None:
    if not result.converged:
        message = f"SIDDS did not converge after {result.n_iter} iterations: {result.message}."
        warn(message, ConvergenceWarning)
    for doubt in result.doubts:
        warn(doubt, DoubtfulFitWarning)
