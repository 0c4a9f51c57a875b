"""Round off a formula's corners, and extend it past the edges of its domain.

The solver needs terms that are differentiable wherever a trial step may go. So abs, sign, min and
max are rounded off at their *corners*, and roots, powers and logarithms are extended past their
*edges* at zero. Each corner and edge has a width of its own, which `symbolic_basis.py` sets.

At a width of zero each function is itself, except that a root of a negative number is zero. An
extension is the tangent from one width inside the domain, whose slope leads a state back there.
"""

from typing import Any

import numpy as np
import sympy

from ..._arrays import Floats
from .allowed_functions import (
    absolute,
    define_function,
    exp,
    log,
    maximum,
    minimum,
    power,
    sign,
    sqrt,
)

# The symbol for each width, by whether it is an edge's and by the argument that is zero there.
Widths = dict[tuple[bool, sympy.Expr], sympy.Symbol]


def _evaluate_sign(x: Floats, width: float) -> Floats:
    """Return the sign of x, rounded off to tanh(x / width)."""
    return np.tanh(x / width) if width else np.sign(x)


def _evaluate_sign_slope(x: Floats, width: float) -> Floats:
    """Return the derivative of the rounded sign by x."""
    return (1 - np.tanh(x / width) ** 2) / width if width else np.zeros_like(x)


def _evaluate_abs(x: Floats, width: float) -> Floats:
    """Return |x|, rounded off to x times its rounded sign."""
    return x * _evaluate_sign(x, width)


def _evaluate_max(a: Floats, b: Floats, width: float) -> Floats:
    """Return max(a, b) = (a + b + |a - b|) / 2, with the absolute value rounded off.

    It is computed as a correction to the true maximum, so that it is exact away from the corner.
    """
    gap = a - b
    return np.maximum(a, b) - (np.abs(gap) - _evaluate_abs(gap, width)) / 2


def _measure_shortfall(x: Floats, width: float) -> Floats:
    """Return (x - width) / width where that is negative, and 0 where x is inside the domain."""
    return np.minimum(x / width - 1, 0.0)


def _evaluate_log(x: Floats, width: float) -> Floats:
    """Return log(x), continued by its tangent below x = width."""
    if not width:
        return np.log(x)
    return np.log(np.maximum(x, width)) + _measure_shortfall(x, width)


def _evaluate_power(x: Floats, n: Floats, width: float) -> Floats:
    """Return x to the power n, continued by its tangent below x = width."""
    inside = np.maximum(x, width) ** n
    return inside * (1 + n * _measure_shortfall(x, width)) if width else inside


def _evaluate_power_by_exponent(x: Floats, n: Floats, width: float) -> Floats:
    """Return the derivative of the extended power by its exponent n."""
    clipped_x = np.maximum(x, width)
    tangent = clipped_x**n * _measure_shortfall(x, width) if width else 0.0
    return _evaluate_power(x, n, width) * np.log(clipped_x) + tangent


def _differentiate_abs(x: sympy.Expr, width: sympy.Symbol) -> sympy.Expr:
    """Return the derivative of the rounded |x|, as an expression."""
    return rounded_sign(x, width) + x * sign_slope(x, width)


def _differentiate_max(
    a: sympy.Expr, b: sympy.Expr, width: sympy.Symbol
) -> tuple[sympy.Expr, sympy.Expr]:
    """Return the derivatives of the rounded max(a, b) by a and by b, as expressions."""
    slope = _differentiate_abs(a - b, width)
    return (1 + slope) / 2, (1 - slope) / 2


# These appear only in derivatives, and are not differentiated again.
clipped = define_function("clipped", np.maximum)
sign_slope = define_function("sign_slope", _evaluate_sign_slope)
power_by_exponent = define_function("power_by_exponent", _evaluate_power_by_exponent)

# These replace the user's functions. Nothing is differentiated by their last argument, the width.
rounded_sign: Any = define_function(
    "rounded_sign", _evaluate_sign, lambda x, width: (sign_slope(x, width),)
)
rounded_abs = define_function(
    "rounded_abs", _evaluate_abs, lambda x, width: (_differentiate_abs(x, width),)
)
rounded_max = define_function("rounded_max", _evaluate_max, _differentiate_max)
extended_log = define_function(
    "extended_log", _evaluate_log, lambda x, width: (1 / clipped(x, width),)
)
extended_power = define_function(
    "extended_power",
    _evaluate_power,
    lambda x, n, width: (n * power(clipped(x, width), n - 1), power_by_exponent(x, n, width)),
)


def round_and_extend(expression: sympy.Expr, widths: Widths) -> sympy.Expr:
    """Rewrite an expression in the rounded and extended functions.

    Each width is a symbol. New ones are added to `widths`, and corners, or edges, that have the
    same argument share one.
    """

    def assign_width(argument: sympy.Expr, is_edge: bool) -> sympy.Symbol:
        return widths.setdefault((is_edge, argument), sympy.Symbol(f"width {len(widths)}"))

    if not expression.args:
        return expression
    kind = expression.func
    x, *others = [round_and_extend(argument, widths) for argument in expression.args]
    if kind is power and x.is_Number:  # The base is positive, so there is no edge.
        return exp(float(np.log(float(x))) * others[0])
    if kind in (sqrt, power):
        exponent = sympy.S.Half if kind is sqrt else others[0]
        return extended_power(x, exponent, assign_width(x, is_edge=True))
    if kind is log:
        return extended_log(x, assign_width(x, is_edge=True))
    if kind is sign:
        return rounded_sign(x, assign_width(x, is_edge=False))
    if kind is absolute:
        return rounded_abs(x, assign_width(x, is_edge=False))
    if kind in (minimum, maximum):
        side = 1 if kind is maximum else -1  # min(a, b) = -max(-a, -b).
        width = assign_width(x - others[0], is_edge=False)
        return side * rounded_max(side * x, side * others[0], width)
    return kind(x, *others)
