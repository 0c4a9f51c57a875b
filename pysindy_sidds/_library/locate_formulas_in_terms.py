"""Find which formulas are in which terms of a combined library, by putting constants in for them.

Each term of a combined library is a product of its members' terms. So with 1 in place of every
formula, the library gives the plain part of each term. With 2 in place of one formula, each term
grows by 2 to the power that the formula has in it. `find_formulas.py` thus needs to know nothing
of how PySINDy combined them.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import sympy

from .._arrays import Floats
from .text.compiled_formulas import make_symbols
from .text.split_into_terms import find_exponents
from .text_library_base import TextLibrary


class StandIn:
    """This takes over a library's `evaluator`, and gives a constant in place of each formula.

    Monomials are still computed, since they belong to the plain part. The library is changed in
    place, so it must be a copy.

    Attributes
    ----------
    variables : the symbols that the library's formulas are written in.
    """

    def __init__(self, library: TextLibrary) -> None:
        self.variables = make_symbols(library.variable_names())
        self._formulas = library.formulas()
        exponents = [find_exponents(formula, self.variables) for formula in self._formulas]
        self._non_monomials = [i for i, row in enumerate(exponents) if row is None]
        # Each formula is replaced by a constant times the variables to these exponents.
        width = len(self.variables)
        self._exponents = np.reshape([row or [0] * width for row in exponents], (-1, width))
        self._constants = np.ones(len(exponents))
        # The first row of each of the last two calls.
        self._seen: list[Floats] = []
        library.evaluator = lambda used=None: self  # type: ignore[method-assign]

    def __call__(self, rows: Floats) -> Floats:
        """Return what stands in for the formulas, (rows, formulas), at (rows, variables)."""
        self._seen = [*self._seen[-1:], rows[0]]
        return self._constants * np.prod(rows[:, None] ** self._exponents, axis=2)

    def find_columns(self, names: list[str]) -> list[int]:
        """Return which of the data's columns, with those `names`, each variable stands for.

        The whole library must just have been called on the row 0, 1, 2, ... The list is empty if it
        left this member out.
        """
        if not self._seen:
            return []
        if not np.array_equal(self._seen[0], self._seen[-1]):
            raise ValueError(
                "One FormulaLibrary is used on two sets of columns. Make a separate one for each."
            )
        columns: list[int] = self._seen[-1].astype(int).tolist()
        variable_names = [str(variable) for variable in self.variables]
        column_names = [names[j] for j in columns]
        for variable, column in zip(variable_names, column_names, strict=False):
            if variable != column and variable in column_names:
                raise ValueError(
                    f"The formulas' variables are {variable_names}, but the columns are "
                    f"{column_names}. They are matched in order, so put both in the same one."
                )
        return columns

    def find_powers(
        self, transform: Callable[[Floats], Floats], rows: Floats
    ) -> list[tuple[sympy.Expr, Floats]]:
        """Return each formula that is not a monomial, with its power in every term, (k,).

        `transform` is that of the whole library. Each term is judged on the first of the `rows` at
        which it is finite and not zero.
        """
        plain = transform(rows)
        usable_row = np.argmax(np.isfinite(plain) & (plain != 0), axis=0)
        terms = np.arange(plain.shape[1])
        found = []
        for i in self._non_monomials:
            self._constants[i] = 2.0
            with np.errstate(all="ignore"):
                doublings = np.log2(transform(rows) / plain)[usable_row, terms]
            self._constants[i] = 1.0
            found.append((self._formulas[i], np.rint(np.nan_to_num(doublings))))
        return found
