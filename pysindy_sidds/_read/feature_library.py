"""Read a PySINDy feature library into the basis that the solver uses, with the names of its terms.

`_library/` builds the basis. This module fits a copy of the library to the data for it, and runs
the checks of `library_checks.py`.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pysindy as ps

from .._arrays import Floats, Ints, Mask
from .._library.basis import Basis
from .._library.clamp_user_terms import clamp_user_terms
from .._library.equation_library import EquationLibrary
from .._library.monomials import Monomials
from .._library.parameters import Parameter
from .._library.pointwise_functions import build_basis
from .._library.terms_at_one_point import make_point_evaluator
from .._library.text_library_base import list_text_libraries
from .columns import Columns
from .data import Data, read_data
from .library_checks import check_finite, check_pointwise, check_rows_independent, evaluate_terms
from .problem_size import check_memory, count_terms

# The terms are compared with one another on at most this many rows, spread over the data, so that
# a long record does not make that slow.
MOST_SAMPLE_ROWS = 10_000
# The stencil is not yet known when the library is read, so its memory is checked for the narrowest.
NARROWEST_STENCIL = 2


@dataclass(frozen=True, eq=False)
class Library:
    """This is a feature library after it has been fitted to the data and checked.

    Attributes
    ----------
    basis : its k terms, as functions that the solver can evaluate and differentiate.
    states, inputs, terms : their names.
    first_twin : (k,) for each term, the first one that is the same function: itself, unless it is
        a repeat.
    parameters : the guess and the bounds of each constant in its formulas, by name.
    known : (d, k) the coefficients that the library's own equations settle, and NaN for the others.
    beyond : the function that `clamp_user_terms` returns. Given rows of states and inputs, it marks
        the user's terms whose domain they plainly leave. It is None if there are no such terms.
    links : the pairs of states (i, j) in which `order` has made j the rate of i.
    is_typed : whether it holds equations that the user wrote.
    """

    basis: Basis
    states: list[str]
    inputs: list[str]
    terms: list[str]
    first_twin: Ints
    parameters: dict[str, Parameter]
    known: Floats
    beyond: Callable[[Floats], Mask] | None
    links: tuple[tuple[int, int], ...] = ()
    is_typed: bool = False


def read_data_for(library: Any, x: Any, t: Any, u: Any) -> Data:
    """Read the data with its columns laid out as the library's equations ask, if it has any.

    Otherwise, columns that have no labels take the names of the variables in its formulas.
    Between the states and the inputs, those may list the rates that `order` adds.
    """
    if isinstance(library, EquationLibrary):
        states = Columns(library.state_names(), strict=True)
        inputs = Columns(library.input_names(), strict=True)
        return read_data(x, t, u, states, inputs)
    data = read_data(x, t, u)
    state_count = data.x[0].shape[1]
    input_count = data.u[0].shape[1]
    for member in list_text_libraries(library):
        names = member.variable_names()
        if len(names) >= state_count + input_count:
            return replace(
                data,
                state_labels=data.state_labels or names[:state_count],
                control_labels=data.control_labels or names[len(names) - input_count :],
            )
    return data


def stack_and_fill(data: Data) -> Floats:
    """Return the states and controls of all runs side by side, as rows that a library can take.

    A missing value becomes the median of its column, or 1 if the whole column is missing.
    """
    inputs = np.hstack([np.concatenate(data.x), np.concatenate(data.u)])
    for column in inputs.T:
        missing = np.isnan(column)
        if missing.any():
            column[missing] = 1.0 if missing.all() else np.median(column[~missing])
    return inputs


def read_library(
    library: Any, data: Data, names: list[str], refit: bool = True, frozen: bool = False
) -> Library:
    """Check a library on the data, and build its basis. The user's own object is left as it was.

    `names` are those of the states and then the controls. Without `refit`, the library must have
    been fitted already. If it is `frozen`, it is only a list of terms, with any parameters at their
    present values.
    """
    check_pointwise(library)
    present_values: dict[str, float] = {}
    for member in list_text_libraries(library):
        present_values.update(member.parameter_values())
    inputs = stack_and_fill(data)
    states = data.x[0].shape[1]

    # Even listing the terms of a huge library would exhaust the memory, so they are counted first.
    check_memory(len(inputs), states, count_terms(library, inputs), NARROWEST_STENCIL)
    library = copy.deepcopy(library)
    if refit:
        library = library.fit(inputs)
    beyond = clamp_user_terms(library, inputs)
    terms = [str(term) for term in library.get_feature_names(names)]
    check_memory(len(inputs), states, len(terms), NARROWEST_STENCIL)

    transform = _make_checked_transform(library, len(terms))
    parameters: dict[str, Parameter] = {}
    known: Floats = np.full((states, len(terms)), np.nan)
    if list_text_libraries(library):
        from .._library.find_formulas import read_formulas  # It imports SymPy, which is slow.

        frozen_values = present_values if frozen else None
        basis, parameters, known = read_formulas(library, inputs, names, states, frozen_values)
    elif type(library) is ps.PolynomialLibrary:
        basis = Monomials(library.powers_, states)
    else:
        basis = build_basis(transform, inputs, states, partial(make_point_evaluator, library))

    check_finite(basis, terms, inputs, data)
    sample = inputs[:: math.ceil(len(inputs) / MOST_SAMPLE_ROWS)]
    values = evaluate_terms(basis, sample)
    if not isinstance(basis, Monomials):
        check_rows_independent(transform, basis, sample, values)
    twins = _find_first_twins(basis, terms, values)
    return Library(
        basis,
        names[:states],
        names[states:],
        terms,
        twins,
        parameters,
        known,
        beyond,
        is_typed=isinstance(library, EquationLibrary),
    )


def _make_checked_transform(library: Any, terms: int) -> Callable[[Floats], Floats]:
    """Wrap a fitted library's `transform`, so that it raises unless it gives real (rows, terms)."""

    def transform(rows: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(library.transform(rows))
        shape = (len(rows), terms)
        if values.shape != shape or terms == 0 or np.iscomplexobj(values):
            raise ValueError(
                f"feature_library must give one real value per term and row, {shape}; "
                f"it gave {values.dtype} of shape {values.shape}."
            )
        return values

    return transform


def _find_first_twins(basis: Basis, terms: list[str], values: Floats) -> Ints:
    """Return, for each term, the index of the first one that is the same function.

    Monomials are known by their powers, and other terms by their names and their `values` on some
    data, (rows, k).
    """
    keys = [
        tuple(basis.powers[k]) if basis.is_monomial[k] else (name, values[:, k].tobytes())
        for k, name in enumerate(terms)
    ]
    first: dict[object, int] = {}
    return np.array([first.setdefault(key, k) for k, key in enumerate(keys)])
