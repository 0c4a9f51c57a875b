"""Read arithmetic into a SymPy expression, by walking Python's syntax tree. The text is never evaluated."""

from __future__ import annotations

import ast
import keyword
import re
import unicodedata
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy

from ..._constants import LARGEST
from ..._names import suggest_name
from .allowed_functions import FUNCTIONS, maximum, minimum, power

# The most characters in a text and levels of nesting; and the most factors or parts that it is multiplied out to.
LONGEST, DEEPEST, MOST_PARTS = 2000, 20, 100


@lru_cache(maxsize=1024)
def parse(
    text: str, names: tuple[str, ...], where: str, allow_dots: bool = False
) -> tuple[sympy.Expr, bool]:
    """The expression in the declared `names`, and whether it had ``...`` as a term. `where` is for messages."""
    return _Parser(text, names, where).read(allow_dots)


class _Parser:
    def __init__(self, text: str, names: tuple[str, ...], where: str) -> None:
        self._text, self._where = re.sub(r"\s", " ", text).strip(), where
        # Python reads the micro sign as the Greek letter, and ^ with the wrong precedence.
        self._names = {unicodedata.normalize("NFKC", name): name for name in names}
        self._source = self._text.replace("^", "**")

    def read(self, allow_dots: bool) -> tuple[sympy.Expr, bool]:
        terms = _operands(self._tree(), (ast.Add, ast.Sub))
        written = [
            (op, node)
            for op, node in terms
            if not (allow_dots and getattr(node, "value", None) is ...)
        ]
        return self._checked(self._sum(written, 0), terms[0][1]), len(written) < len(terms)

    def _tree(self) -> ast.expr:
        if len(self._text) > LONGEST:
            raise self._error(
                f"is longer than {LONGEST} characters. Split it into several terms", LONGEST
            )
        if stray := re.search(r"[^\w +\-*/^().,]", self._text):
            raise self._not_arithmetic(f"has the character {stray[0]!r}.", stray.start())
        for word in re.finditer(r"[^\W\d]\w*", self._text):
            if keyword.iskeyword(word[0]):
                raise self._error(
                    f"has {word[0]!r}, which Python reserves. If it is a name, use another",
                    word.start(),
                )
        try:
            return ast.parse(self._source, mode="eval").body
        except SyntaxError as error:
            column = self._column(error.offset - 1) if error.offset else len(self._text)
            problem = "is not arithmetic. Check the brackets, and write each product with *"
            raise self._error(problem if self._text else "is empty", column) from None
        except (RecursionError, MemoryError):
            raise self._error(f"is nested more than {DEEPEST} deep", 0) from None

    def _expression(self, node: ast.expr, depth: int) -> sympy.Expr:
        if depth > DEEPEST:
            raise self._error(f"is nested more than {DEEPEST} deep", node)
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as value):
                return self._number(value, node)
            case ast.Constant(value=value) if value is ...:
                raise self._error(
                    "has ..., which can only be a whole term of an equation, as in '-k*x + ...'",
                    node,
                )
            case ast.Name(id=name):
                return self._symbol(name, node)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self._expression(node.operand, depth) * (
                    -1 if isinstance(node.op, ast.USub) else 1
                )
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._checked(self._sum(_operands(node, (ast.Add, ast.Sub)), depth), node)
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return self._checked(
                    self._product(_operands(node, (ast.Mult, ast.Div)), depth), node
                )
            case ast.BinOp(op=ast.Pow()):
                return self._power(
                    self._expression(node.left, depth), self._expression(node.right, depth), node
                )
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, node, depth)
        raise self._not_arithmetic("is not arithmetic.", node)

    def _sum(self, terms: list[tuple[type | None, ast.expr]], depth: int) -> sympy.Expr:
        return sympy.Add(
            *(self._expression(node, depth) * (-1 if op is ast.Sub else 1) for op, node in terms)
        )

    def _product(self, factors: list[tuple[type | None, ast.expr]], depth: int) -> sympy.Expr:
        values = []
        for op, node in factors:
            value = self._expression(node, depth)
            if op is ast.Div and value.is_Number and not value:
                raise self._error("divides by zero", node)
            values.append(1 / value if op is ast.Div else value)
        return sympy.Mul(*values)

    def _power(self, base: sympy.Expr, exponent: sympy.Expr, node: ast.expr) -> sympy.Expr:
        if base.is_Number and exponent.is_Number:
            return self._applied(power, [base, exponent], node)
        if base.is_Number and base <= 0:
            raise self._error("raises a number that is not positive to a varying power", node)
        if not exponent.is_Number or not float(exponent).is_integer():
            return power(base, exponent)
        if (
            abs(exponent) * max((abs(inner.exp) for inner in base.atoms(sympy.Pow)), default=1)
            > MOST_PARTS
        ):
            raise self._error(f"has a power above {MOST_PARTS}", node)
        return self._checked(base ** int(exponent), node)

    def _call(self, name: str, node: ast.Call, depth: int) -> sympy.Expr:
        if name not in FUNCTIONS:
            hint = (
                " Write the product with *."
                if name in self._names
                else suggest_name(name, FUNCTIONS)
            )
            raise self._not_arithmetic(f"calls {name!r}, which is not a function.{hint}", node)
        # Each value that min or max compares beyond two is one more level.
        function, depth = FUNCTIONS[name], depth + max(len(node.args) - 2, 0)
        arguments = [self._expression(argument, depth) for argument in node.args]
        if function in (minimum, maximum):
            if len(arguments) < 2:
                raise self._error(
                    f"gives {name} {len(arguments)} argument(s); it compares two or more", node
                )
            return reduce(lambda *pair: self._applied(function, list(pair), node), arguments)
        if len(arguments) != 1:
            raise self._error(f"gives {name} {len(arguments)} arguments; it takes one", node)
        return self._applied(function, arguments, node)

    def _applied(self, function: Any, arguments: list[sympy.Expr], node: ast.expr) -> sympy.Expr:
        if not all(argument.is_Number for argument in arguments):
            return function(*arguments)
        with np.errstate(all="ignore"):
            return self._number(float(function.numeric(*map(float, arguments))), node)

    def _symbol(self, name: str, node: ast.expr) -> sympy.Symbol:
        if name not in self._names:
            declared = list(self._names.values())
            hint = f" Write {name}(...)." if name in FUNCTIONS else suggest_name(name, declared)
            raise self._error(
                f"has the undeclared name {name!r}.{hint} The declared ones are {declared}", node
            )
        return sympy.Symbol(self._names[name])

    def _number(self, value: float, node: ast.expr) -> sympy.Expr:
        if not abs(value) <= LARGEST:
            raise self._error(f"has a number that is undefined, or larger than {LARGEST:g}", node)
        return (
            sympy.Integer(int(value))
            if abs(value) < 1e6 and value == int(value)
            else sympy.Float(float(value))
        )

    def _checked(self, expression: sympy.Expr, node: ast.expr) -> sympy.Expr:
        """SymPy multiplies numbers out as it goes, and they must not grow."""
        for number in expression.atoms(sympy.Number):
            for part in (number.p, number.q) if number.is_Rational else (float(number),):
                self._number(part, node)
        return expression

    def _column(self, offset: int) -> int:
        """Where in the text that many characters of the source end."""
        return int(
            np.searchsorted(np.cumsum([1 + (c == "^") for c in self._text]), offset, side="right")
        )

    def _not_arithmetic(self, problem: str, place: ast.expr | int) -> ValueError:
        allowed = f"numbers, declared names, + - * / ** ^ and {', '.join(FUNCTIONS)}"
        return self._error(f"{problem} Only {allowed} are allowed", place)

    def _error(self, problem: str, place: ast.expr | int) -> ValueError:
        if not isinstance(place, int):
            place = self._column(len(self._source.encode()[: place.col_offset].decode()))
        first = max(place - 60, 0)
        shown = self._text[first : place + 40].encode(errors="replace").decode()
        pointer = " " * (place - first) + "^"
        return ValueError(
            f"{self._where} {problem}. See column {place + 1}:\n    {shown}\n    {pointer}"
        )


def _operands(node: ast.expr, operators: tuple[type, ...]) -> list[tuple[type | None, ast.expr]]:
    """A chain of those `operators`, flat, with the one before each operand. Its length is not nesting."""
    chain: list[tuple[type | None, ast.expr]] = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, operators):
        chain.append((type(node.op), node.right))
        node = node.left
    return [(None, node), *chain[::-1]]
