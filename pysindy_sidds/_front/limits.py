"""Refuse a problem that is too small to determine or too large to hold."""

import contextlib
import os
from pathlib import Path

from .._problem.record import Record

# Assumed where the operating system does not say.
FALLBACK_MEMORY = 16 * 2**30
# A fit may plan on this share of the memory.
MEMORY_SHARE = 0.75


def check_enough_samples(record: Record, unknowns: int) -> None:
    starts, runs, values = int(record.free_starts.sum()), len(record.bounds) - 1, int(record.counts.sum())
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
    per_node = states * (2 * stencil * states + columns + 2 * states + 24) + 4 * terms + 14 * stencil
    size, limit = 8.0 * (nodes * per_node + 8.0 * columns**2 + 3.0 * terms**2), MEMORY_SHARE * _memory()
    if size > limit:
        raise ValueError(
            f"This problem is too large for memory: it needs about {size / 2**30:,.1f} GiB, and the limit here is "
            f"{limit / 2**30:,.1f} GiB. It has {nodes:,.0f} grid points, {states} states and {states * terms:,} "
            "candidate coefficients. Reduce the library's degree, the number of states or samples, or oversample. "
            "Only alpha='auto' screens a large library. If x has more columns than rows, it may be transposed."
        )


def _memory() -> float:
    """Physical memory, or the container's limit if that is lower."""
    memory = FALLBACK_MEMORY
    with contextlib.suppress(AttributeError, OSError, ValueError):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return float(memory)
