"""Evaluate a library's terms at one point, quickly enough for the right side of an ODE.

`simulate` uses this in place of the library's `transform`, whose checks would cost an integrator
most of its time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pysindy as ps

from .._arrays import Floats, Ints
from .text_library_base import TextLibrary

# A function from the states and inputs at one point to the terms there. A point is a list, because
# Python's floats are quicker than NumPy's in such small numbers.
AtPoint = Callable[[list[float]], Floats]


def make_point_evaluator(library: Any, used: Ints) -> AtPoint:
    """Return the function that gives the terms of a fitted library whose indices are `used`.

    A subclass of one of PySINDy's libraries may compute anything, so its `transform` is called.
    """
    if type(library) is ps.PolynomialLibrary:
        return _make_monomial_evaluator(library.powers_[used])
    if type(library) is ps.ConcatLibrary:
        return _join_evaluators(library.libraries, used)
    if isinstance(library, TextLibrary):
        return _join_evaluators(getattr(library, "libraries", []), used, library)
    return lambda point: np.asarray(library.transform(np.array([point])))[0, used]


def _make_monomial_evaluator(powers: Ints) -> AtPoint:
    """Return the function that gives the monomials with those `powers`, (terms, variables)."""
    # Each column lists the factors of one term, as indices into the point. The index -1 pads a
    # term of lower degree, and picks the 1 that is put after the point.
    highest_degree = powers.sum(axis=1).max(initial=1)
    factors = np.full((highest_degree, len(powers)), -1)
    for column, power in zip(factors.T, powers, strict=True):
        column[: power.sum()] = np.repeat(np.arange(len(power)), power)
    return lambda point: np.multiply.reduce(np.array([*point, 1.0])[factors])


def _join_evaluators(members: list[Any], used: Ints, text: TextLibrary | None = None) -> AtPoint:
    """Return the function that gives the `used` terms of several libraries, side by side.

    The terms of the `members` come first, and then the formulas of a `text` library.
    """
    parts = []
    for member in members:
        count = len(member.get_feature_names())
        is_own = used < count
        if is_own.any():
            parts.append(make_point_evaluator(member, used[is_own]))
        used = used[~is_own] - count
    if text is not None and len(used):
        evaluate_formulas = text.evaluator(used)
        parts.append(lambda point: evaluate_formulas(np.array([point]))[0])
    if len(parts) == 1:
        return parts[0]
    # The empty list serves a model that uses no term at all.
    return lambda point: np.concatenate([[], *(part(point) for part in parts)])
