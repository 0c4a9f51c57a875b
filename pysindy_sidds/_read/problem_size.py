"""Refuse a problem that is too small to determine or too large to hold.

These checks run before the solver does, so that the user gets a message in place of a meaningless
fit or a process that the system kills.
"""

import copy
import math
from typing import Any

import numpy as np
import pysindy as ps

from .._arrays import Floats
from .._data.record import Record
from .._library.equation_library import EquationLibrary
from .memory_limit import GIB, LIMIT_VARIABLE, find_memory_limit

BYTES_PER_FLOAT = 8.0
# These count, roughly, the arrays of each size that a fit holds at once. The first five are per
# node of the grid.
BAND_COPIES = 2  # The band of H, which has stencil × states entries for each state.
STATE_BLOCK_COPIES = 2  # Blocks of states × states, such as the Jacobian of the rates.
STATE_COPIES = 24  # Vectors with an entry for each state.
TERM_COPIES = 4  # The library's values.
STENCIL_COPIES = 14  # The grid's operators.
COLUMN_MATRICES = 8.0  # Dense matrices between the coefficients that move at once.
TERM_MATRICES = 3.0  # Dense matrices between the terms.


def check_enough_samples(record: Record, unknowns: int) -> None:
    """Raise unless the measured values outnumber the `unknowns` and the free starting values."""
    starts = int(record.free_starts.sum())
    runs = len(record.bounds) - 1
    values = int(record.counts.sum())
    if values <= unknowns + starts:
        raise ValueError(
            f"x has too few samples: {values} measured values in {len(record.y)} rows, for "
            f"{unknowns} candidate coefficients and the {starts} starting values of its {runs} "
            "trajectory(ies). Add samples, use a smaller library, or narrow it with support."
        )


def check_memory(nodes: float, states: int, terms: int, stencil: int, columns: int = 0) -> None:
    """Raise if the largest arrays of a fit would not fit in memory.

    The grid has that many `nodes`, and `stencil` points in each derivative. `columns` counts the
    coefficients that move at once: each is a column of K, the equations' derivative by them. H is
    the banded matrix that each step factors.
    """
    per_state = (
        BAND_COPIES * stencil * states + columns + STATE_BLOCK_COPIES * states + STATE_COPIES
    )
    per_node = states * per_state + TERM_COPIES * terms + STENCIL_COPIES * stencil
    floats = nodes * per_node + COLUMN_MATRICES * columns**2 + TERM_MATRICES * terms**2
    size = BYTES_PER_FLOAT * floats
    limit = find_memory_limit()
    if size > limit:
        raise ValueError(
            f"This problem is too large for memory: it needs about {size / GIB:,.1f} GiB, and the "
            f"limit here is {limit / GIB:,.1f} GiB. It has {nodes:,.0f} grid points, {states} "
            f"states and {states * terms:,} candidate coefficients. Reduce the library's degree, "
            "the number of states or samples, or oversample. Only alpha='auto' screens a large "
            "library. If x has more columns than rows, it may be transposed. To set another "
            f"limit, put its GiB in the environment variable {LIMIT_VARIABLE}."
        )


def count_terms(library: Any, inputs: Floats) -> int:
    """Return about how many terms a library has on the columns of `inputs`, (rows, variables).

    Those of a polynomial are counted by formula, since listing them could exhaust the memory.
    """
    if isinstance(library, ps.PolynomialLibrary):
        return _count_monomials(library, inputs.shape[1])
    if isinstance(library, EquationLibrary):
        return 1 if library.library is None else count_terms(library.library, inputs)
    if hasattr(library, "libraries"):
        return _count_combined_terms(library, inputs)
    fitted = copy.deepcopy(library).fit(inputs)
    return int(getattr(fitted, "n_output_features_", 1))


def _count_monomials(library: ps.PolynomialLibrary, variables: int) -> int:
    """Return about how many terms a polynomial library has in that many `variables`."""
    if not library.include_interaction:
        return int(variables * library.degree)
    if library.interaction_only:
        return sum(math.comb(variables, degree) for degree in range(library.degree + 1))
    return math.comb(variables + library.degree, variables)


def _count_combined_terms(library: Any, inputs: Floats) -> int:
    """Return about how many terms a concatenated, tensored or generalized library has."""
    inputs_per_library = getattr(library, "inputs_per_library", None)
    counts = []
    for i, member in enumerate(library.libraries):
        own_inputs = inputs
        if inputs_per_library is not None:
            columns = [j for j in dict.fromkeys(inputs_per_library[i]) if j < inputs.shape[1]]
            own_inputs = inputs[:, columns]
        counts.append(count_terms(member, own_inputs))
    if isinstance(library, ps.TensoredLibrary):
        return math.prod(counts)
    total = sum(counts)
    # Each row of a generalized library's tensor array adds the product of the members it marks.
    tensor_array = getattr(library, "tensor_array", None)
    if tensor_array is not None:
        total += sum(math.prod(counts[i] for i in np.flatnonzero(row)) for row in tensor_array)
    return total
