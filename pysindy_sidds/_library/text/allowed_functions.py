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


def function(
    name: str, numeric: Callable[..., Any], slopes: Callable[..., tuple[Any, ...]] | None = None
) -> Any:
    """A SymPy function. `slopes` gives the derivative by each argument, if it is ever needed."""

    def fdiff(self: sympy.Function, argindex: int = 1) -> sympy.Expr:
        assert slopes is not None
        return sympy.S.One * slopes(*self.args)[argindex - 1]

    # SymPy would evaluate a function of floats by its name, in mpmath.
    members = {
        "numeric": staticmethod(numeric),
        "fdiff": fdiff,
        "_eval_evalf": lambda self, precision: None,
    }
    return type(name, (sympy.Function,), members)


exp: Any = function("exp", np.exp, lambda x: (exp(x),))
sin: Any = function("sin", np.sin, lambda x: (cos(x),))
cos: Any = function("cos", np.cos, lambda x: (-sin(x),))
tan: Any = function("tan", np.tan, lambda x: (1 + tan(x) ** 2,))
sinh: Any = function("sinh", np.sinh, lambda x: (cosh(x),))
cosh: Any = function("cosh", np.cosh, lambda x: (sinh(x),))
tanh: Any = function("tanh", np.tanh, lambda x: (1 - tanh(x) ** 2,))
arctan = function("arctan", np.arctan, lambda x: (1 / (1 + x**2),))
# These are rounded off before they are differentiated. A `power` has an exponent that is not a whole number.
log, sqrt, power = function("log", np.log), function("sqrt", np.sqrt), function("power", np.power)
absolute, sign = function("abs", np.abs), function("sign", np.sign)
minimum, maximum = function("min", np.minimum), function("max", np.maximum)
FUNCTIONS = {
    each.__name__: each
    for each in (
        exp,
        log,
        sqrt,
        sin,
        cos,
        tan,
        sinh,
        cosh,
        tanh,
        arctan,
        absolute,
        sign,
        minimum,
        maximum,
    )
}


def convert_to_sympy_functions(expression: sympy.Expr) -> sympy.Expr:
    """The same, for a user to work on."""
    if not expression.args:
        return expression
    kind = expression.func
    if expression.is_Function:
        renamed = {arctan: "atan", absolute: "Abs", minimum: "Min", maximum: "Max", power: "Pow"}
        kind = getattr(sympy, renamed.get(kind, kind.__name__))
    return kind(*map(convert_to_sympy_functions, expression.args))


class _Printer(StrPrinter):
    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.12g}"

    def _print_Function(self, call: sympy.Function) -> str:
        if call.func is power:
            return "**".join(
                self.parenthesize(argument, PRECEDENCE["Pow"]) for argument in call.args
            )
        return str(super()._print_Function(call))

    def parenthesize(self, item: sympy.Expr, level: int, strict: bool = False) -> str:
        if item.func is power and level >= PRECEDENCE["Pow"]:
            return f"({self._print(item)})"
        return str(super().parenthesize(item, level, strict))


def as_text(expression: sympy.Expr) -> str:
    """Text that parses to the same."""
    return str(_Printer().doprint(expression))
