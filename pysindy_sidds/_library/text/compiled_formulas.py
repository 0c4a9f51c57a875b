"""Prepare a list of formulas for evaluation on arrays, together with their derivatives.

This joins `round_corners.py` to `evaluate.py`. The libraries evaluate their own terms through
`make_evaluator`, and the solver's `Formulas` basis also takes the derivatives.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy

from ..._arrays import Floats, Mask
from .evaluate import Program
from .round_corners import Widths, round_and_extend

Expressions = tuple[sympy.Expr, ...]

# A library asks for its compiled formulas at every `transform`, so this many lists are kept.
CACHED_COMPILATIONS = 128


class CompiledFormulas:
    """These are formulas of `inputs` and `parameters`, with their corners and edges rounded off.

    Each corner and edge has a symbol for its width. So every program here takes the values of the
    inputs, then of the parameters, and then of the widths.

    Attributes
    ----------
    values : the program that computes the formulas.
    reads : (inputs + parameters, formulas) which formulas hold each of those symbols.
    rounds : (widths, formulas) which formulas hold each corner or edge.
    is_edge : (widths,) which widths belong to the edge of a domain, rather than to a corner.
    """

    def __init__(self, formulas: Expressions, inputs: Expressions, parameters: Expressions) -> None:
        self._widths: Widths = {}
        self._formulas = [round_and_extend(formula, self._widths) for formula in formulas]
        self._symbols = [*inputs, *parameters, *self._widths.values()]
        self._slopes: dict[int, Program] = {}
        self.values = Program(self._formulas, self._symbols)
        self.reads = self._find_holders([*inputs, *parameters])
        self.rounds = self._find_holders(list(self._widths.values()))
        self.is_edge = np.array([is_edge for is_edge, _ in self._widths], dtype=bool)

    @cached_property
    def arguments(self) -> Program:
        """This program computes the argument of each corner and edge, which is zero on it."""
        return Program([argument for _, argument in self._widths], self._symbols)

    def differentiate(self, symbol: int, values: Sequence[Any], size: int) -> Floats:
        """Return the derivative by one symbol of the formulas that read it, (those, size).

        `symbol` is an index into `values`. The derivative is taken as zero where it is undefined.
        SymPy works it out the first time that it is needed.
        """
        if symbol not in self._slopes:
            formulas = [self._formulas[i] for i in np.flatnonzero(self.reads[symbol])]
            derivatives = [formula.diff(self._symbols[symbol]) for formula in formulas]
            self._slopes[symbol] = Program(derivatives, self._symbols)
        slopes = self._slopes[symbol](values, size)
        if np.isfinite(slopes.sum()):
            return slopes
        return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)

    def _find_holders(self, symbols: Sequence[sympy.Symbol]) -> Mask:
        """Mark, as (symbols, formulas), which formulas hold each of the `symbols`."""
        held = [formula.free_symbols for formula in self._formulas]
        holds = [[symbol in own for own in held] for symbol in symbols]
        return np.array(holds, dtype=bool).reshape(len(symbols), len(held))


compile_formulas = lru_cache(maxsize=CACHED_COMPILATIONS)(CompiledFormulas)


def make_evaluator(
    formulas: Expressions, variables: list[str], parameters: Mapping[str, float]
) -> Callable[[Floats], Floats]:
    """Return the function from (rows, variables) to (rows, formulas), with nothing rounded off."""
    compiled = compile_formulas(formulas, make_symbols(variables), make_symbols(parameters))
    widths = np.zeros(len(compiled.is_edge))
    constants = np.append(list(parameters.values()), widths)
    return lambda rows: compiled.values([*rows.T, *constants], len(rows)).T


def make_symbols(names: Iterable[str]) -> Expressions:
    """Return a SymPy symbol for each name."""
    return tuple(map(sympy.Symbol, names))
