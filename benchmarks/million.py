"""Lorenz with a million samples, in a process of its own so that its peak memory can be read."""

import numpy as np

from pysindy_sidds.systems import LORENZ, add_noise

from .report import in_new_process, table, timed
from .scaling import exact_fit


def measure(y: np.ndarray) -> float:
    return timed(exact_fit(LORENZ, y), repeats=1)[0]


def run(draws: int) -> None:
    y = add_noise(LORENZ.trajectory(min(5000 * draws, 1_000_000))[1], 1.0, 0)
    seconds, peak = in_new_process(measure, y)
    table(
        ["samples", "seconds", "peak resident GiB"],
        [[f"{len(y):,}", f"{seconds:.0f}", f"{peak:.2f}"]],
    )
