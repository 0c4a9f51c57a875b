"""A library's terms at one point, without the checks of `transform`, which cost an integrator most of its time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pysindy as ps

from .._arrays import Floats, Ints
from .formula_library import TextLibrary

# A point is a list, because Python's floats are quicker than NumPy's in such small numbers.
AtPoint = Callable[[list[float]], Floats]


def make_point_evaluator(library: Any, used: Ints) -> AtPoint:
    """The function that gives the `used` terms of a fitted library. A subclass may compute anything, so it is asked."""
    if type(library) is ps.PolynomialLibrary:
        return _monomials(library.powers_[used])
    if type(library) is ps.ConcatLibrary:
        return _side_by_side(library.libraries, used)
    if isinstance(library, TextLibrary):
        return _side_by_side(getattr(library, "libraries", []), used, library)
    return lambda point: np.asarray(library.transform(np.array([point])))[0, used]


def _monomials(powers: Ints) -> AtPoint:
    factors = np.full((powers.sum(axis=1).max(initial=1), len(powers)), -1)
    for own, power in zip(factors.T, powers, strict=True):
        own[: power.sum()] = np.repeat(np.arange(len(power)), power)
    return lambda point: np.multiply.reduce(np.array([*point, 1.0])[factors])


def _side_by_side(members: list[Any], used: Ints, text: TextLibrary | None = None) -> AtPoint:
    """The terms of the `members`, followed by the formulas of a `text` library."""
    parts = []
    for member in members:
        count = len(member.get_feature_names())
        if (used < count).any():
            parts.append(make_point_evaluator(member, used[used < count]))
        used = used[used >= count] - count
    if text is not None and len(used):
        formulas = text.evaluator(used)
        parts.append(lambda point: formulas(np.array([point]))[0])
    return (
        parts[0]
        if len(parts) == 1
        else lambda point: np.concatenate([[], *(part(point) for part in parts)])
    )
