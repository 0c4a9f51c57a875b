"""Refuse a feature library that SIDDS cannot fit.

The solver evaluates the terms at states of its own choosing, between and away from the samples.
So a library must be pointwise: each row of terms depends on that row of states and inputs alone.
It must also be finite on the data. `feature_library.py` runs these checks.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Floats, split_into_chunks
from .._constants import ROUNDING
from .._library.basis import Basis
from .._library.equation_library import EquationLibrary
from .._library.text_library_base import list_libraries
from .data import Data

# A term up to this size can still be squared and weighed without overflow.
LARGEST_TERM = 1e100
# A pointwise term may change by this share when it is computed among other rows, as its rounding
# can depend on the layout of the array.
POINTWISE_TOLERANCE = 1e-9
# The test for a pointwise library takes one row in this many, so each has other neighbours.
POINTWISE_STRIDE = 3

_ADVICE = "Pass a pointwise library itself, such as ps.PolynomialLibrary()"
# Why each of PySINDy's libraries that are not pointwise is refused, by the name of its class.
_UNSUPPORTED = {
    "WeakPDELibrary": (
        f"integrates over windows of the data. {_ADVICE}: SIDDS needs no weak form to handle noise"
    ),
    "SINDyPILibrary": "makes the equations implicit. Use PySINDy's SINDyPI optimizer for those",
    "PDELibrary": (
        f"holds derivatives, and SIDDS fits explicit ODEs only. {_ADVICE}, or use STLSQ for a PDE"
    ),
}


def check_pointwise(library: Any) -> None:
    """Raise if any part of `library` is no library at all, or of a class that is not pointwise."""
    for member in list_libraries(library):
        if not all(hasattr(member, method) for method in ("fit", "transform", "get_feature_names")):
            raise TypeError(
                f"feature_library must be a PySINDy library; got {type(member).__name__}. "
                f"{_ADVICE}."
            )
        if isinstance(member, EquationLibrary) and member.library is not None:
            check_pointwise(member.library)
        for kind in type(member).__mro__:
            if reason := _UNSUPPORTED.get(kind.__name__):
                raise ValueError(
                    f"feature_library: {kind.__name__} is not supported, because it {reason}."
                )


def evaluate_terms(basis: Basis, rows: Floats) -> Floats:
    """Return the terms at those rows of states and inputs, (rows, k), as the checks judge them.

    A typed formula counts as zero where it is not finite. The fit extends it past the edge of its
    domain, and its pole may be there only at the guesses of its parameters.
    """
    with np.errstate(all="ignore"):
        values = basis.values(rows.T).T
    values[:, basis.is_formula] = np.nan_to_num(values[:, basis.is_formula], posinf=0.0, neginf=0.0)
    return values


def check_finite(basis: Basis, terms: list[str], inputs: Floats, data: Data) -> None:
    """Raise if a term is NaN or too large on a row of `inputs`, which stacks the runs of `data`."""
    run_starts = np.cumsum([0] + [len(run) for run in data.x])
    for chunk in split_into_chunks(len(inputs), len(terms)):
        values = evaluate_terms(basis, inputs[chunk])
        unusable = np.argwhere(~(np.abs(values) < LARGEST_TERM))
        if len(unusable):
            row_in_chunk, term = unusable[0]
            row = chunk.start + row_in_chunk
            run = np.searchsorted(run_starts, row, side="right") - 1
            fault = "NaN" if np.isnan(values[row_in_chunk, term]) else "too large"
            raise ValueError(
                f"feature_library is not finite on the data: its term {terms[term]!r} is {fault} "
                f"at x, trajectory {run}, row {row - run_starts[run]}, whose values are "
                f"{inputs[row]}. Remove the term, rescale the data, or mark the values outside its "
                "domain as missing with NaN."
            )


def check_rows_independent(
    transform: Callable[[Floats], Floats], basis: Basis, rows: Floats, values: Floats
) -> None:
    """Raise if the terms change when only some `rows` are passed, and in reverse order.

    `values` are the terms on all of them, (rows, k). This catches a library of the user's own that
    is not pointwise, such as one that subtracts the mean.
    """
    found = transform(rows[::-POINTWISE_STRIDE])
    expected = values[::-POINTWISE_STRIDE]
    rounding = ROUNDING * np.abs(expected).max(axis=0)
    is_same = np.isclose(found, expected, rtol=POINTWISE_TOLERANCE, atol=rounding)
    if not np.all(is_same | basis.is_formula):
        raise ValueError(
            "feature_library is not pointwise: a row's terms depend on other rows. Pass a "
            "pointwise library, such as ps.PolynomialLibrary(), and anything that is computed from "
            "the whole record as a control input u."
        )
