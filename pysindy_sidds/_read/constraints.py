"""Read `constraints`, and put the inequalities among them together with the bounds.

The user's constraints are SciPy's: lower ≤ matrix @ coef_.ravel() ≤ upper. `known_coefficients.py`
takes the rows that are equalities. The others, and every bound on an unknown, become rows of the
one-sided form that the solver takes: matrix @ unknowns ≥ lower.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from .._arrays import Floats
from .._result import name_coefficient
from .._unknowns.inequalities import Inequalities
from .._unknowns.prior_knowledge import Knowledge
from .feature_library import Library
from .float_arrays import as_floats, require


def read_constraints(constraints: Any, size: int) -> tuple[Floats, Floats, Floats]:
    """Stack none, one or several constraints on that many coefficients.

    Returns
    -------
    matrix : (rows, size) the rows of them all.
    lower, upper : (rows,) the limits of each row.
    """
    if constraints is None:
        constraints = []
    elif not isinstance(constraints, list | tuple):
        constraints = [constraints]
    matrices: list[Floats] = [np.empty((0, size))]
    limits = [np.empty((0, 2))]
    for constraint in constraints:
        matrices.append(_read_constraint_matrix(constraint, size))
        limits.append(np.column_stack([constraint.lb, constraint.ub]))
    matrix = np.concatenate(matrices)
    lower, upper = np.concatenate(limits).T
    require(np.isfinite(matrix), matrix, "constraints", "The matrix must be finite.")
    is_possible = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    remedy = "A lower limit must not exceed the upper, and an equality must be finite."
    require(is_possible, lower, "constraints", remedy)
    return matrix, lower, upper


def add_inequalities(
    knowledge: Knowledge,
    library: Library,
    bounds: tuple[Floats, Floats],
    constraints: tuple[Floats, Floats, Floats],
) -> tuple[Knowledge, list[str]]:
    """Return the knowledge with an inequality for each finite limit, and a name for each.

    The limits are the `bounds` from `read_bounds`, those of the library's parameters, and the
    `constraints` from `read_constraints`. Known values and equalities need no inequality.
    """
    size = library.basis.layout.size
    parameters = library.parameters.values()
    low = np.append(bounds[0], [parameter.low for parameter in parameters])
    high = np.append(bounds[1], [parameter.high for parameter in parameters])
    is_open = np.isnan(np.append(knowledge.known, knowledge.parameters))
    bounded = np.flatnonzero(is_open & (np.isfinite(low) | np.isfinite(high)))
    bound_rows = np.arange(size) == bounded[:, None]

    matrix, lower, upper = constraints
    unequal = np.flatnonzero(lower < upper)
    constraint_rows = np.pad(matrix[unequal], ((0, 0), (0, len(parameters))))

    # Each row appears twice: as it is for its lower limit, and negated for its upper one.
    rows = np.vstack([bound_rows, constraint_rows])
    limits = np.concatenate([low[bounded], lower[unequal], -high[bounded], -upper[unequal]])
    is_finite = np.isfinite(limits)
    if not is_finite.any():
        return knowledge, []
    inequalities = Inequalities(np.vstack([rows, -rows])[is_finite], limits[is_finite])
    knowledge = replace(knowledge, inequalities=inequalities)
    if not inequalities.hold(knowledge.space().project(np.zeros(size))):
        raise ValueError(
            "bounds and constraints are contradictory: no coefficients satisfy all of them, "
            "together with support and fixed. Remove or widen one."
        )
    unknowns = _name_unknowns(library)
    names = [unknowns[i] for i in bounded] + [f"constraints, row {row}" for row in unequal]
    return knowledge, [name for name, kept in zip(names + names, is_finite, strict=True) if kept]


def _read_constraint_matrix(constraint: Any, size: int) -> Floats:
    """Return the matrix of one constraint as a dense array, (rows, size)."""
    if not isinstance(constraint, LinearConstraint):
        raise TypeError(
            "constraints must be a scipy.optimize.LinearConstraint on coef_.ravel(), or a list of "
            f"them; got {type(constraint).__name__}."
        )
    dense = constraint.A.toarray() if sparse.issparse(constraint.A) else constraint.A
    matrix = as_floats(dense, "constraints")
    if matrix.shape[1] != size:
        raise ValueError(
            f"constraints has {matrix.shape[1]} columns, but coef_.ravel() has {size} entries."
        )
    return matrix


def _name_unknowns(library: Library) -> list[str]:
    """Return a name for each coefficient, equation by equation, and then for each parameter."""
    names = [name_coefficient(state, term) for state in library.states for term in library.terms]
    return names + list(library.parameters)
