"""Lorenz with a million samples, in a process of its own so that its peak memory can be read."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from pysindy_sidds.systems import LORENZ, add_noise

from .report import table, timed
from .scaling import exact_fit


def measure(y: np.ndarray) -> tuple[float, float]:
    seconds = timed(exact_fit(LORENZ, y), repeats=1)[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (2**30 if sys.platform == "darwin" else 2**20)


def run(draws: int) -> None:
    y = add_noise(LORENZ.trajectory(min(5000 * draws, 1_000_000))[1], 1.0, 0)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, peak = pool.submit(measure, y).result()
    table(["samples", "seconds", "peak resident GiB"], [[f"{len(y):,}", f"{seconds:.0f}", f"{peak:.2f}"]])
