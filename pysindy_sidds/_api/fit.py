"""Fit a model with SIDDS, in place of `pysindy.SINDy.fit`.

An optimizer normally sees just the two matrices of a regression. SIDDS needs the samples, their
times and the library itself, which cannot be recovered from those. So it solves first, and then
lets PySINDy's own `fit` do the bookkeeping.
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pysindy as ps
from sklearn.exceptions import ConvergenceWarning

from .._library.text_library_base import list_libraries, set_parameters
from .._read.feature_library import read_data_for, stack_and_fill
from .._read.order_setting import read_orders
from .._read.plain_settings import read_stencil
from .._read.widen_library import get_given_library
from .._result import DoubtfulFitWarning, SIDDSResult
from .._warn import warn
from .choose_order import choose_order
from .divert_method import call_stock, get_stock_method
from .fit_at_order import Request


# PySINDy evaluates the library on the raw data, which may lie outside its domain.
@np.errstate(all="ignore")
def fit_with_sidds(model: ps.SINDy, *args: Any, **kwargs: Any) -> ps.SINDy:
    """Fit `model`, given the arguments of `pysindy.SINDy.fit`, and return it.

    If the fit fails or is interrupted, the model is left as it was.
    """
    call = _bind_arguments(model, args, kwargs)
    given = call.arguments
    optimizer = model.optimizer
    request = _read_request(model, given)
    if given.get("x_dot") is not None:
        warn(
            "x_dot is not used: SIDDS fits the samples themselves. Leave it out, or if it was "
            "measured, add it to x as further states."
        )
    fit = choose_order(request)
    library = fit.library
    names = library.states + library.inputs

    # PySINDy gets the rows that the library's copy was fitted on, so that the model's own library
    # comes out the same. Any x_dot keeps it from differentiating them.
    x, u = np.hsplit(stack_and_fill(fit.data), [len(library.states)])
    given.update(x=x, t=1.0, x_dot=np.zeros_like(x), u=u if u.size else None, feature_names=names)
    with _restore_on_failure(model, optimizer, *list_libraries(fit.feature_library)):
        model.feature_library = fit.feature_library
        if library.parameters:
            # Other models may share the library, so this one keeps its parameters in a copy.
            model.feature_library = copy.deepcopy(model.feature_library.fit(np.hstack([x, u])))
        with optimizer._adopt(fit.outcome, fit.data, library):
            call_stock("fit", *call.args, **call.kwargs)
        set_parameters(model.feature_library, optimizer.parameters_)
        warn_about_result(fit.outcome.result)
    return model


def _read_request(model: ps.SINDy, given: Mapping[str, Any]) -> Request:
    """Read the data and the order, from the `model` and the arguments `given` to its `fit`."""
    params = model.optimizer.get_params(deep=False)
    library = get_given_library(model.feature_library)
    data = read_data_for(library, given["x"], given.get("t"), given.get("u"))
    orders = read_orders(params, data, given.get("feature_names"), library)
    return Request(params, data, library, orders, read_stencil(model.differentiation_method))


def _bind_arguments(
    model: ps.SINDy, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> inspect.BoundArguments:
    """Match the arguments to the installed PySINDy's `fit`, and refuse what SIDDS cannot do."""
    if kwargs.pop("sample_weight", None) is not None:
        raise ValueError(
            "sample_weight weighs derivatives, which SIDDS does not use. "
            "Pass SIDDSOptimizer(weights=...)."
        )
    call = inspect.signature(get_stock_method("fit")).bind(model, *args, **kwargs)
    if getattr(model, "discrete_time", False):
        raise ValueError(
            "discrete_time=True is not supported: SIDDS fits differential equations. "
            "Use STLSQ for maps."
        )
    return call


@contextmanager
def _restore_on_failure(*estimators: Any) -> Iterator[None]:
    """Put back the attributes of the `estimators` if the block raises anything, even an interrupt.

    A fit rebinds attributes and does not change their values, so shallow copies will do.
    """
    before = [dict(vars(estimator)) for estimator in estimators]
    try:
        yield
    except BaseException:
        for estimator, attributes in zip(estimators, before, strict=True):
            estimator.__dict__ = attributes
        raise


def warn_about_result(result: SIDDSResult) -> None:
    """Warn if the fit did not converge, and once for each of its doubts."""
    if not result.converged:
        message = f"SIDDS did not converge after {result.n_iter} iterations: {result.message}."
        warn(message, ConvergenceWarning)
    for doubt in result.doubts:
        warn(doubt, DoubtfulFitWarning)
