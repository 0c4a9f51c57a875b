"""Find the formulas in a library, however PySINDy has combined it, and make the solver's basis from them.

Each column of a combined library is a product of its members' columns. So with 1 in place of every formula it gives
the plain part of each column, and with 2 in place of one, that formula's power in each.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
import sympy

from .._arrays import Floats
from .basis import Basis, build_basis
from .equation_library import EquationLibrary
from .formula_library import TextLibrary, list_text_libraries
from .parameters import Parameter
from .text.split_into_terms import exponents
from .text.symbolic_basis import Formulas, symbols


def read_formulas(
    library: Any, inputs: Floats, names: list[str], states: int, frozen: dict[str, float] | None
) -> tuple[Basis, dict[str, Parameter], Floats]:
    """The basis of a fitted `library`, its parameters, and the coefficients that it settles, as on a `Library`.

    If the parameters are `frozen` at some values, it is only a list of terms.
    """
    library = copy.deepcopy(library)
    parts, columns = (
        list_text_libraries(library),
        tuple(sympy.Symbol(f"column {j}") for j in range(len(names))),
    )
    parameters, stand_ins = _parameters(parts), [_StandIn(part) for part in parts]

    if clash := [name for name in parameters if name in names]:
        raise ValueError(
            f"{clash[0]!r} names both a parameter and a column of the data. Rename one."
        )

    def plain(rows: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(library.transform(rows))

    plain(np.arange(len(names), dtype=float)[None])
    seen = [stand_in.columns(names) for stand_in in stand_ins]
    formulas: dict[int, sympy.Expr] = {}
    probes = np.vstack([inputs[:: -(-len(inputs) // 8)], np.sqrt(np.arange(2.0, len(names) + 2))])
    for stand_in, own in zip(stand_ins, seen, strict=True):
        renaming = {
            variable: columns[j] for variable, j in zip(stand_in.variables, own, strict=False)
        }
        for formula, powers in stand_in.powers(lambda: plain(probes)):
            for k in np.flatnonzero(powers).tolist():
                formulas[k] = formulas.get(k, 1) * formula.xreplace(renaming) ** int(powers[k])

    basis = build_basis(plain, inputs, states)
    known: Floats = np.full(basis.own.shape, np.nan)
    factors: dict[tuple[int, int], sympy.Expr] = {}
    if frozen is None and isinstance(library, EquationLibrary):
        known, factors = _coefficients(library)
    values = {
        name: (frozen or {}).get(name, parameter.guess) for name, parameter in parameters.items()
    }
    if formulas or parameters:
        basis = Formulas(
            basis,
            formulas,
            factors,
            columns,
            dict(zip(symbols(values), values.values(), strict=True)),
        )
    if frozen is not None:
        return basis.frozen() if isinstance(basis, Formulas) else basis, {}, known
    used = basis.used_parameters(np.ones_like(known))
    if not used.all():
        unused = list(parameters)[np.argmin(used)]
        raise ValueError(
            f"The parameter {unused!r} is in no formula, or cancels. Use it, or take it out."
        )
    coef = basis.at(np.append(np.nan_to_num(known), basis.parameters))[1]
    if not np.isfinite(coef).all():
        at_fault = [own[~np.isfinite(coef)].any() for own in basis.written]
        guesses = {name: parameters[name].guess for name in compress(parameters, at_fault)}
        raise ValueError(
            f"A coefficient is undefined at the guesses {guesses}. Guess values at which it is finite."
        )
    return basis, parameters, known


class _StandIn:
    """Takes over a library's `evaluator`. It computes the monomials, and gives a constant for each other formula."""

    def __init__(self, library: TextLibrary) -> None:
        self.variables, self._formulas = symbols(library.variable_names()), library.formulas()
        powers = [exponents(formula, self.variables) for formula in self._formulas]
        self._others = [i for i, row in enumerate(powers) if row is None]
        self._powers = np.reshape(
            [row or [0] * len(self.variables) for row in powers], (-1, len(self.variables))
        )
        self._constants = np.ones(len(powers))
        self._seen: list[Floats] = []
        library.evaluator = lambda used=None: self  # type: ignore[method-assign]

    def __call__(self, rows: Floats) -> Floats:
        self._seen = [*self._seen[-1:], rows[0]]
        return self._constants * np.prod(rows[:, None] ** self._powers, axis=2)

    def columns(self, names: list[str]) -> list[int]:
        """Which column each variable is, after a call on the row 0, 1, 2, ... Empty if the library is left out."""
        columns = self._seen[-1].astype(int).tolist() if self._seen else []
        if not np.array_equal(self._seen[:1], self._seen[-1:]):
            raise ValueError(
                "One FormulaLibrary is used on two sets of columns. Make a separate one for each."
            )
        for variable, column in zip(map(str, self.variables), columns, strict=False):
            if variable != names[column] and variable in [names[j] for j in columns]:
                raise ValueError(
                    f"The formulas' variables are {[*map(str, self.variables)]}, but the columns are "
                    f"{[names[j] for j in columns]}. They are matched in order, so put both in the same one."
                )
        return columns

    def powers(self, transform: Callable[[], Floats]) -> list[tuple[sympy.Expr, Floats]]:
        """Each formula that is not a monomial, with its power in every column of the whole library."""
        result, base = [], transform()
        usable = np.argmax(np.isfinite(base) & (base != 0), axis=0), np.arange(base.shape[1])
        for i in self._others:
            self._constants[i] = 2.0
            with np.errstate(all="ignore"):
                result.append(
                    (self._formulas[i], np.rint(np.nan_to_num(np.log2(transform() / base)[usable])))
                )
            self._constants[i] = 1.0
        return result


def _parameters(libraries: list[TextLibrary]) -> dict[str, Parameter]:
    parameters: dict[str, Parameter] = {}
    for library in libraries:
        for name, parameter in library.declared().items():
            if parameters.setdefault(name, parameter) != parameter:
                raise ValueError(
                    f"The parameter {name!r} is declared twice, with different guesses or bounds. Libraries share a "
                    "parameter of one name: declare it alike in each, or rename one."
                )
    return parameters


def _coefficients(library: EquationLibrary) -> tuple[Floats, dict[tuple[int, int], sympy.Expr]]:
    """The coefficients that are numbers, with NaN for the candidates; and those that are formulas."""
    written, column = (
        library.written(),
        dict(zip(library.written_terms(), library.columns_, strict=True)),
    )
    multiples = dict(zip(column, library.multiples_, strict=True))
    known = np.zeros((len(written), library.n_output_features_))
    factors: dict[tuple[int, int], sympy.Expr] = {}
    for i, (terms, is_open) in enumerate(written):
        known[i, : library.n_candidates_ * is_open] = np.nan
        for term, factor in terms.items():
            known[i, multiples[term]] = 0.0
            factors[i, column[term]] = factors.get((i, column[term]), 0) + factor
    for entry, factor in factors.items():
        known[entry] = 0.0 if factor.free_symbols else float(factor)
    return known, {entry: factor for entry, factor in factors.items() if factor.free_symbols}
