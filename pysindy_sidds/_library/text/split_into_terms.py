"""Write an equation as a sum of terms, each with a factor that holds no variable."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import sympy

from .allowed_functions import as_text
from .parse import MOST_PARTS, parse
from .symbolic_basis import symbols


@lru_cache(maxsize=1024)
def read_equation(
    text: str, variables: tuple[str, ...], parameters: tuple[str, ...], where: str
) -> tuple[dict[sympy.Expr, sympy.Expr], bool]:
    """The factor of each term, and whether the text has ``...``."""
    equation, is_open = parse(text, variables + parameters, where, allow_dots=True)
    return _split(equation, symbols(variables)), is_open


def term_name(term: sympy.Expr, variables: list[str]) -> str:
    powers = exponents(term, symbols(variables))
    if powers is None:
        return as_text(term)
    return (
        " ".join(name + f"^{n}" * (n > 1) for name, n in zip(variables, powers, strict=True) if n)
        or "1"
    )


def _split(equation: sympy.Expr, variables: Sequence[sympy.Symbol]) -> dict[sympy.Expr, sympy.Expr]:
    """The factor of each term: r*x*(1 - x/K) has r for x, and -r/K for x**2."""
    factors: dict[sympy.Expr, sympy.Expr] = {}
    for part in _parts(equation, set(variables)):
        own = [
            factor
            for factor in sympy.Mul.make_args(part)
            if factor.free_symbols.intersection(variables)
        ]
        term = sympy.Mul(*own)
        rest = sympy.Mul(*(factor for factor in sympy.Mul.make_args(part) if factor not in own))
        factors[term] = factors.get(term, 0) + rest
    return {
        term: factor for term, factor in factors.items() if factor.free_symbols or float(factor)
    }


def exponents(term: sympy.Expr, variables: Sequence[sympy.Symbol]) -> list[int] | None:
    """The power of each variable, if the term is a monomial in them."""
    powers = dict(factor.as_base_exp() for factor in sympy.Mul.make_args(term) if factor != 1)
    if all(base in variables and power > 0 for base, power in powers.items()):
        return [int(powers.get(variable, 0)) for variable in variables]
    return None


def _parts(expression: sympy.Expr, variables: set[sympy.Symbol]) -> list[sympy.Expr]:
    if not expression.free_symbols & variables:
        return [expression]
    if expression.is_Add:
        return [part for argument in expression.args for part in _parts(argument, variables)]
    factors = (
        [_parts(argument, variables) for argument in expression.args] if expression.is_Mul else []
    )
    if expression.is_Pow and expression.base.is_Add and 0 < expression.exp <= MOST_PARTS:
        factors = [_parts(expression.base, variables)] * int(expression.exp)
    if not factors or math.prod(map(len, factors)) > MOST_PARTS:
        return [expression]
    return [sympy.Mul(*choice) for choice in product(*factors)]
