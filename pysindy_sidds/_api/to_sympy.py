"""Convert a fitted model to SymPy expressions, for `SIDDS.sympy` and for `to_latex.py`.

Each term is parsed from its name, which is all that PySINDy's libraries have in common. A name can
mislead, so the result is checked against the library's own values.
"""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import numpy as np
import sympy

from .._arrays import Floats
from .._library.text.allowed_functions import FUNCTIONS, convert_to_sympy_functions
from .._library.text.compiled_formulas import make_evaluator
from .._library.text.parse import parse
from .fitted_model import get_columns, get_fitted_optimizer
from .optimizer import SAMPLE_ROWS

# A parsed name gives a term if their values agree to this relative tolerance. It is loose enough
# for the rounding in a library's own arithmetic, and tight enough to tell another function.
MATCH_TOLERANCE = np.sqrt(1e-9)
# From this size on every float is a whole number, so being one says nothing of its origin.
LARGEST_EXACT_INTEGER = 2**53


def build_expressions(model: Any) -> list[sympy.Expr]:
    """Build the right side of each state's equation, with the parameters' fitted values in it."""
    coef = get_fitted_optimizer(model).coef_
    terms = _convert_terms(model)
    return [
        sympy.Add(*(_convert_coefficient(row[k]) * terms[k] for k in np.flatnonzero(row)))
        for row in coef
    ]


def _convert_terms(model: Any) -> dict[np.intp, sympy.Expr]:
    """Convert each term that some equation uses, and return them by their index in the library."""
    optimizer = get_fitted_optimizer(model)
    parameters = optimizer.parameters_
    states, inputs = get_columns(model)
    names = states.names + inputs.names
    # A user's names need not be fit to parse, so the terms are written in placeholders.
    placeholders = [f"_{i}" for i in range(len(names))]
    texts = model.feature_library.get_feature_names(placeholders)
    shown_names = model.get_feature_names()
    meanings = dict(zip(map(sympy.Symbol, placeholders), map(sympy.Symbol, names), strict=True))
    meanings |= {sympy.Symbol(name): sympy.Float(value) for name, value in parameters.items()}
    rows, values = _sample_library(model, len(inputs.names))

    terms = {}
    for k in np.flatnonzero(optimizer.coef_.any(axis=0)):
        term = _parse_term(texts[k], (*placeholders, *parameters))
        if term is not None and len(rows) > 0:
            parsed = make_evaluator((term,), placeholders, parameters)(rows)[:, 0]
            if not np.allclose(parsed, values[:, k], rtol=MATCH_TOLERANCE, atol=0, equal_nan=True):
                term = None
        if term is None:
            # Two libraries may give one name to different functions.
            suffix = f"_{k}" if texts.count(texts[k]) > 1 else ""
            term = _make_opaque_term(texts[k], shown_names[k], suffix)
        else:
            term = convert_to_sympy_functions(term)
        terms[k] = term.xreplace(meanings)
    return terms


def _sample_library(model: Any, n_inputs: int) -> tuple[Floats, Floats]:
    """Evaluate the library at a few of the fitted states and inputs, but not where it refuses.

    Return those rows, (rows, states + inputs), and the values there, (rows, terms).
    """
    states = np.concatenate(model.optimizer._denoised_runs)
    rng = np.random.default_rng(0)
    u = model.optimizer._some_inputs
    if u is None:  # Release 0.1 stored none.
        u = rng.random((SAMPLE_ROWS, n_inputs))
    rows = []
    values = []
    for row in np.hstack([rng.choice(states, len(u)), u]):
        with suppress(Exception), np.errstate(all="ignore"):
            values.append(np.asarray(model.feature_library.transform(row[None]))[0])
            rows.append(row)
    return np.array(rows), np.array(values)


def _parse_term(text: str, names: tuple[str, ...]) -> sympy.Expr | None:
    """Parse a term's name as a formula in those `names`, or return None if it is not one."""
    # PySINDy writes a product with a space, but a space after a function's name is no product.
    text = re.sub(rf"\b({'|'.join(FUNCTIONS)}) +\(", r"\1(", text)
    text = re.sub(r"(?<=[\w)]) +(?=[\w(])", "*", text)
    with suppress(ValueError):
        return parse(text, names, "A term")[0]
    return None


def _make_opaque_term(text: str, shown_name: str, suffix: str) -> sympy.Expr:
    """Make a stand-in for a term that only its library can compute.

    A `text` such as ``f(_0, _1)`` becomes an undefined function of those placeholders. Anything
    else becomes one symbol, with the user's `shown_name`. Either name gets the `suffix`.
    """
    call = re.fullmatch(r"(\w+)\((_\d+(?:, ?_\d+)*)\)", text)
    if call and call[1] not in FUNCTIONS:
        arguments = map(sympy.Symbol, re.findall(r"_\d+", call[2]))
        return sympy.Function(call[1] + suffix)(*arguments)
    return sympy.Symbol(shown_name + suffix)


def _convert_coefficient(value: float) -> sympy.Expr:
    """Convert a coefficient to SymPy. A whole number was given, not estimated, and stays exact."""
    value = float(value)  # SymPy 1.12 cannot read NumPy 2's floats.
    if value.is_integer() and abs(value) < LARGEST_EXACT_INTEGER:
        return sympy.Integer(int(value))
    return sympy.Float(value)
