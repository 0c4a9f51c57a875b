"""Write a fitted model's equations in LaTeX, which is how a notebook shows a `SIDDS`."""

from __future__ import annotations

import re
from typing import Any

import sympy

from .fitted_model import get_columns
from .to_sympy import build_expressions

# Numbers are shown with this many significant digits, which keeps an equation readable.
SHOWN_DIGITS = 4
# This table writes the characters of a name that LaTeX would drop or take for commands.
ESCAPES = str.maketrans(
    {" ": "\\ ", "\\": r"\backslash ", "^": r"\hat{}", "~": r"\sim "}
    | {character: "\\" + character for character in "#$%&_{}"}
)


def format_latex(model: Any) -> str:
    """Write the equations as one displayed formula, aligned at their equals signs."""
    states, _ = get_columns(model)
    lines = []
    for state, expression in zip(states.names, build_expressions(model), strict=True):
        numbers = expression.atoms(sympy.Float)
        rounded = expression.xreplace({each: sympy.Float(each, SHOWN_DIGITS) for each in numbers})
        names = {symbol: _format_name(symbol.name) for symbol in expression.free_symbols}
        right_side = sympy.latex(rounded, symbol_names=names, mul_symbol=r"\,")
        lines.append(rf"\frac{{d{_format_name(state)}}}{{dt}} &= {right_side}")
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


def _format_name(name: str) -> str:
    """Write a name as a symbol if it is one Greek or Latin letter, with or without an index.

    Anything else is upright text, so that a word is not taken for a product of its letters.
    """
    symbol = str(sympy.latex(sympy.Symbol(name)))
    is_alphanumeric = re.fullmatch(r"[^\W_]+(_[^\W_]+)?", name)
    is_one_letter = re.fullmatch(r"(\w|\\[A-Za-z]+)(_\{\w+\})?", symbol)
    if is_alphanumeric and is_one_letter:
        return symbol
    return rf"\mathrm{{{name.translate(ESCAPES)}}}"
