"""Divert methods of `pysindy.SINDy` when its optimizer is ours, and reach PySINDy's own."""

import functools
from collections.abc import Callable
from typing import Any

import pysindy as ps
from sklearn import config_context

from .optimizer import SIDDSOptimizer


def get_stock_method(name: str) -> Callable[..., Any]:
    """PySINDy's own method, whether or not it has been diverted."""
    method = getattr(ps.SINDy, name)
    return getattr(method, "_sidds_wraps", method)


def call_stock(name: str, model: ps.SINDy, *args: Any, **kwargs: Any) -> Any:
    """PySINDy's own steps fail while scikit-learn routes metadata, which a search needs to pass `u` to a scorer."""
    with config_context(enable_metadata_routing=False):
        return get_stock_method(name)(model, *args, **kwargs)


def divert(name: str, ours: Callable[..., Any]) -> None:
    """With any other optimizer the call is only forwarded. Doing this again, as after a reload, adds no layer."""
    theirs = get_stock_method(name)

    @functools.wraps(theirs)
    def method(self: ps.SINDy, *args: Any, **kwargs: Any) -> Any:
        return (ours if isinstance(self.optimizer, SIDDSOptimizer) else theirs)(
            self, *args, **kwargs
        )

    method._sidds_wraps = theirs  # type: ignore[attr-defined]
    setattr(ps.SINDy, name, method)
