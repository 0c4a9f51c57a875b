"""Write an equation as a sum of terms, each with a factor that holds no variable.

That puts a typed equation in the form of a SINDy model. The terms become columns of an
`EquationLibrary`, and the factors become their coefficients.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import sympy

from .allowed_functions import format_expression
from .compiled_formulas import make_symbols
from .parse import CACHED_TEXTS, parse

# A product or a power of sums is multiplied out only if that gives at most this many summands.
# Otherwise it stays one term.
MOST_SUMMANDS = 100


@lru_cache(maxsize=CACHED_TEXTS)
def read_equation(
    text: str, variables: tuple[str, ...], parameters: tuple[str, ...], where: str
) -> tuple[dict[sympy.Expr, sympy.Expr], bool]:
    """Return the factor of each term of an equation, and whether its text has ``...``."""
    equation, is_open = parse(text, variables + parameters, where, allow_dots=True)
    return _collect_terms(equation, set(make_symbols(variables))), is_open


def name_term(term: sympy.Expr, variables: list[str]) -> str:
    """Write a term as text. A monomial is written as PySINDy writes it, such as "x^2 y"."""
    exponents = find_exponents(term, make_symbols(variables))
    if exponents is None:
        return format_expression(term)
    factors = [
        name if exponent == 1 else f"{name}^{exponent}"
        for name, exponent in zip(variables, exponents, strict=True)
        if exponent
    ]
    return " ".join(factors) or "1"


def find_exponents(term: sympy.Expr, variables: Sequence[sympy.Symbol]) -> list[int] | None:
    """Return the power of each variable if the term is a monomial in them, and otherwise None."""
    powers = dict(factor.as_base_exp() for factor in sympy.Mul.make_args(term) if factor != 1)
    if all(base in variables and power > 0 for base, power in powers.items()):
        return [int(powers.get(variable, 0)) for variable in variables]
    return None


def _collect_terms(
    equation: sympy.Expr, variables: set[sympy.Symbol]
) -> dict[sympy.Expr, sympy.Expr]:
    """Return the factor of each term, leaving out the terms that cancel.

    For example, r*x*(1 - x/K) has r for x, and -r/K for x**2.
    """
    factors: dict[sympy.Expr, sympy.Expr] = {}
    for summand in _multiply_out(equation, variables):
        pieces = sympy.Mul.make_args(summand)
        term = sympy.Mul(*(piece for piece in pieces if piece.free_symbols & variables))
        factor = sympy.Mul(*(piece for piece in pieces if not piece.free_symbols & variables))
        factors[term] = factors.get(term, 0) + factor
    return {
        term: factor
        for term, factor in factors.items()
        if factor.free_symbols or float(factor) != 0
    }


def _multiply_out(expression: sympy.Expr, variables: set[sympy.Symbol]) -> list[sympy.Expr]:
    """Return the summands of an expression, once its products and whole powers are expanded.

    Denominators, the arguments of functions and the parts that hold no variable stay as they are.
    """
    if not expression.free_symbols & variables:
        return [expression]
    if expression.is_Add:
        return [part for argument in expression.args for part in _multiply_out(argument, variables)]
    if expression.is_Mul:
        sums = [_multiply_out(argument, variables) for argument in expression.args]
    elif expression.is_Pow and expression.base.is_Add and 0 < expression.exp <= MOST_SUMMANDS:
        sums = [_multiply_out(expression.base, variables)] * int(expression.exp)
    else:
        sums = []
    if not sums or math.prod(map(len, sums)) > MOST_SUMMANDS:
        return [expression]
    return [sympy.Mul(*choice) for choice in product(*sums)]
