"""Evaluate SymPy expressions on arrays, with no generated source code."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

from ..._arrays import Floats


class Program:
    """A list of NumPy calls that gives the `outputs`. A part that several share is computed once."""

    def __init__(self, outputs: Sequence[sympy.Expr], symbols: Sequence[sympy.Symbol]) -> None:
        self._slot: dict[sympy.Expr, int] = {symbol: i for i, symbol in enumerate(symbols)}
        self._inputs = len(symbols)
        self._steps: list[tuple[Callable[..., Any], list[int]]] = []
        self._outputs = [self._locate(output) for output in outputs]

    def __call__(self, values: Sequence[Any], size: int) -> Floats:
        """(outputs, size), from a number or an array of that `size` for each symbol."""
        slots, result = list(values), np.empty((len(self._outputs), size))
        with np.errstate(all="ignore"):
            for function, operands in self._steps:
                slots.append(function(*[slots[i] for i in operands]))
        for row, i in zip(result, self._outputs, strict=True):
            row[:] = slots[i]
        return result

    def _locate(self, expression: sympy.Expr) -> int:
        if expression not in self._slot:
            operands = [self._locate(argument) for argument in expression.args]
            if expression.is_Number:
                number = np.float64(float(expression))
                slot = self._add(lambda: number, [])
            elif expression.is_Add or expression.is_Mul:
                slot, combine = operands[0], operator.add if expression.is_Add else operator.mul
                for operand in operands[1:]:
                    slot = self._add(combine, [slot, operand])
            else:
                slot = self._add(
                    operator.pow if expression.is_Pow else expression.numeric, operands
                )
            self._slot[expression] = slot
        return self._slot[expression]

    def _add(self, function: Callable[..., Any], operands: list[int]) -> int:
        self._steps.append((function, operands))
        return self._inputs + len(self._steps) - 1
