"""Timing and tables."""

import time
from collections.abc import Callable, Iterable, Sequence

import numpy as np


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def timed(*calls: Callable[[], object], repeats: int) -> np.ndarray:
    """The median seconds of each call. They take turns, so that a busy spell slows all alike."""
    seconds = np.empty((repeats, len(calls)))
    for row in seconds:
        for i, call in enumerate(calls):
            began = time.perf_counter()
            call()
            row[i] = time.perf_counter() - began
    return np.median(seconds, axis=0)
