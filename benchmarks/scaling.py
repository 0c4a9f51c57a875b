"""Time and memory against samples and runs. Every fit must find the exact terms."""

import tracemalloc
from collections.abc import Callable

import numpy as np

from pysindy_sidds import SIDDS
from pysindy_sidds.systems import LORENZ, System, add_noise

from .report import table, timed


def lorenz96(states: int = 10) -> System:
    names = [f"x{i}" for i in range(states)]

    def product(*indices: int) -> str:
        return " ".join(names[i] for i in sorted(i % states for i in indices))

    equations = {
        x: {"1": 8, x: -1, product(i - 1, i + 1): 1, product(i - 1, i - 2): -1}
        for i, x in enumerate(names)
    }
    return System(
        "Lorenz 96",
        equations,
        8 + np.random.default_rng(0).standard_normal(states),
        0.01,
        2000,
        degree=2,
    )


def exact_fit(system: System, y: object) -> Callable[[], None]:
    true = system.coef() != 0

    def fit() -> None:
        if not np.array_equal(
            SIDDS(feature_library=system.library()).fit(y, system.step).optimizer.ind_, true
        ):
            raise RuntimeError(f"{system.name}: the terms are not exact")

    return fit


def peak_bytes(call: Callable[[], None]) -> int:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run(draws: int) -> None:
    y = add_noise(LORENZ.trajectory(50_000)[1], 1.0, 0)
    long, short = exact_fit(LORENZ, y), exact_fit(LORENZ, y[:5000])
    pairs = {
        "Lorenz, σ = 1: 50,000 samples against 5,000": (long, short),
        "100 runs of 200 samples against one of 20,000": (
            exact_fit(LORENZ, np.split(y[:20_000], 100)),
            exact_fit(LORENZ, y[:20_000]),
        ),
    }
    rows = []
    for name, calls in pairs.items():
        first, second = timed(*calls, repeats=max(1, draws // 40))
        memory = peak_bytes(calls[0]) / peak_bytes(calls[1])
        rows.append(
            [name, f"{first:.2f} and {second:.2f}", f"{first / second:.1f}", f"{memory:.1f}"]
        )
    table(["comparison", "seconds", "time ratio", "memory ratio"], rows)
