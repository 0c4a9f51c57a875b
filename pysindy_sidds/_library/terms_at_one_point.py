"""Evaluate a library's terms at one point, quickly enough for the right side of an ODE.

`simulate` uses this in place of the library's `transform`, whose checks would cost an integrator
most of its time.
"""

from itertools import product
from typing import Any

import numpy as np
import pysindy as ps

from .._arrays import Ints
from .basis import AtPoint
from .monomials import make_monomial_evaluator
from .text_library_base import TextLibrary


def make_point_evaluator(library: Any, used: Ints) -> AtPoint:
    """Return the function that gives the terms of a fitted library whose indices are `used`.

    A subclass of one of PySINDy's libraries may compute anything, so its `transform` is called.
    """
    if type(library) is ps.PolynomialLibrary:
        return make_monomial_evaluator(library.powers_[used])
    if type(library) is ps.FourierLibrary:
        return _make_fourier_evaluator(library, used)
    if type(library) is ps.ConcatLibrary:
        return _join_evaluators(library.libraries, used)
    if isinstance(library, TextLibrary):
        return _join_evaluators(getattr(library, "libraries", []), used, library)
    return lambda point: np.asarray(library.transform(np.array([point])))[0, used]


def _make_fourier_evaluator(library: Any, used: Ints) -> AtPoint:
    """Return the function that gives those sines and cosines of a `FourierLibrary`."""
    waves = [np.sin] * bool(library.include_sin) + [np.cos] * bool(library.include_cos)
    terms = list(product(range(1, library.n_frequencies + 1), range(library.n_features_in_), waves))
    chosen = [terms[k] for k in used]
    return lambda point: np.array([wave(frequency * point[j]) for frequency, j, wave in chosen])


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
