"""A fitted model as SymPy expressions, and as LaTeX."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import numpy as np
import sympy

from .._arrays import Floats
from .._constants import ACCURACY, FEWEST_VALUES
from .._library.text.allowed_functions import FUNCTIONS, convert_to_sympy_functions
from .._library.text.parse import parse
from .._library.text.symbolic_basis import make_evaluator
from .new_data import columns_of, fitted_optimizer


def expressions(model: Any) -> list[sympy.Expr]:
    """Each term is read from its name, which is all that PySINDy's libraries have in common, and checked by value."""
    optimizer, (states, inputs) = fitted_optimizer(model), columns_of(model)
    names, parameters = states.names + inputs.names, optimizer.parameters_
    variables = [f"_{i}" for i in range(len(names))]  # A user's names need not be fit to parse.
    texts, shown = model.feature_library.get_feature_names(variables), model.get_feature_names()
    meanings = dict(zip(map(sympy.Symbol, variables), map(sympy.Symbol, names), strict=True))
    meanings |= {sympy.Symbol(name): sympy.Float(value) for name, value in parameters.items()}
    rows, values = _sample(model, len(inputs.names))
    terms = {}
    for k in np.flatnonzero(optimizer.coef_.any(axis=0)):
        term = _parsed(texts[k], (*variables, *parameters))
        if term is not None and len(rows):
            ours = make_evaluator((term,), variables, parameters)(rows)[:, 0]
            term = (
                term
                if np.allclose(ours, values[:, k], rtol=np.sqrt(ACCURACY), atol=0, equal_nan=True)
                else None
            )
        suffix = f"_{k}" * (
            texts.count(texts[k]) > 1
        )  # Two libraries may give one name to different functions.
        term = (
            _opaque(texts[k], shown[k], suffix)
            if term is None
            else convert_to_sympy_functions(term)
        )
        terms[k] = term.xreplace(meanings)
    return [
        sympy.Add(*(_number(row[k]) * terms[k] for k in np.flatnonzero(row)))
        for row in optimizer.coef_
    ]


def _sample(model: Any, inputs: int) -> tuple[Floats, Floats]:
    """Some of the fitted states and inputs, and the library's terms there. A row that it refuses is left out."""
    states, u = np.concatenate(model.optimizer._denoised_runs), model.optimizer._some_inputs
    rng, rows, values = np.random.default_rng(0), [], []
    u = rng.random((FEWEST_VALUES, inputs)) if u is None else u
    for row in np.hstack([rng.choice(states, len(u)), u]):
        with suppress(Exception), np.errstate(all="ignore"):
            values.append(np.asarray(model.feature_library.transform(row[None]))[0])
            rows.append(row)
    return np.array(rows), np.array(values)


def _parsed(text: str, names: tuple[str, ...]) -> sympy.Expr | None:
    """PySINDy writes a product with a space."""
    text = re.sub(rf"\b({'|'.join(FUNCTIONS)}) +\(", r"\1(", text)
    with suppress(ValueError):
        return parse(re.sub(r"(?<=[\w)]) +(?=[\w(])", "*", text), names, "A term")[0]
    return None


def _opaque(text: str, shown: str, suffix: str) -> sympy.Expr:
    """A term that only its library can compute: an undefined function, or else a symbol with its whole name."""
    call = re.fullmatch(r"(\w+)\((_\d+(?:, ?_\d+)*)\)", text)
    if call and call[1] not in FUNCTIONS:
        return sympy.Function(call[1] + suffix)(*map(sympy.Symbol, re.findall(r"_\d+", call[2])))
    return sympy.Symbol(shown + suffix)


def _number(value: float) -> sympy.Expr:
    """A whole number was given, not estimated."""
    value = float(value)  # SymPy 1.12 cannot read NumPy 2's floats.
    return (
        sympy.Integer(int(value))
        if value.is_integer() and abs(value) < 2**53
        else sympy.Float(value)
    )


def latex(model: Any) -> str:
    """The equations, aligned, with four digits."""
    lines = []
    for state, expression in zip(columns_of(model)[0].names, expressions(model), strict=True):
        rounded = expression.xreplace(
            {number: sympy.Float(number, 4) for number in expression.atoms(sympy.Float)}
        )
        names = {symbol: _latex_name(symbol.name) for symbol in expression.free_symbols}
        right = sympy.latex(rounded, symbol_names=names, mul_symbol=r"\,")
        lines.append(rf"\frac{{d{_latex_name(state)}}}{{dt}} &= {right}")
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


def _latex_name(name: str) -> str:
    """A letter, Greek or Latin, is a symbol and may have an index. Anything else is upright text."""
    symbol = str(sympy.latex(sympy.Symbol(name)))
    if re.fullmatch(r"[^\W_]+(_[^\W_]+)?", name) and re.fullmatch(
        r"(\w|\\[A-Za-z]+)(_\{\w+\})?", symbol
    ):
        return symbol
    escapes = {" ": "\\ ", "\\": r"\backslash ", "^": r"\hat{}", "~": r"\sim "} | {
        c: "\\" + c for c in "#$%&_{}"
    }
    return rf"\mathrm{{{name.translate(str.maketrans(escapes))}}}"
