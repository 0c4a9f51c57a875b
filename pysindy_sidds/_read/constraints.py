"""Read `constraints`, and put the inequalities among them together with the bounds."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from .._arrays import Floats
from .._result import name_coefficient
from .._unknowns.inequalities import Inequalities
from .._unknowns.knowledge import Knowledge
from .feature_library import Library
from .float_arrays import as_floats, require


def read_constraints(constraints: Any, size: int) -> tuple[Floats, Floats, Floats]:
    """The rows, and the lower and upper limit of each."""
    listed = (
        constraints
        if isinstance(constraints, list | tuple)
        else []
        if constraints is None
        else [constraints]
    )
    matrices: list[Floats] = [np.empty((0, size))]
    bounds = [np.empty((0, 2))]
    for constraint in listed:
        if not isinstance(constraint, LinearConstraint):
            raise TypeError(
                "constraints must be a scipy.optimize.LinearConstraint on coef_.ravel(), or a list of them; "
                f"got {type(constraint).__name__}."
            )
        matrices.append(
            as_floats(
                constraint.A.toarray() if sparse.issparse(constraint.A) else constraint.A,
                "constraints",
            )
        )
        if matrices[-1].shape[1] != size:
            raise ValueError(
                f"constraints has {matrices[-1].shape[1]} columns, but coef_.ravel() has {size} entries."
            )
        bounds.append(np.column_stack([constraint.lb, constraint.ub]))
    matrix, (lower, upper) = np.concatenate(matrices), np.concatenate(bounds).T
    require(np.isfinite(matrix), matrix, "constraints", "The matrix must be finite.")
    possible = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    require(
        possible,
        lower,
        "constraints",
        "A lower limit must not exceed the upper, and an equality must be finite.",
    )
    return matrix, lower, upper


def with_inequalities(
    knowledge: Knowledge,
    library: Library,
    bounds: tuple[Floats, Floats],
    constraints: tuple[Floats, Floats, Floats],
) -> tuple[Knowledge, list[str]]:
    """The knowledge with a row for each finite bound, of an unknown or a constraint; and the rows' names."""
    parameters, size = library.parameters.values(), library.basis.layout.size
    low, high = (
        np.append(bounds[0], [p.low for p in parameters]),
        np.append(bounds[1], [p.high for p in parameters]),
    )
    is_open = np.isnan(np.append(knowledge.known, knowledge.parameters))
    bounded = np.flatnonzero(is_open & (np.isfinite(low) | np.isfinite(high)))
    matrix, lower, upper = constraints
    unequal = np.flatnonzero(lower < upper)
    rows = np.vstack(
        [
            np.arange(size) == bounded[:, None],
            np.pad(matrix[unequal], ((0, 0), (0, len(parameters)))),
        ]
    )
    edges = np.concatenate([low[bounded], lower[unequal], -high[bounded], -upper[unequal]])
    finite = np.isfinite(edges)
    if not finite.any():
        return knowledge, []
    unknowns = [name_coefficient(state, term) for state in library.states for term in library.terms]
    unknowns += library.parameters
    names = [unknowns[i] for i in bounded] + [f"constraints, row {row}" for row in unequal]
    inequalities = Inequalities(np.vstack([rows, -rows])[finite], edges[finite])
    knowledge = replace(knowledge, inequalities=inequalities)
    if not inequalities.hold(knowledge.space().project(np.zeros(size))):
        raise ValueError(
            "bounds and constraints are contradictory: no coefficients satisfy all of them, together with support and "
            "fixed. Remove or widen one."
        )
    return knowledge, [name for name, kept in zip(2 * names, finite, strict=True) if kept]
