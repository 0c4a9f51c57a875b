"""Read arithmetic into a SymPy expression, by walking Python's syntax tree.

The text is never evaluated as code: each kind of node that is allowed is translated here, and any
other is refused. All typed terms and equations enter through `parse`.
"""

from __future__ import annotations

import ast
import unicodedata
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ..._suggest_name import suggest_name
from .allowed_functions import FUNCTIONS, maximum, minimum, power
from .source_text import DEEPEST_NESTING, SourceText

# The libraries parse their text at every use, so this many results are kept.
CACHED_TEXTS = 1024
# A whole power may be this high, nested ones multiplied, since SymPy works out its numbers exactly.
HIGHEST_POWER = 100
# A number up to this size can still be squared and weighed without overflow.
LARGEST_NUMBER = 1e100
# A whole number below this stays exact. A larger one becomes a float, whose digits cannot grow.
LARGEST_INTEGER = 1e6

# The operands of a sum or a product, each with the operator before it. The first has None.
Chain = list[tuple[type | None, ast.expr]]


@lru_cache(maxsize=CACHED_TEXTS)
def parse(
    text: str, names: tuple[str, ...], where: str, allow_dots: bool = False
) -> tuple[sympy.Expr, bool]:
    """Return `text` as an expression in the declared `names`, and whether it had ``...``.

    With `allow_dots`, ``...`` may be a term of the outermost sum, and is left out of the
    expression. `where` names the text in messages.
    """
    return _Parser(text, names, where).read(allow_dots)


class _Parser:
    """This translates the syntax tree of one text, from the top down.

    In its methods, `depth` counts the levels of nesting so far, and `node` is also where a message
    points.
    """

    def __init__(self, text: str, names: tuple[str, ...], where: str) -> None:
        self._source = SourceText(text, where)
        # Python normalizes names, and reads the micro sign as the Greek letter, for example. This
        # leads back to the spelling that was declared.
        self._names = {unicodedata.normalize("NFKC", name): name for name in names}

    def read(self, allow_dots: bool) -> tuple[sympy.Expr, bool]:
        """Return the whole expression, and whether ``...`` was left out of it."""
        terms = _flatten_chain(self._source.build_tree(), (ast.Add, ast.Sub))
        written = [(op, node) for op, node in terms if not (allow_dots and _is_dots(node))]
        _, first_node = terms[0]
        expression = self._check_numbers(self._read_sum(written, depth=0), first_node)
        return expression, len(written) < len(terms)

    def _read_node(self, node: ast.expr, depth: int) -> sympy.Expr:
        """Translate any node, or refuse it if it is not arithmetic."""
        if depth > DEEPEST_NESTING:
            raise self._source.make_error(f"is nested more than {DEEPEST_NESTING} deep", node)
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as value):
                return self._read_number(value, node)
            case ast.Constant() if _is_dots(node):
                problem = (
                    "has ..., which can only be a whole term of an equation, as in '-k*x + ...'"
                )
                raise self._source.make_error(problem, node)
            case ast.Name(id=name):
                return self._read_name(name, node)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                sign = -1 if isinstance(node.op, ast.USub) else 1
                return self._read_node(node.operand, depth) * sign
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = _flatten_chain(node, (ast.Add, ast.Sub))
                return self._check_numbers(self._read_sum(terms, depth), node)
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                factors = _flatten_chain(node, (ast.Mult, ast.Div))
                return self._check_numbers(self._read_product(factors, depth), node)
            case ast.BinOp(op=ast.Pow()):
                return self._read_power(node, depth)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._read_call(name, node, depth)
        raise self._source.make_grammar_error("is not arithmetic.", node)

    def _read_sum(self, terms: Chain, depth: int) -> sympy.Expr:
        """Translate a chain of additions and subtractions."""
        values = []
        for op, node in terms:
            sign = -1 if op is ast.Sub else 1
            values.append(self._read_node(node, depth) * sign)
        return sympy.Add(*values)

    def _read_product(self, factors: Chain, depth: int) -> sympy.Expr:
        """Translate a chain of multiplications and divisions."""
        values = []
        for op, node in factors:
            value = self._read_node(node, depth)
            if op is ast.Div and value.is_Number and not value:
                raise self._source.make_error("divides by zero", node)
            values.append(1 / value if op is ast.Div else value)
        return sympy.Mul(*values)

    def _read_power(self, node: ast.BinOp, depth: int) -> sympy.Expr:
        """Translate a power: a whole one as SymPy's own, and any other as the function `power`."""
        base = self._read_node(node.left, depth)
        exponent = self._read_node(node.right, depth)
        if base.is_Number and exponent.is_Number:
            return self._apply(power, [base, exponent], node)
        if base.is_Number and base <= 0:
            problem = "raises a number that is not positive to a varying power"
            raise self._source.make_error(problem, node)
        if not exponent.is_Number or not float(exponent).is_integer():
            return power(base, exponent)
        inner_exponent = max((abs(inner.exp) for inner in base.atoms(sympy.Pow)), default=1)
        if abs(exponent) * inner_exponent > HIGHEST_POWER:
            raise self._source.make_error(f"has a power above {HIGHEST_POWER}", node)
        return self._check_numbers(base ** int(exponent), node)

    def _read_call(self, name: str, node: ast.Call, depth: int) -> sympy.Expr:
        """Translate a call of one of the allowed functions."""
        if name not in FUNCTIONS:
            is_declared = name in self._names
            hint = " Write the product with *." if is_declared else suggest_name(name, FUNCTIONS)
            problem = f"calls {name!r}, which is not a function.{hint}"
            raise self._source.make_grammar_error(problem, node)
        function = FUNCTIONS[name]
        # min and max are nested in pairs, so each value beyond two is one more level.
        depth += max(len(node.args) - 2, 0)
        arguments = [self._read_node(argument, depth) for argument in node.args]
        if function in (minimum, maximum):
            if len(arguments) < 2:
                problem = f"gives {name} {len(arguments)} argument(s); it compares two or more"
                raise self._source.make_error(problem, node)
            result = arguments[0]
            for argument in arguments[1:]:
                result = self._apply(function, [result, argument], node)
            return result
        if len(arguments) != 1:
            problem = f"gives {name} {len(arguments)} arguments; it takes one"
            raise self._source.make_error(problem, node)
        return self._apply(function, arguments, node)

    def _apply(self, function: Any, arguments: list[sympy.Expr], node: ast.expr) -> sympy.Expr:
        """Apply an allowed function, and work out its value if every argument is a number."""
        if not all(argument.is_Number for argument in arguments):
            return function(*arguments)
        with np.errstate(all="ignore"):
            value = float(function.numeric(*map(float, arguments)))
        return self._read_number(value, node)

    def _read_name(self, name: str, node: ast.expr) -> sympy.Symbol:
        """Return the symbol of a declared variable or parameter."""
        if name not in self._names:
            declared = list(self._names.values())
            hint = f" Write {name}(...)." if name in FUNCTIONS else suggest_name(name, declared)
            problem = f"has the undeclared name {name!r}.{hint} The declared ones are {declared}"
            raise self._source.make_error(problem, node)
        return sympy.Symbol(self._names[name])

    def _read_number(self, value: float, node: ast.expr) -> sympy.Expr:
        """Return a number as SymPy's integer or float, and raise if it is NaN or too large."""
        if not abs(value) <= LARGEST_NUMBER:
            problem = f"has a number that is undefined, or larger than {LARGEST_NUMBER:g}"
            raise self._source.make_error(problem, node)
        if abs(value) < LARGEST_INTEGER and value == int(value):
            return sympy.Integer(int(value))
        return sympy.Float(float(value))

    def _check_numbers(self, expression: sympy.Expr, node: ast.expr) -> sympy.Expr:
        """Return the expression, or raise if a number in it has grown too large.

        SymPy multiplies numbers out as it goes. A fraction's numerator and denominator both count.
        """
        for number in expression.atoms(sympy.Number):
            parts = (number.p, number.q) if number.is_Rational else (float(number),)
            for part in parts:
                self._read_number(part, node)
        return expression


def _is_dots(node: ast.expr) -> bool:
    """Tell whether the node is ``...``."""
    return isinstance(node, ast.Constant) and node.value is ...


def _flatten_chain(node: ast.expr, operators: tuple[type, ...]) -> Chain:
    """List the operands of a chain of those `operators`, from left to right.

    Python nests a + b + c as (a + b) + c, but the length of a chain should not count as nesting.
    """
    from_right: Chain = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, operators):
        from_right.append((type(node.op), node.right))
        node = node.left
    return [(None, node), *reversed(from_right)]
