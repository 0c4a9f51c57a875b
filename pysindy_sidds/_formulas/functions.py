"""The functions that a formula may hold, each with its NumPy form and its derivative.

SymPy's own functions simplify themselves, which can take very long on nested text. These only differentiate.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from .._arrays import Floats


def _function(name: str, numeric: Callable[..., Any], slopes: Callable[..., tuple[Any, ...]] | None = None) -> Any:
    """A SymPy function. `slopes` gives the derivative by each argument, if it is ever needed."""

    def fdiff(self: sympy.Function, argindex: int = 1) -> sympy.Expr:
        assert slopes is not None
        return sympy.S.One * slopes(*self.args)[argindex - 1]

    # SymPy would evaluate a function of floats by its name, in mpmath.
    members = {"numeric": staticmethod(numeric), "fdiff": fdiff, "_eval_evalf": lambda self, precision: None}
    return type(name, (sympy.Function,), members)


def _smooth_sign(x: Floats, width: float) -> Floats:
    return np.tanh(x / width) if width else np.sign(x)


def _sign_slope(x: Floats, width: float) -> Floats:
    return (1 - np.tanh(x / width) ** 2) / width if width else np.zeros_like(x)


def _below(x: Floats, width: float) -> Floats:
    return np.minimum(x - width, 0.0) * (width > 0)


def _above(x: Floats, width: float) -> Floats:
    return 1.0 * (x > width)


exp: Any = _function("exp", np.exp, lambda x: (exp(x),))
log = _function("log", np.log, lambda x: (1 / x,))
sqrt: Any = _function("sqrt", np.sqrt, lambda x: (1 / (2 * sqrt(x)),))
sin: Any = _function("sin", np.sin, lambda x: (cos(x),))
cos: Any = _function("cos", np.cos, lambda x: (-sin(x),))
tan: Any = _function("tan", np.tan, lambda x: (1 + tan(x) ** 2,))
sinh: Any = _function("sinh", np.sinh, lambda x: (cosh(x),))
cosh: Any = _function("cosh", np.cosh, lambda x: (sinh(x),))
tanh: Any = _function("tanh", np.tanh, lambda x: (1 - tanh(x) ** 2,))
arctan = _function("arctan", np.arctan, lambda x: (1 / (1 + x**2),))
# A power whose exponent is not a whole number.
power: Any = _function("power", np.power, lambda x, n: (n * power(x, n - 1), power(x, n) * log(x)))
absolute, sign = _function("abs", np.abs), _function("sign", np.sign)
minimum, maximum = _function("min", np.minimum), _function("max", np.maximum)
FUNCTIONS = {f.__name__: f for f in (exp, log, sqrt, sin, cos, tan, sinh, cosh, tanh, arctan)}
FUNCTIONS |= {f.__name__: f for f in (absolute, sign, minimum, maximum)}

sign_slope, above = _function("sign_slope", _sign_slope), _function("above", _above)
smooth_sign = _function("smooth_sign", _smooth_sign, lambda x, width: (sign_slope(x, width), 0))
positive = _function("positive", np.maximum, lambda x, width: (above(x, width), 0))
below = _function("below", _below, lambda x, width: (smooth_sign(width, 0) * (1 - above(x, width)), 0))


def with_widths(expression: sympy.Expr, widths: dict[tuple[Any, sympy.Expr], sympy.Symbol]) -> sympy.Expr:
    """The expression with each corner made a `smooth_sign`, and each root, power or logarithm extended by a tangent.

    The tangent starts one width inside the domain, and its slope leads a state back there. Each width is a symbol,
    which is added to `widths` under its function and argument. At a width of zero the result is the expression
    itself, but that a root of a negative number is zero.
    """

    def rounded(function: Any, x: sympy.Expr) -> sympy.Expr:
        return function(x, widths.setdefault((function, x), sympy.Symbol(f"width {len(widths)}")))

    if not expression.args:
        return expression
    kind, args = expression.func, [with_widths(argument, widths) for argument in expression.args]
    if kind in (log, sqrt, power) and not args[0].is_Number:
        x, width = rounded(positive, args[0]).args
        slope = kind(positive(x, width + 1e-100), *args[1:]).fdiff()  # It is finite at a width of zero too.
        return kind(positive(x, width), *args[1:]) + slope * below(x, width)
    if kind in (sign, absolute):
        return rounded(smooth_sign, args[0]) * (args[0] if kind is absolute else 1)
    if kind in (minimum, maximum):
        first, second = args if kind is maximum else args[::-1]
        side = rounded(smooth_sign, args[0] - args[1])
        return (first * (1 + side) + second * (1 - side)) / 2
    return kind(*args)


class _Printer(StrPrinter):
    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.12g}"

    def _print_Function(self, call: sympy.Function) -> str:
        if call.func is power:
            return "**".join(self.parenthesize(argument, PRECEDENCE["Pow"]) for argument in call.args)
        return str(super()._print_Function(call))

    def parenthesize(self, item: sympy.Expr, level: int, strict: bool = False) -> str:
        if item.func is power and level >= PRECEDENCE["Pow"]:
            return f"({self._print(item)})"
        return str(super().parenthesize(item, level, strict))


def as_text(expression: sympy.Expr) -> str:
    """Text that parses to the same."""
    return str(_Printer().doprint(expression))
