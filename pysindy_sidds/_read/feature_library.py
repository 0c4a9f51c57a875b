"""Read PySINDy's feature libraries and differentiation objects."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pysindy as ps

from .._arrays import Floats, Ints, Mask, split_into_chunks
from .._constants import ACCURACY, LARGEST, ROUNDING
from .._estimate.estimate import ROUGH_VALUES
from .._library.basis import Basis, Monomials, build_basis
from .._library.clamp_user_terms import clamp_user_terms
from .._library.equation_library import EquationLibrary
from .._library.formula_library import list_libraries, list_text_libraries
from .._library.parameters import Parameter
from .columns import Columns
from .data import Data, read_data
from .problem_size import check_memory, count_terms


def check_pointwise(library: Any) -> None:
    ordinary = "Pass a pointwise library itself, such as ps.PolynomialLibrary()"
    reasons = {
        "WeakPDELibrary": f"integrates over windows of the data. {ordinary}: SIDDS needs no weak form to handle noise",
        "SINDyPILibrary": "makes the equations implicit. Use PySINDy's SINDyPI optimizer for those",
        "PDELibrary": f"holds derivatives, and SIDDS fits explicit ODEs only. {ordinary}, or use STLSQ for a PDE",
    }
    for member in list_libraries(library):
        if not all(hasattr(member, method) for method in ("fit", "transform", "get_feature_names")):
            raise TypeError(
                f"feature_library must be a PySINDy library; got {type(member).__name__}. {ordinary}."
            )
        if isinstance(member, EquationLibrary) and member.library is not None:
            check_pointwise(member.library)
        for kind in (kind.__name__ for kind in type(member).__mro__):
            if kind in reasons:
                raise ValueError(
                    f"feature_library: {kind} is not supported, because it {reasons[kind]}."
                )


@dataclass(frozen=True, eq=False)
class Library:
    """A basis, with the names of the states, the inputs and its terms.

    `first_twin` holds, for each term, the first one that is the same function: itself, unless it is a repeat.
    `known` is (d, k), the coefficients that the library's own equations settle, and NaN for the others.
    `beyond` is that of `clamp_user_terms`.
    """

    basis: Basis
    states: list[str]
    inputs: list[str]
    terms: list[str]
    first_twin: Ints
    parameters: dict[str, Parameter]
    known: Floats
    beyond: Callable[[Floats], Mask] | None


def read_data_for(library: Any, x: Any, t: Any, u: Any) -> Data:
    """The data, laid out as the library's equations ask. Columns that have no names take those of its formulas."""
    if isinstance(library, EquationLibrary):
        states, inputs = (
            Columns(names, strict=True) for names in (library.state_names(), library.input_names())
        )
        return read_data(x, t, u, states, inputs)
    data = read_data(x, t, u)
    count = data.x[0].shape[1]
    for names in (part.variable_names() for part in list_text_libraries(library)):
        if len(names) == count + data.u[0].shape[1]:
            labels = data.state_labels or names[:count], data.control_labels or names[count:]
            return replace(data, state_labels=labels[0], control_labels=labels[1])
    return data


def stack_and_fill(data: Data) -> Floats:
    """States and controls side by side for all runs, with a typical value for each missing one."""
    inputs = np.hstack([np.concatenate(data.x), np.concatenate(data.u)])
    for column in inputs.T:
        missing = np.isnan(column)
        if missing.any():
            column[missing] = 1.0 if missing.all() else np.median(column[~missing])
    return inputs


def read_library(
    library: Any, data: Data, names: list[str], refit: bool = True, frozen: bool = False
) -> Library:
    """Check a library on the data. It is a copy that is fitted, so the user's is left as it was.

    If it is `frozen`, it is only a list of terms, with any parameters at their present values.
    """
    check_pointwise(library)
    present = {
        name: value
        for part in list_text_libraries(library)
        for name, value in part.parameter_values().items()
    }
    inputs, states = stack_and_fill(data), data.x[0].shape[1]
    # Even listing the terms of a huge library would exhaust the memory.
    check_memory(len(inputs), states, count_terms(library, inputs), stencil=2)
    library = copy.deepcopy(library).fit(inputs) if refit else copy.deepcopy(library)
    beyond = clamp_user_terms(library, inputs)
    terms = [str(term) for term in library.get_feature_names(names)]
    check_memory(len(inputs), states, len(terms), stencil=2)

    def transform(rows: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(library.transform(rows))
        if values.shape != (len(rows), len(terms)) or not terms or np.iscomplexobj(values):
            raise ValueError(
                f"feature_library must give one real value per term and row, {(len(rows), len(terms))}; "
                f"it gave {values.dtype} of shape {values.shape}."
            )
        return values

    if list_text_libraries(library):
        from .._library.find_formulas import read_formulas

        basis, parameters, known = read_formulas(
            library, inputs, names, states, present if frozen else None
        )
    else:
        is_polynomial = type(library) is ps.PolynomialLibrary
        basis = (
            Monomials(library.powers_, states)
            if is_polynomial
            else build_basis(transform, inputs, states)
        )
        parameters, known = {}, np.full((states, len(terms)), np.nan)
    _check_finite(basis, terms, inputs, data)
    sample = inputs[:: -(-len(inputs) // ROUGH_VALUES)]
    values = _finite_values(basis, sample)
    if not isinstance(basis, Monomials):
        _check_row_by_row(transform(sample[::-3]), values[::-3], basis)
    twins = _first_twins(basis, terms, values)
    return Library(basis, names[:states], names[states:], terms, twins, parameters, known, beyond)


def _finite_values(basis: Basis, rows: Floats) -> Floats:
    """(rows, k). A formula is extended past the edge of its domain, and its pole may be one of the guesses alone."""
    with np.errstate(all="ignore"):
        values = basis.values(rows.T).T
    values[:, basis.is_formula] = np.nan_to_num(values[:, basis.is_formula], posinf=0.0, neginf=0.0)
    return values


def _check_finite(basis: Basis, terms: list[str], inputs: Floats, data: Data) -> None:
    starts = np.cumsum([0] + [len(run) for run in data.x])
    for rows in split_into_chunks(len(inputs), len(terms)):
        values = _finite_values(basis, inputs[rows])
        unusable = np.argwhere(~(np.abs(values) < LARGEST))
        if len(unusable):
            (within, term), row = unusable[0], rows.start + unusable[0, 0]
            run = np.searchsorted(starts, row, side="right") - 1
            raise ValueError(
                f"feature_library is not finite on the data: its term {terms[term]!r} is "
                f"{'NaN' if np.isnan(values[within, term]) else 'too large'} at x, trajectory {run}, row "
                f"{row - starts[run]}, whose values are {inputs[row]}. "
                "Remove the term, rescale the data, or mark the values outside its domain as missing with NaN."
            )


def _check_row_by_row(alone: Floats, in_company: Floats, basis: Basis) -> None:
    """A pointwise library gives the same rows in any company and order."""
    same = np.isclose(
        alone, in_company, rtol=ACCURACY, atol=ROUNDING * np.abs(in_company).max(axis=0)
    )
    if not np.all(same | basis.is_formula):
        raise ValueError(
            "feature_library is not pointwise: a row's terms depend on other rows. Pass a pointwise library, such as "
            "ps.PolynomialLibrary(), and anything that is computed from the whole record as a control input u."
        )


def _first_twins(basis: Basis, terms: list[str], values: Floats) -> Ints:
    """Monomials are known by their powers, and other terms by their names and their `values` on some data."""
    keys = [
        tuple(basis.powers[k]) if basis.is_monomial[k] else (name, values[:, k].tobytes())
        for k, name in enumerate(terms)
    ]
    first: dict[object, int] = {}
    return np.array([first.setdefault(key, k) for k, key in enumerate(keys)])
