"""Names for the array types that every layer passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

# Entries of a temporary array. Work is cut into pieces of this size, which stay in cache.
CHUNK = 1 << 17


def split_into_chunks(rows: int, row_size: int) -> list[slice]:
    """Slices of `rows` that each cover about `CHUNK` entries, but hold enough rows to be worth a call."""
    length = max(64, CHUNK // max(row_size, 1))
    return [slice(start, min(start + length, rows)) for start in range(0, rows, length)]
