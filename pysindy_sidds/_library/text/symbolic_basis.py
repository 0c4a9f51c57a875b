"""A basis whose terms and coefficients may be formulas, with parameters. SymPy gives the derivatives."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy

from ..._arrays import Floats, Ints, Mask
from ..basis import Basis
from .evaluate import Program
from .round_corners import with_widths

Expressions = tuple[sympy.Expr, ...]


class Compiled:
    """Formulas of the `inputs` and `parameters`, with their corners and edges rounded off by a width each."""

    def __init__(self, formulas: Expressions, inputs: Expressions, parameters: Expressions) -> None:
        self._widths: dict[tuple[bool, sympy.Expr], sympy.Symbol] = {}
        self._formulas = [with_widths(formula, self._widths) for formula in formulas]
        self._symbols = [*inputs, *parameters, *self._widths.values()]
        self._slopes: dict[int, Program] = {}
        self.values = Program(self._formulas, self._symbols)
        self.reads = self._holding([*inputs, *parameters])
        """(inputs + parameters, formulas)."""
        self.rounds = self._holding(list(self._widths.values()))
        """(widths, formulas)."""
        self.is_edge = np.array([is_edge for is_edge, _ in self._widths], dtype=bool)

    def _holding(self, wanted: Sequence[sympy.Symbol]) -> Mask:
        held = [formula.free_symbols for formula in self._formulas]
        return np.array([[s in own for own in held] for s in wanted], dtype=bool).reshape(
            len(wanted), len(held)
        )

    @cached_property
    def arguments(self) -> Program:
        """That of each corner and edge."""
        return Program([argument for _, argument in self._widths], self._symbols)

    def slopes(self, symbol: int, values: Sequence[Any], size: int) -> Floats:
        """The derivative by that symbol of the formulas that read it. It is zero where it is undefined."""
        if symbol not in self._slopes:
            formulas = [self._formulas[i] for i in np.flatnonzero(self.reads[symbol])]
            self._slopes[symbol] = Program(
                [f.diff(self._symbols[symbol]) for f in formulas], self._symbols
            )
        slopes = self._slopes[symbol](values, size)
        return (
            slopes if np.isfinite(slopes.sum()) else np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
        )


compiled = lru_cache(maxsize=128)(Compiled)


def make_evaluator(
    formulas: Expressions, variables: list[str], parameters: Mapping[str, float]
) -> Callable[[Floats], Floats]:
    """The function from (rows, variables) to (rows, formulas), with nothing rounded off."""
    program = compiled(formulas, symbols(variables), symbols(parameters))
    constants = np.append(list(parameters.values()), np.zeros(len(program.is_edge)))
    return lambda rows: program.values([*rows.T, *constants], len(rows)).T


def symbols(names: Iterable[str]) -> Expressions:
    return tuple(map(sympy.Symbol, names))


class Formulas(Basis):
    """The terms of a `plain` basis, some of them times a formula. A written coefficient is a formula of parameters."""

    def __init__(
        self,
        plain: Basis,
        formulas: Mapping[int, sympy.Expr],
        factors: Mapping[tuple[int, int], sympy.Expr],
        inputs: Expressions,
        parameters: Mapping[sympy.Symbol, float],
    ) -> None:
        self._plain, self._columns = plain, np.array(list(formulas), dtype=int)
        self._terms = compiled(tuple(formulas.values()), inputs, tuple(parameters))
        self._factors = compiled(tuple(factors.values()), (), tuple(parameters))
        self._entries = tuple(np.array(list(factors), dtype=int).reshape(-1, 2).T)
        self._widths = np.zeros(len(self._terms.is_edge))
        self._frozen = np.empty(0)
        self.is_formula = np.isin(np.arange(len(plain.degree)), self._columns)
        self._is_product = plain.degree[self._columns] > 0

        self.parameters = np.array(list(parameters.values()), dtype=float)
        self.reads = np.zeros((len(parameters), len(plain.degree)), dtype=bool)
        self.reads[:, self._columns] = self._terms.reads[len(inputs) :]
        self.written = np.zeros((len(parameters), *plain.own.shape), dtype=bool)
        self.written[:, self._entries[0], self._entries[1]] = self._factors.reads
        self.is_monomial, self.own = (
            plain.is_monomial & ~self.is_formula,
            plain.own & ~self.is_formula,
        )
        self.powers = plain.powers * self.is_monomial[:, None]
        self.variables = plain.variables.copy()
        self.variables[self._columns] |= self._terms.reads[: len(inputs)].T
        # As for any function that is not a monomial.
        self.degree = plain.degree.copy()
        self.degree[self._columns] += 1 + self._terms.reads[: len(inputs)].sum(axis=0)

    def _with(self, **changes: Any) -> Formulas:
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def frozen(self) -> Formulas:
        """The basis without parameters: each stays at its value. It must have no written coefficient."""
        empty = {name: getattr(self, name)[:0] for name in ("parameters", "reads", "written")}
        return self._with(_frozen=self.parameters, _factors=compiled((), (), ()), **empty)

    def _symbols(self, inputs: Floats) -> tuple[list[Any], int]:
        return [*inputs, *self.parameters, *self._frozen, *self._widths], inputs.shape[1]

    @property
    def _constants(self) -> tuple[list[Any], int]:
        return [*self.parameters, *np.zeros(len(self._factors.is_edge))], 1

    def at(self, unknowns: Floats) -> tuple[Basis, Floats]:
        basis = self._with(parameters=self.layout.get_parameters(unknowns))
        coef = self.layout.get_coef(unknowns).copy()
        coef[self._entries] = self._factors.values(*basis._constants)[:, 0]
        return basis, coef

    def written_slopes(self) -> Floats:
        slopes = np.zeros(self.written.shape)
        for p, reads in enumerate(self._factors.reads):
            slopes[p][tuple(index[reads] for index in self._entries)] = self._factors.slopes(
                p, *self._constants
            )[:, 0]
        return slopes

    def values(self, inputs: Floats) -> Floats:
        values = self._plain.values(inputs)
        values[self._columns] *= self._terms.values(*self._symbols(inputs))
        return values

    def jacobian(self, inputs: Floats, coef: Floats) -> Floats:
        result = self._plain.jacobian(inputs, coef * ~self.is_formula)
        result += self._through_formulas(inputs, coef, np.arange(len(self.own))).transpose(1, 0, 2)
        products = self._is_product & coef[:, self._columns].any(axis=0)
        if products.any():
            columns, formulas = (
                self._columns[products],
                self._terms.values(*self._symbols(inputs))[products],
            )
            slopes = self._plain.jacobian(inputs, np.eye(len(self.degree))[columns])
            result += np.einsum("rk,kn,kcn->rcn", coef[:, columns], formulas, slopes)
        return result

    def sensitivities(self, inputs: Floats, coef: Floats) -> Floats:
        result = self._through_formulas(inputs, coef, len(inputs) + np.arange(len(self.parameters)))
        used = self.written.any(axis=(0, 1))
        if used.any():
            result += self.written_slopes()[:, :, used] @ self.values(inputs)[used]
        return result

    def _through_formulas(self, inputs: Floats, coef: Floats, by: Ints) -> Floats:
        """(by, rows of coef, n) the derivative of `rates` by those symbols, through the terms' formulas alone."""
        result, values = np.zeros((len(by), len(coef), inputs.shape[1])), self._symbols(inputs)
        plain = np.nan_to_num(self._plain.values(inputs)) if self._is_product.any() else None
        for slope, symbol in zip(result, by, strict=True):
            columns = self._columns[self._terms.reads[symbol]]
            if len(columns):
                slopes = self._terms.slopes(symbol, *values)
                slope[:] = coef[:, columns] @ (slopes if plain is None else slopes * plain[columns])
        return result

    def round_corners(self, inputs: Floats, share: float) -> Basis:
        """An edge is exact beyond its width, so it can be far narrower than a corner: it has the share squared."""
        if not len(self._widths):
            return self
        arguments = np.abs(
            np.nan_to_num(self._terms.arguments(*self._symbols(inputs)), posinf=0.0, neginf=0.0)
        )
        sizes = np.quantile(arguments, 0.9, axis=1)
        sizes = np.where(sizes > 0, sizes, arguments.max(axis=1))
        return self._with(_widths=sizes * share ** (1 + self._terms.is_edge))

    def outside(self, inputs: Floats) -> Mask:
        outside = super().outside(inputs)
        beyond = self._terms.is_edge[:, None] & (self._terms.arguments(*self._symbols(inputs)) < 0)
        outside[self._columns] = self._terms.rounds.T @ beyond
        return outside
