"""Evaluate SymPy expressions on arrays, with no generated source code.

SymPy's `lambdify` writes Python and executes it. A `Program` does the same job with a list of
calls, so nothing that a user typed is ever run as code.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

from ..._arrays import Floats


class Program:
    """A program is a list of NumPy calls that computes the `outputs` from the `symbols`.

    It works on a list of slots. The first hold the values of the symbols, and each step appends the
    result of one call on earlier slots. A part that several outputs share is computed once.
    """

    def __init__(self, outputs: Sequence[sympy.Expr], symbols: Sequence[sympy.Symbol]) -> None:
        self._slot_of: dict[sympy.Expr, int] = {symbol: i for i, symbol in enumerate(symbols)}
        self._symbol_count = len(symbols)
        self._steps: list[tuple[Callable[..., Any], list[int]]] = []
        self._output_slots = [self._compile(output) for output in outputs]

    def __call__(self, values: Sequence[Any], size: int) -> Floats:
        """Return the outputs, (outputs, size), given a number or an array (size,) per symbol."""
        slots = list(values)
        result = np.empty((len(self._output_slots), size))
        with np.errstate(all="ignore"):
            for function, operands in self._steps:
                slots.append(function(*[slots[i] for i in operands]))
        for row, i in zip(result, self._output_slots, strict=True):
            row[:] = slots[i]
        return result

    def _compile(self, expression: sympy.Expr) -> int:
        """Add the steps that an expression still needs, and return the slot of its value."""
        if expression in self._slot_of:
            return self._slot_of[expression]
        operands = [self._compile(argument) for argument in expression.args]
        if expression.is_Number:
            number = np.float64(float(expression))
            slot = self._add_step(lambda: number, [])
        elif expression.is_Add or expression.is_Mul:
            combine = operator.add if expression.is_Add else operator.mul
            slot = operands[0]
            for operand in operands[1:]:
                slot = self._add_step(combine, [slot, operand])
        elif expression.is_Pow:
            slot = self._add_step(operator.pow, operands)
        else:  # It is a function from `define_function`, which carries its NumPy form.
            slot = self._add_step(expression.numeric, operands)
        self._slot_of[expression] = slot
        return slot

    def _add_step(self, function: Callable[..., Any], operands: list[int]) -> int:
        """Add a call of `function` on those slots, and return the slot of its result."""
        self._steps.append((function, operands))
        return self._symbol_count + len(self._steps) - 1
