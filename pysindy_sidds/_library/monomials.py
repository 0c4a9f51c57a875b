"""Evaluate and differentiate polynomial terms exactly, and without taking any power.

This is the basis of PySINDy's `PolynomialLibrary`, and of any other library whose terms all turn
out to be monomials.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Floats, Ints
from .basis import AtPoint, Basis


class Monomials(Basis):
    """These terms are products of `powers`, (k, inputs), whose first inputs are the `states`.

    They are computed in a table that has a row for each monomial. Row 0 is the constant 1, and each
    later row is an earlier one times one input. The table also holds the lower monomials that the
    terms are built from, and those that their derivatives are multiples of.
    """

    def __init__(self, powers: Ints, states: int) -> None:
        self.powers = powers
        self.variables = powers > 0
        self.is_monomial = np.ones(len(powers), dtype=bool)
        self.is_formula = ~self.is_monomial
        self.degree = powers.sum(axis=1)
        self.own = (self.degree == 1) & (powers[:, :states].T == 1)

        unit = np.eye(powers.shape[1], dtype=int)
        row_of = {(0,) * powers.shape[1]: 0}
        # For each row of the table after the first: the earlier row, and the input it is times.
        self._recipe: list[tuple[int, int]] = []

        def find_or_add_row(power: Ints) -> int:
            if tuple(power) not in row_of:
                factor = int(np.flatnonzero(power)[0])
                parent = find_or_add_row(power - unit[factor])
                self._recipe.append((parent, factor))
                row_of[tuple(power)] = len(row_of)
            return row_of[tuple(power)]

        self._term_rows = np.array([find_or_add_row(power) for power in powers])
        # A column (term, state, row) says that the derivative of that term by that state is a
        # multiple of that row of the table.
        derivatives = [
            (term, state, find_or_add_row(powers[term] - unit[state]))
            for term, state in np.argwhere(powers[:, :states])
        ]
        self._derivatives: Ints = np.array(derivatives, dtype=int).reshape(-1, 3).T

    def values(self, inputs: Floats) -> Floats:
        """Return the terms at each point, (k, n)."""
        return self._build_table(inputs, self._term_rows.max() + 1)[self._term_rows]

    def rates(self, inputs: Floats, coef: Floats) -> Floats:
        """Return ``coef @ values``, building only the terms in use, since they are often few."""
        used = coef.any(axis=0)
        terms = np.ones((np.count_nonzero(used), inputs.shape[1]))
        for term, row in zip(terms, self._term_rows[used], strict=True):
            while row:
                row, factor = self._recipe[row - 1]
                term *= inputs[factor]
        return coef[:, used] @ terms

    def jacobian(self, inputs: Floats, coef: Floats) -> Floats:
        """Return the derivative of ``coef @ values`` by each state, (rows of coef, d, n).

        Each derivative is a weighted sum of the table's rows, so one matrix product gives them all.
        """
        is_used = coef[:, self._derivatives[0]].any(axis=0)
        term, state, row = self._derivatives[:, is_used]
        equations = len(coef)
        states = len(self.own)
        table_size = 1 + row.max(initial=0)
        weights = np.zeros((equations, states, table_size))
        np.add.at(weights.T, (row, state), (coef[:, term] * self.powers[term, state]).T)
        slopes = weights.reshape(-1, table_size) @ self._build_table(inputs, table_size)
        return slopes.reshape(equations, states, inputs.shape[1])

    def shift_origin(self, origin: Floats) -> Basis:
        """Return this same basis, whose terms are then monomials in the shifted inputs."""
        return self

    def _build_table(self, inputs: Floats, size: int) -> Floats:
        """Return the first rows of the table at each point, (size, n)."""
        table = np.empty((size, inputs.shape[1]))
        table[0] = 1.0
        for row, (parent, factor) in enumerate(self._recipe[: size - 1], start=1):
            np.multiply(table[parent], inputs[factor], out=table[row])
        return table


def make_monomial_evaluator(powers: Ints) -> AtPoint:
    """Return the function that gives the monomials with those `powers`, (terms, variables)."""
    # Each column lists the factors of one term, as indices into the point. The index -1 pads a
    # term of lower degree, and picks the 1 that is put after the point.
    highest_degree = powers.sum(axis=1).max(initial=1)
    factors = np.full((highest_degree, len(powers)), -1)
    for column, power in zip(factors.T, powers, strict=True):
        column[: power.sum()] = np.repeat(np.arange(len(power)), power)
    return lambda point: np.multiply.reduce(np.array([*point, 1.0])[factors])
