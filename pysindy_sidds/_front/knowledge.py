"""Read `support`, `fixed` and `constraints`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from .._arrays import Floats, Ints, Mask
from .._problem.coefficients import Contradiction, Knowledge
from .arrays import as_floats, require


def read_knowledge(support: Any, fixed: Any, constraints: Any, states: list[str], terms: list[str]) -> Knowledge:
    allowed, known = read_support(support, states, terms), _read_fixed(fixed, states, terms)
    if (clash := ~allowed & (np.nan_to_num(known) != 0)).any():
        i, k = np.argwhere(clash)[0]
        raise ValueError(
            f"fixed sets {terms[k]!r} in the equation of {states[i]!r} to {known[i, k]}, but support leaves that "
            "term out. Add it to support, or take it out of fixed."
        )
    knowledge = Knowledge(np.where(allowed, known, 0.0), *_read_constraints(constraints, known.size))
    try:
        knowledge.space()
    except Contradiction as error:
        row = error.args[0]
        raise ValueError(
            f"constraints are contradictory: row {row}, which asks for {knowledge.target[row]}, cannot hold "
            "together with the rows before it, support and fixed. Remove or correct one of them."
        ) from None
    return knowledge


def without_repeats(knowledge: Knowledge, first_twin: Ints) -> Knowledge:
    """Hold at zero each term that its library repeats, where neither copy is restricted."""
    unrestricted = np.isnan(knowledge.known) & ~knowledge.matrix.any(axis=0).reshape(knowledge.known.shape)
    return knowledge.without((first_twin != np.arange(len(first_twin))) & unrestricted & unrestricted[:, first_twin])


def read_support(support: Any, states: list[str], terms: list[str]) -> Mask:
    allowed = np.ones((len(states), len(terms)), dtype=bool)
    if isinstance(support, Mapping):
        for state, names in support.items():
            row = _index("support", "state", state, states)
            if not isinstance(names, str) and not np.iterable(names):
                raise TypeError(f"support[{state!r}] must be a list of term names; got {names!r}.")
            allowed[row] = False
            allowed[
                row,
                [_index("support", "term", name, terms) for name in ([names] if isinstance(names, str) else names)],
            ] = True
    elif support is not None:
        values = shaped_like_coef("support", support, allowed.shape)
        require((values == 0) | (values == 1), values, "support", "It must hold booleans; pass `coef != 0`.")
        allowed = values == 1
    return allowed


def shaped_like_coef(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    array = np.atleast_2d(as_floats(value, name))
    if array.shape != shape:
        raise ValueError(f"{name} has shape {np.shape(value)}; expected that of coef_, (states, terms) = {shape}.")
    return array


def _read_fixed(fixed: Any, states: list[str], terms: list[str]) -> Floats:
    known = np.full((len(states), len(terms)), np.nan)
    if isinstance(fixed, Mapping):
        for state, values in fixed.items():
            row = _index("fixed", "state", state, states)
            if not isinstance(values, Mapping):
                raise TypeError(f"fixed[{state!r}] must map term names to values, like {{'v': 1.0}}; got {values!r}.")
            for name, value in values.items():
                if (number := as_floats(value, f"fixed[{state!r}][{name!r}]")).ndim:
                    raise TypeError(f"fixed[{state!r}][{name!r}] must be one number; got {value!r}.")
                known[row, _index("fixed", "term", name, terms)] = number
    elif fixed is not None:
        known = shaped_like_coef("fixed", fixed, known.shape)
    require(~np.isinf(known), known, "fixed", "A known coefficient must be finite; NaN marks a free one.")
    return known


def _index(argument: str, kind: str, name: Any, valid: list[str]) -> int:
    if name not in valid:
        hint = " Pass feature_names to fit to name the states." if kind == "state" else ""
        raise ValueError(f"{argument} names the unknown {kind} {name!r}. The valid ones are {valid}.{hint}")
    if valid.count(name) > 1:
        raise ValueError(f"{argument} names {name!r}, which the library has twice. Remove one, or pass an array.")
    return valid.index(name)


def _read_constraints(constraints: Any, size: int) -> tuple[Floats, Floats]:
    listed = constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    matrices: list[Floats] = [np.empty((0, size))]
    bounds = [np.empty((0, 2))]
    for constraint in listed:
        if not isinstance(constraint, LinearConstraint):
            raise TypeError(
                "constraints must be a scipy.optimize.LinearConstraint on coef_.ravel(), or a list of them; "
                f"got {type(constraint).__name__}."
            )
        matrices.append(
            as_floats(constraint.A.toarray() if sparse.issparse(constraint.A) else constraint.A, "constraints")
        )
        if matrices[-1].shape[1] != size:
            raise ValueError(f"constraints has {matrices[-1].shape[1]} columns, but coef_.ravel() has {size} entries.")
        bounds.append(np.column_stack([constraint.lb, constraint.ub]))
    matrix, (lower, upper) = np.concatenate(matrices), np.concatenate(bounds).T
    if (unequal := np.flatnonzero(lower != upper)).size:
        row = unequal[0]
        raise ValueError(
            f"constraints, row {row}, is an inequality, from {lower[row]} to {upper[row]}. Only equalities (lb == ub) "
            "are supported: fit without it, and fix a coefficient at its bound if the fit crosses it."
        )
    require(np.isfinite(matrix), matrix, "constraints", "The matrix must be finite.")
    require(np.isfinite(lower), lower, "constraints", "The bounds must be finite.")
    return matrix, lower
