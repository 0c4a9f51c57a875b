"""Two workers against one, with threads and on a Dask cluster on loopback."""

from functools import partial

import joblib
import numpy as np
from distributed import Client, LocalCluster

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds.systems import LORENZ, add_noise

from .report import table, timed
from .scaling import lorenz96


def fit(runs: list[np.ndarray], backend: str, n_jobs: int) -> None:
    with joblib.parallel_config(backend=backend):
        SIDDS(SIDDSOptimizer(n_jobs=n_jobs)).fit(runs, 0.01)


def run(draws: int) -> None:
    cases = [(LORENZ, 2000), (LORENZ, 20_000), (LORENZ, 100_000), (lorenz96(), 2000), (lorenz96(), 16_000)]
    rows = []
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster):
        for system, samples in cases[: 1 + draws // 50]:
            runs = np.split(add_noise(system.trajectory(samples)[1], 0.35, 0), 4)
            ways = [("threading", 1), ("threading", 2), ("loky", 2), ("dask", 2)]
            serial, *others = timed(*(partial(fit, runs, *way) for way in ways), repeats=3 if samples < 10**4 else 1)
            rows.append([system.name, f"{samples:,}", f"{serial:.1f}", *(f"{serial / s:.2f}" for s in others)])
    table(["system", "samples in 4 runs", "serial seconds", "speed-up, threads", "processes", "Dask"], rows)
