"""Round off corners, and extend roots, powers and logarithms past the edge of their domain, over a width each.

At a width of zero each function is itself, but that a root of a negative number is zero. An extension is the tangent
from one width inside the domain, whose slope leads a state back there.
"""

from typing import Any

import numpy as np
import sympy

from ..._arrays import Floats
from .allowed_functions import absolute, exp, function, log, maximum, minimum, power, sign, sqrt


def _sign(x: Floats, width: float) -> Floats:
    return np.tanh(x / width) if width else np.sign(x)


def _sign_slope(x: Floats, width: float) -> Floats:
    return (1 - np.tanh(x / width) ** 2) / width if width else np.zeros_like(x)


def _max(a: Floats, b: Floats, width: float) -> Floats:
    return np.maximum(a, b) - (np.abs(a - b) - (a - b) * _sign(a - b, width)) / 2


def _log(x: Floats, width: float) -> Floats:
    return np.log(np.maximum(x, width)) + np.minimum(x / width - 1, 0.0) if width else np.log(x)


def _power(x: Floats, n: Floats, width: float) -> Floats:
    inside = np.maximum(x, width) ** n
    return inside * (1 + n * np.minimum(x / width - 1, 0.0)) if width else inside


def _power_by_exponent(x: Floats, n: Floats, width: float) -> Floats:
    tangent = np.maximum(x, width) ** n * np.minimum(x / width - 1, 0.0) if width else 0.0
    return _power(x, n, width) * np.log(np.maximum(x, width)) + tangent


def _abs_slope(x: sympy.Expr, width: sympy.Symbol) -> sympy.Expr:
    return rounded_sign(x, width) + x * sign_slope(x, width)


def _max_slopes(a: sympy.Expr, b: sympy.Expr, width: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
    return (1 + _abs_slope(a - b, width)) / 2, (1 - _abs_slope(a - b, width)) / 2


clipped, sign_slope = function("clipped", np.maximum), function("sign_slope", _sign_slope)
power_by_exponent = function("power_by_exponent", _power_by_exponent)
rounded_sign: Any = function("rounded_sign", _sign, lambda x, width: (sign_slope(x, width),))
rounded_abs = function(
    "rounded_abs", lambda x, width: x * _sign(x, width), lambda x, width: (_abs_slope(x, width),)
)
rounded_max = function("rounded_max", _max, _max_slopes)
extended_log = function("extended_log", _log, lambda x, width: (1 / clipped(x, width),))
extended_power = function(
    "extended_power",
    _power,
    lambda x, n, width: (n * power(clipped(x, width), n - 1), power_by_exponent(x, n, width)),
)


def with_widths(
    expression: sympy.Expr, widths: dict[tuple[bool, sympy.Expr], sympy.Symbol]
) -> sympy.Expr:
    """The expression in these functions. Each width is a symbol, added to `widths` under (is an edge, argument)."""

    def width(is_edge: bool, x: sympy.Expr) -> sympy.Symbol:
        return widths.setdefault((is_edge, x), sympy.Symbol(f"width {len(widths)}"))

    if not expression.args:
        return expression
    kind, (x, *rest) = (
        expression.func,
        [with_widths(argument, widths) for argument in expression.args],
    )
    if kind is power and x.is_Number:
        return exp(float(np.log(float(x))) * rest[0])
    if kind in (sqrt, power):
        return extended_power(x, *rest or [sympy.S.Half], width(True, x))
    if kind in (log, sign, absolute):
        return {log: extended_log, sign: rounded_sign, absolute: rounded_abs}[kind](
            x, width(kind is log, x)
        )
    if kind in (minimum, maximum):
        side = 1 if kind is maximum else -1
        return side * rounded_max(side * x, side * rest[0], width(False, x - rest[0]))
    return kind(x, *rest)
