"""Divert a method of `pysindy.SINDy` when its optimizer is ours, and still reach the original.

A stock method is PySINDy's own, as it was before any patch. `install_patch.py` lists the methods
that are diverted.
"""

import functools
from collections.abc import Callable
from typing import Any

import pysindy as ps
from sklearn import config_context

from .optimizer import SIDDSOptimizer


def get_stock_method(name: str) -> Callable[..., Any]:
    """Return PySINDy's own method of that `name`, whether or not it has been diverted."""
    method = getattr(ps.SINDy, name)
    return getattr(method, "_sidds_wraps", method)


def call_stock(name: str, model: ps.SINDy, *args: Any, **kwargs: Any) -> Any:
    """Call PySINDy's own method on `model`, with scikit-learn's routing of metadata turned off.

    PySINDy's steps fail while routing is on, and a search needs it on to pass `u` to a scorer.
    """
    with config_context(enable_metadata_routing=False):
        return get_stock_method(name)(model, *args, **kwargs)


def divert(name: str, ours: Callable[..., Any]) -> None:
    """Make the method `name` of `pysindy.SINDy` call `ours` if the model has a `SIDDSOptimizer`.

    With any other optimizer the call is only forwarded. Diverting again, as after a reload, adds
    no layer.
    """
    theirs = get_stock_method(name)

    @functools.wraps(theirs)
    def method(self: ps.SINDy, *args: Any, **kwargs: Any) -> Any:
        if isinstance(self.optimizer, SIDDSOptimizer):
            return ours(self, *args, **kwargs)
        return theirs(self, *args, **kwargs)

    method._sidds_wraps = theirs  # type: ignore[attr-defined]
    setattr(ps.SINDy, name, method)
