"""Refuse a problem that is too small to determine or too large to hold."""

import copy
import math
from typing import Any

import numpy as np
import pysindy as ps

from .._arrays import Floats
from .._data.record import Record
from .._library.equation_library import EquationLibrary
from .memory_limit import OVERRIDE, memory_limit


def check_enough_samples(record: Record, unknowns: int) -> None:
    starts, runs, values = (
        int(record.free_starts.sum()),
        len(record.bounds) - 1,
        int(record.counts.sum()),
    )
    if values <= unknowns + starts:
        raise ValueError(
            f"x has too few samples: {values} measured values in {len(record.y)} rows, for {unknowns} candidate "
            f"coefficients and the {starts} starting values of its {runs} trajectory(ies). "
            "Add samples, use a smaller library, or narrow it with support."
        )


def check_memory(nodes: float, states: int, terms: int, stencil: int, columns: int = 0) -> None:
    """Refuse a problem whose largest arrays would not fit. `columns` are the coefficients that move at once.

    Per node these are the band of H, twice; K's columns; the library's values and the grid's operators.
    The dense matrices, of the columns and of the terms, come on top.
    """
    per_node = (
        states * (2 * stencil * states + columns + 2 * states + 24) + 4 * terms + 14 * stencil
    )
    size, limit = 8.0 * (nodes * per_node + 8.0 * columns**2 + 3.0 * terms**2), memory_limit()
    if size > limit:
        raise ValueError(
            f"This problem is too large for memory: it needs about {size / 2**30:,.1f} GiB, and the limit here is "
            f"{limit / 2**30:,.1f} GiB. It has {nodes:,.0f} grid points, {states} states and {states * terms:,} "
            "candidate coefficients. Reduce the library's degree, the number of states or samples, or oversample. "
            "Only alpha='auto' screens a large library. If x has more columns than rows, it may be transposed. "
            f"To set another limit, put its GiB in the environment variable {OVERRIDE}."
        )


def count_terms(library: Any, inputs: Floats) -> int:
    """About how many terms the library has on those columns, found without listing those of a polynomial."""
    width = inputs.shape[1]
    if isinstance(library, ps.PolynomialLibrary):
        if not library.include_interaction:
            return int(width * library.degree)
        if library.interaction_only:
            return sum(math.comb(width, degree) for degree in range(library.degree + 1))
        return math.comb(width + library.degree, width)
    if isinstance(library, EquationLibrary):
        return 1 if library.library is None else count_terms(library.library, inputs)
    if not hasattr(library, "libraries"):
        return int(getattr(copy.deepcopy(library).fit(inputs), "n_output_features_", 1))
    given, counts = getattr(library, "inputs_per_library", None), []
    for i, member in enumerate(library.libraries):
        own = slice(None) if given is None else [j for j in dict.fromkeys(given[i]) if j < width]
        counts.append(count_terms(member, inputs[:, own]))
    if isinstance(library, ps.TensoredLibrary):
        return math.prod(counts)
    products = getattr(library, "tensor_array", None)
    products = [] if products is None else products
    return sum(counts) + sum(math.prod(counts[i] for i in np.flatnonzero(row)) for row in products)
