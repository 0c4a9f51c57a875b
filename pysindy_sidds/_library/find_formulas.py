"""Make the solver's basis from a library that holds formulas, however PySINDy has combined it.

Each term is taken apart into a plain part, which is evaluated through the library, and a formula,
which SymPy differentiates. `locate_formulas_in_terms.py` finds which formula is in which term.
Written equations also settle some coefficients, as numbers or as formulas of the parameters.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
import sympy

from .._arrays import Floats
from .basis import Basis
from .equation_library import EquationLibrary
from .locate_formulas_in_terms import StandIn
from .parameters import Parameter
from .pointwise_functions import build_basis
from .text.compiled_formulas import make_symbols
from .text.symbolic_basis import Formulas
from .text_library_base import TextLibrary, list_text_libraries

# A formula's power in a term shows on any row where the term's plain part is finite and not zero.
# This many rows of the data are tried, and one more that is all positive.
POWER_PROBE_ROWS = 8


def read_formulas(
    library: Any, inputs: Floats, names: list[str], states: int, frozen: dict[str, float] | None
) -> tuple[Basis, dict[str, Parameter], Floats]:
    """Build the basis of a fitted `library` that holds text.

    `inputs` is finite data, (rows, variables), whose columns have those `names`. If the parameters
    are `frozen` at some values, the library is only a list of terms.

    Returns
    -------
    basis : the k terms.
    parameters : the guess and the bounds of each one that is to be fitted, by name.
    known : (d, k) the coefficients that the library's equations settle, and NaN for the others.
    """
    library = copy.deepcopy(library)
    members = list_text_libraries(library)
    parameters = _gather_parameters(members)
    if clash := [name for name in parameters if name in names]:
        raise ValueError(
            f"{clash[0]!r} names both a parameter and a column of the data. Rename one."
        )

    # From here on, the copy of the library computes only the plain part of each term.
    stand_ins = [StandIn(member) for member in members]

    def transform(rows: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(library.transform(rows))

    # No parameter can clash with these symbols, since their names have a space.
    columns = make_symbols(f"column {j}" for j in range(len(names)))
    formulas = _find_formula_of_each_term(stand_ins, transform, inputs, names, columns)
    basis = build_basis(transform, inputs, states)

    known: Floats = np.full(basis.own.shape, np.nan)
    factors: dict[tuple[int, int], sympy.Expr] = {}
    if frozen is None and isinstance(library, EquationLibrary):
        known, factors = _read_written_coefficients(library)
    if formulas or parameters:
        values = {
            sympy.Symbol(name): (frozen or {}).get(name, parameter.guess)
            for name, parameter in parameters.items()
        }
        basis = Formulas(basis, formulas, factors, columns, values)
    if frozen is None:
        _check_parameters(basis, parameters, known)
        return basis, parameters, known
    if isinstance(basis, Formulas):
        basis = basis.freeze_parameters()
    return basis, {}, known


def _gather_parameters(libraries: list[TextLibrary]) -> dict[str, Parameter]:
    """Return the parameters of all the `libraries`, which share those of the same name."""
    parameters: dict[str, Parameter] = {}
    for library in libraries:
        for name, parameter in library.declared().items():
            if parameters.setdefault(name, parameter) != parameter:
                raise ValueError(
                    f"The parameter {name!r} is declared twice, with different guesses or bounds. "
                    "Libraries share a parameter of one name: declare it alike in each, or rename "
                    "one."
                )
    return parameters


def _find_formula_of_each_term(
    stand_ins: list[StandIn],
    transform: Callable[[Floats], Floats],
    inputs: Floats,
    names: list[str],
    columns: tuple[sympy.Expr, ...],
) -> dict[int, sympy.Expr]:
    """Return the product of the formulas in each term that has any, by the index of the term.

    `transform` is that of the whole library, with the `stand_ins` in place. The products are
    written in `columns`, the symbols for the data's columns.
    """
    # On the row 0, 1, 2, ... each member sees the indices of the columns that it is given.
    transform(np.arange(len(names), dtype=float)[None])
    own_columns = [stand_in.find_columns(names) for stand_in in stand_ins]

    sample = inputs[:: math.ceil(len(inputs) / POWER_PROBE_ROWS)]
    probes = np.vstack([sample, np.sqrt(np.arange(2.0, len(names) + 2))])
    products: dict[int, sympy.Expr] = {}
    for stand_in, own in zip(stand_ins, own_columns, strict=True):
        renaming = {
            variable: columns[j] for variable, j in zip(stand_in.variables, own, strict=False)
        }
        for formula, powers in stand_in.find_powers(transform, probes):
            for k in np.flatnonzero(powers).tolist():
                products[k] = products.get(k, 1) * formula.xreplace(renaming) ** int(powers[k])
    return products


def _read_written_coefficients(
    library: EquationLibrary,
) -> tuple[Floats, dict[tuple[int, int], sympy.Expr]]:
    """Return what the equations say of the coefficients.

    Returns
    -------
    known : (d, k) those that are numbers, with NaN for the candidates of a ``...``. A candidate
        that is a multiple of a written term is held at zero. A formula also has zero here.
    factors : those that are formulas of the parameters, by (equation, term).
    """
    equations = library.written()
    terms = library.written_terms()
    column_of = dict(zip(terms, library.columns_, strict=True))
    multiples_of = dict(zip(terms, library.multiples_, strict=True))
    known = np.zeros((len(equations), library.n_output_features_))
    factors: dict[tuple[int, int], sympy.Expr] = {}
    for i, (factor_of, is_open) in enumerate(equations):
        if is_open:
            known[i, : library.n_candidates_] = np.nan
        for term, factor in factor_of.items():
            known[i, multiples_of[term]] = 0.0
            entry = (i, column_of[term])
            factors[entry] = factors.get(entry, 0) + factor
    for entry, factor in factors.items():
        known[entry] = 0.0 if factor.free_symbols else float(factor)
    return known, {entry: factor for entry, factor in factors.items() if factor.free_symbols}


def _check_parameters(basis: Basis, parameters: dict[str, Parameter], known: Floats) -> None:
    """Raise if a parameter has no effect, or a written coefficient is undefined at the guesses."""
    used = basis.used_parameters(np.ones_like(known))
    if not used.all():
        unused = list(parameters)[np.argmin(used)]
        raise ValueError(
            f"The parameter {unused!r} is in no formula, or cancels. Use it, or take it out."
        )
    _, coef = basis.at(np.append(np.nan_to_num(known), basis.parameters))
    is_undefined = ~np.isfinite(coef)
    if is_undefined.any():
        at_fault = [entries[is_undefined].any() for entries in basis.written]
        guesses = {name: parameters[name].guess for name in compress(parameters, at_fault)}
        raise ValueError(
            f"A coefficient is undefined at the guesses {guesses}. "
            "Guess values at which it is finite."
        )
