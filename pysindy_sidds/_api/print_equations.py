"""Write the right sides that `equations` returns, and that PySINDy's `print` shows.

PySINDy rounds each coefficient to a number of decimals, which can hide a term that is small but
real, and it knows nothing of parameters. Its own text is used wherever neither matters.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Floats
from .._library.text_library_base import list_text_libraries, substitute_parameters
from .divert_method import call_stock
from .fitted_model import get_fitted_optimizer

# A coefficient within this many standard errors of zero may be noise, and may be rounded away.
NOISE_STANDARD_ERRORS = 4
# Under this size a number's first decimal is zero, so decimals give it fewer significant digits.
SMALL_NUMBER = 0.1


def equations(model: Any, precision: int = 3) -> list[str]:
    """Write the right side of each equation, as PySINDy does unless that would mislead.

    Significant digits replace its decimals if those would lose a term, if the rates are per second
    because the times were dates, or if the library has formulas. Parameters show their values.
    """
    optimizer = get_fitted_optimizer(model)
    coef = optimizer.coef_
    is_rounded_away = (np.round(coef, precision) == 0) & (coef != 0)
    may_be_noise = np.abs(coef) <= NOISE_STANDARD_ERRORS * optimizer.coef_std_
    loses_a_term = np.any(is_rounded_away & ~may_be_noise)
    if loses_a_term or optimizer.result_.time_unit or list_text_libraries(model.feature_library):
        return _format_equations(coef, model.get_feature_names(), optimizer.parameters_, precision)
    return list(call_stock("equations", model, precision))


def _format_equations(
    coef: Floats, terms: list[str], parameters: dict[str, float], precision: int
) -> list[str]:
    """Write the right sides in PySINDy's layout, with each parameter replaced by its value."""
    values = {name: _format_parameter(value, precision) for name, value in parameters.items()}
    terms = [substitute_parameters(term, values) for term in terms]
    right_sides = []
    for row in coef:
        products = [f"{_format_number(row[k], precision)} {terms[k]}" for k in np.flatnonzero(row)]
        right_sides.append(" + ".join(products) or _format_number(0, precision))
    return right_sides


def _format_parameter(value: float, precision: int) -> str:
    """Write a value to stand inside a formula: in brackets if it is negative, and with no space."""
    text = _format_number(value, precision)
    return f"({text})" if value < 0 else text[1:]


def _format_number(value: float, precision: int) -> str:
    """Write `value` with `precision` decimals, or significant digits if it is small.

    The first character is a minus sign or a space, as in PySINDy.
    """
    if abs(value) >= SMALL_NUMBER or value == 0:
        return f"{value: .{precision}f}"
    return f"{value: .{precision}g}"
