"""Define the basis whose terms and coefficients may be typed formulas, with parameters.

`find_formulas.py` builds it. The derivatives of the formulas are exact, since SymPy gives them.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from ..._arrays import Floats, Ints, Mask
from ..basis import Basis
from .compiled_formulas import Expressions, compile_formulas

# The size of a corner's argument is this quantile of its magnitude, so that a few wild values do
# not widen the corner.
SIZE_QUANTILE = 0.9


class Formulas(Basis):
    """These are the terms of a `plain` basis, some of them times a formula.

    Parameters
    ----------
    plain : the part of each term that is no formula. It is 1 for a formula that stands alone.
    formulas : the formula that multiplies a term, by the index of that term.
    factors : the written coefficients, each a formula of the parameters, by (equation, term).
    inputs : the symbols for the states and the controls.
    parameters : the value of each parameter, by its symbol.
    """

    def __init__(
        self,
        plain: Basis,
        formulas: Mapping[int, sympy.Expr],
        factors: Mapping[tuple[int, int], sympy.Expr],
        inputs: Expressions,
        parameters: Mapping[sympy.Symbol, float],
    ) -> None:
        self._plain = plain
        self._formulas = compile_formulas(tuple(formulas.values()), inputs, tuple(parameters))
        self._factors = compile_formulas(tuple(factors.values()), (), tuple(parameters))
        # These say which term each formula is in, and where in `coef` each factor goes.
        self._columns = np.array(list(formulas), dtype=int)
        self._entries = tuple(np.array(list(factors), dtype=int).reshape(-1, 2).T)
        self._has_plain_part = plain.degree[self._columns] > 0
        self._widths = np.zeros(len(self._formulas.is_edge))
        self._frozen_parameters = np.empty(0)

        terms = len(plain.degree)
        reads_inputs = self._formulas.reads[: len(inputs)]
        self.is_formula = np.isin(np.arange(terms), self._columns)
        self.is_monomial = plain.is_monomial & ~self.is_formula
        self.own = plain.own & ~self.is_formula
        self.powers = np.where(self.is_monomial[:, None], plain.powers, 0)
        self.variables = plain.variables.copy()
        self.variables[self._columns] |= reads_inputs.T
        # Like any function that is not a monomial, a formula counts one more than its inputs.
        self.degree = plain.degree.copy()
        self.degree[self._columns] += 1 + reads_inputs.sum(axis=0)

        self.parameters = np.array(list(parameters.values()), dtype=float)
        self.reads = np.zeros((len(parameters), terms), dtype=bool)
        self.reads[:, self._columns] = self._formulas.reads[len(inputs) :]
        self.written = np.zeros((len(parameters), *plain.own.shape), dtype=bool)
        self.written[:, self._entries[0], self._entries[1]] = self._factors.reads

    def freeze_parameters(self) -> Formulas:
        """Return the basis with no parameters to fit: each stays at its present value.

        The basis must have no written coefficient.
        """
        return self._replace(
            _frozen_parameters=self.parameters,
            _factors=compile_formulas((), (), ()),
            parameters=self.parameters[:0],
            reads=self.reads[:0],
            written=self.written[:0],
        )

    def at(self, unknowns: Floats) -> tuple[Basis, Floats]:
        """Return the basis at the parameters among the `unknowns`, and all the coefficients."""
        basis = self._replace(parameters=self.layout.get_parameters(unknowns))
        coef = self.layout.get_coef(unknowns).copy()
        coef[self._entries] = self._factors.values(basis._list_factor_arguments(), size=1)[:, 0]
        return basis, coef

    def with_parameters(self, parameters: Floats) -> Basis:
        """Return the basis whose `values` use other `parameters` at each point, (q, n)."""
        return self._replace(parameters=parameters)

    def written_slopes(self) -> Floats:
        """Differentiate the coefficients that are typed as formulas, the `_factors`.

        The result is (parameters, equations, terms). A coefficient is constant in time, so it is
        evaluated at one point.
        """
        slopes = np.zeros(self.written.shape)
        arguments = self._list_factor_arguments()
        equations, terms = self._entries
        for parameter, uses_it in enumerate(self._factors.reads):
            slope = self._factors.differentiate(parameter, arguments, size=1)[:, 0]
            slopes[parameter, equations[uses_it], terms[uses_it]] = slope
        return slopes

    def values(self, inputs: Floats) -> Floats:
        """Return the terms at each point, (k, n)."""
        values = self._plain.values(inputs)
        values[self._columns] *= self._evaluate_formulas(inputs)
        return values

    def jacobian(self, inputs: Floats, coef: Floats) -> Floats:
        """Return the derivative of ``coef @ values`` by each state, (rows of coef, d, n).

        The terms without a formula come first. By the product rule, the others add the derivative
        of the formula times the plain part, and the formula times the derivative of the plain part.
        """
        result = self._plain.jacobian(inputs, coef * ~self.is_formula)
        states = np.arange(len(self.own))
        result += self._differentiate_formulas(inputs, coef, states).transpose(1, 0, 2)
        is_product = self._has_plain_part & coef[:, self._columns].any(axis=0)
        if is_product.any():
            columns = self._columns[is_product]
            formulas = self._evaluate_formulas(inputs)[is_product]
            plain_slopes = self._plain.jacobian(inputs, np.eye(len(self.degree))[columns])
            result += np.einsum("rk,kn,kcn->rcn", coef[:, columns], formulas, plain_slopes)
        return result

    def sensitivities(self, inputs: Floats, coef: Floats) -> Floats:
        """Return the derivative of `rates` by each parameter, (q, d, n).

        A parameter acts through the terms' formulas, and through the written coefficients.
        """
        parameters = len(inputs) + np.arange(len(self.parameters))
        result = self._differentiate_formulas(inputs, coef, parameters)
        is_written = self.written.any(axis=(0, 1))
        if is_written.any():
            result += self.written_slopes()[:, :, is_written] @ self.values(inputs)[is_written]
        return result

    def round_corners(self, inputs: Floats, share: float) -> Basis:
        """Return the basis with each corner rounded over that `share` of its argument's size.

        An edge is exact beyond its width, so it can be far narrower: it has the share squared.
        """
        if not len(self._widths):
            return self
        arguments = self._evaluate_corner_arguments(inputs)
        magnitudes = np.abs(np.nan_to_num(arguments, posinf=0.0, neginf=0.0))
        sizes = np.quantile(magnitudes, SIZE_QUANTILE, axis=1)
        sizes = np.where(sizes > 0, sizes, magnitudes.max(axis=1))
        exponents = np.where(self._formulas.is_edge, 2, 1)
        return self._replace(_widths=sizes * share**exponents)

    def outside(self, inputs: Floats) -> Mask:
        """Mark, as (k, n), where a root, power or logarithm in a term has a negative argument."""
        outside = super().outside(inputs)
        is_negative = self._evaluate_corner_arguments(inputs) < 0
        is_past_edge = self._formulas.is_edge[:, None] & is_negative
        outside[self._columns] = self._formulas.rounds.T @ is_past_edge
        return outside

    def _replace(self, **changes: Any) -> Formulas:
        """Return a shallow copy with those attributes changed."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def _list_formula_arguments(self, inputs: Floats) -> list[Any]:
        """List the value of each symbol of the terms' formulas, in their programs' order."""
        return [*inputs, *self.parameters, *self._frozen_parameters, *self._widths]

    def _list_factor_arguments(self) -> list[Any]:
        """List the value of each symbol of the written coefficients, which are never rounded."""
        return [*self.parameters, *np.zeros(len(self._factors.is_edge))]

    def _evaluate_formulas(self, inputs: Floats) -> Floats:
        """Return the terms' formulas at each point, (formulas, n)."""
        return self._formulas.values(self._list_formula_arguments(inputs), inputs.shape[1])

    def _evaluate_corner_arguments(self, inputs: Floats) -> Floats:
        """Return the argument of each corner and edge at each point, (widths, n)."""
        return self._formulas.arguments(self._list_formula_arguments(inputs), inputs.shape[1])

    def _differentiate_formulas(self, inputs: Floats, coef: Floats, symbols: Ints) -> Floats:
        """Differentiate `rates` through the terms' formulas alone, as (symbols, rows of coef, n).

        The `symbols` are indices into the inputs followed by the parameters.
        """
        points = inputs.shape[1]
        arguments = self._list_formula_arguments(inputs)
        plain = np.nan_to_num(self._plain.values(inputs)) if self._has_plain_part.any() else None
        result = np.zeros((len(symbols), len(coef), points))
        for i, symbol in enumerate(symbols):
            columns = self._columns[self._formulas.reads[symbol]]
            if len(columns):
                slopes = self._formulas.differentiate(symbol, arguments, points)
                if plain is not None:
                    slopes = slopes * plain[columns]
                result[i] = coef[:, columns] @ slopes
        return result
