"""Timing, memory and tables."""

import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_all_start_methods, get_context
from typing import Any

import numpy as np
from scipy.linalg import cholesky_banded
from threadpoolctl import threadpool_limits

BAND = np.random.default_rng(0).random((27, 6000)) + 60 * np.eye(27, 1)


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


def factorizations(count: int) -> None:
    """Each is the least that one Newton step on 2,000 Lorenz samples can cost."""
    for _ in range(count):
        cholesky_banded(BAND, lower=True)


def lorenz_fit_seconds() -> float:
    """The unit of time: 80 factorizations, which is about a default fit of 2,000 Lorenz samples."""
    with threadpool_limits(1):
        return float(timed(lambda: factorizations(80), repeats=9)[0])


def in_new_process(call: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    """The call's result, and the peak resident GiB of a process that does nothing else."""
    # Outside Windows, which has no other method, a spawned process would inherit this one's peak.
    method = "forkserver" if "forkserver" in get_all_start_methods() else "spawn"
    with ProcessPoolExecutor(1, get_context(method)) as pool:
        return pool.submit(call, *arguments).result(), pool.submit(_peak).result()


def _peak() -> float:
    if sys.platform == "win32":
        import psutil  # Dask, in the `test` extra, brings it.

        return psutil.Process().memory_info().peak_wset / 2**30
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**30 if sys.platform == "darwin" else 2**20
    )
