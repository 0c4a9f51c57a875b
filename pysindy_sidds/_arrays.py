"""Name the array types that every layer passes around, and cut long arrays into chunks."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

# The entries of a temporary array. Work is cut into pieces of this size, which stay in cache.
CHUNK_ENTRIES = 1 << 17
# A chunk has at least this many rows, however long they are, so that it is worth a call to NumPy.
FEWEST_CHUNK_ROWS = 64


def split_into_chunks(rows: int, row_size: int) -> list[slice]:
    """Cut ``range(rows)`` into slices that fit in cache, if each row has `row_size` entries."""
    length = max(FEWEST_CHUNK_ROWS, CHUNK_ENTRIES // max(row_size, 1))
    return [slice(start, min(start + length, rows)) for start in range(0, rows, length)]
