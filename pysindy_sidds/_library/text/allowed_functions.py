"""Define the functions that a formula may hold, each with its NumPy form and its derivative.

SymPy's own functions simplify themselves, which can take very long on nested text. These only
differentiate. This module also converts an expression in them to text, or to SymPy's own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

# A float is printed to this many digits, which hides the rounding of arithmetic on typed numbers.
PRINTED_DIGITS = 12


def define_function(
    name: str, numeric: Callable[..., Any], slopes: Callable[..., tuple[Any, ...]] | None = None
) -> Any:
    """Return a new SymPy function that never simplifies itself.

    `numeric` evaluates it on arrays. `slopes` takes its arguments and gives the derivative by each,
    as expressions. It may be left out if the function is never differentiated.
    """

    def fdiff(self: sympy.Function, argindex: int = 1) -> sympy.Expr:
        assert slopes is not None
        return sympy.S.One * slopes(*self.args)[argindex - 1]

    members = {
        "numeric": staticmethod(numeric),
        "fdiff": fdiff,
        # SymPy would otherwise evaluate a function of floats by its name, in mpmath.
        "_eval_evalf": lambda self, precision: None,
    }
    return type(name, (sympy.Function,), members)


exp: Any = define_function("exp", np.exp, lambda x: (exp(x),))
sin: Any = define_function("sin", np.sin, lambda x: (cos(x),))
cos: Any = define_function("cos", np.cos, lambda x: (-sin(x),))
tan: Any = define_function("tan", np.tan, lambda x: (1 + tan(x) ** 2,))
sinh: Any = define_function("sinh", np.sinh, lambda x: (cosh(x),))
cosh: Any = define_function("cosh", np.cosh, lambda x: (sinh(x),))
tanh: Any = define_function("tanh", np.tanh, lambda x: (1 - tanh(x) ** 2,))
arctan = define_function("arctan", np.arctan, lambda x: (1 / (1 + x**2),))

# These need no derivative, since `round_corners.py` replaces them before any is taken.
log = define_function("log", np.log)
sqrt = define_function("sqrt", np.sqrt)
power = define_function("power", np.power)  # Its exponent is not a whole number.
absolute = define_function("abs", np.abs)
sign = define_function("sign", np.sign)
minimum = define_function("min", np.minimum)
maximum = define_function("max", np.maximum)

# These are the functions that a user may call, by name, in the order in which messages list them.
FUNCTIONS = {
    function.__name__: function
    for function in (
        exp, log, sqrt, sin, cos, tan, sinh, cosh, tanh, arctan, absolute, sign, minimum, maximum
    )
}  # fmt: skip
# SymPy has these under other names.
SYMPY_NAMES = {arctan: "atan", absolute: "Abs", minimum: "Min", maximum: "Max", power: "Pow"}


def convert_to_sympy_functions(expression: sympy.Expr) -> sympy.Expr:
    """Rewrite an expression in SymPy's own functions, for a user to work on."""
    if not expression.args:
        return expression
    kind = expression.func
    if expression.is_Function:
        kind = getattr(sympy, SYMPY_NAMES.get(kind, kind.__name__))
    return kind(*map(convert_to_sympy_functions, expression.args))


def format_expression(expression: sympy.Expr) -> str:
    """Write an expression as text that parses to the same expression."""
    return str(_Printer().doprint(expression))


class _Printer(StrPrinter):
    """This prints an expression as a user would type it. SymPy calls its methods by name."""

    def _print_Float(self, number: sympy.Float) -> str:
        """Print a float without trailing zeros."""
        return f"{float(number):.{PRINTED_DIGITS}g}"

    def _print_Function(self, call: sympy.Function) -> str:
        """Print `power` as the operator **, and any other function as a call."""
        if call.func is power:
            operands = [self.parenthesize(argument, PRECEDENCE["Pow"]) for argument in call.args]
            return "**".join(operands)
        return str(super()._print_Function(call))

    def parenthesize(self, item: sympy.Expr, level: int, strict: bool = False) -> str:
        """Put brackets where they are needed, which for `power` is wherever ** needs them."""
        if item.func is power and level >= PRECEDENCE["Pow"]:
            return f"({self._print(item)})"
        return str(super().parenthesize(item, level, strict))
