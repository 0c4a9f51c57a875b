"""Time two workers against one, as threads and as a Dask cluster on loopback.

Also count what the cluster's workers exchange.
"""

import time
from dataclasses import dataclass
from functools import partial
from unittest import mock

import cloudpickle
import dask
import joblib
import numpy as np
from distributed import Client, Future, LocalCluster

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds._api import progress
from pysindy_sidds._workers import Cluster, Threads
from pysindy_sidds.systems import LORENZ, add_noise

from .report import table, timed

RUNS = 8


@dataclass(frozen=True)
class Traffic:
    """Traffic counts the pickled bytes, tasks and awaited replies for each worker.

    The counts are those of the median step, and those of the whole fit.
    """

    step_bytes: float
    step_tasks: float
    step_replies: float
    bytes: float
    tasks: float
    replies: float


def traffic(runs: list[np.ndarray]) -> Traffic:
    """Of a fit on two workers of the Dask cluster that is joblib's back end."""
    steps = [np.zeros(3)]
    place, submit, fetch = Cluster.place, Cluster.run, Cluster.fetch

    def count(values: list[object], tasks: int = 0, replies: int = 0) -> list[object]:
        steps[-1] += [len(cloudpickle.dumps(values)) / 2, tasks, replies]
        return values

    def counted_run(self: Cluster, work: object, calls: list[tuple]) -> list[object]:
        count(
            [
                [work, *(each.key if isinstance(each, Future) else each for each in call)]
                for call in calls
            ],
            tasks=1,
        )
        return submit(self, work, calls)

    with (
        mock.patch.object(
            Cluster, "place", lambda self, values: place(self, count(values, replies=1))
        ),
        mock.patch.object(
            Cluster, "fetch", lambda self, handles: count(fetch(self, handles), replies=1)
        ),
        mock.patch.object(Cluster, "run", counted_run),
        mock.patch.object(progress, "_format_line", lambda *_: steps.append(np.zeros(3))),
        mock.patch("builtins.print"),
    ):
        SIDDS(SIDDSOptimizer(n_jobs=2, verbose=True)).fit(runs, 0.01)
    return Traffic(*np.median(steps, axis=0), *np.sum(steps, axis=0))


def serial_seconds(runs: list[np.ndarray]) -> float:
    """The time in which the threads have nothing to do."""
    shared, work_on = [], Threads.run

    def clocked(*arguments: object) -> object:
        began = time.perf_counter()
        result = work_on(*arguments)
        shared.append(time.perf_counter() - began)
        return result

    with mock.patch.object(Threads, "run", clocked):
        return timed(partial(fit, runs, "threading", 2), repeats=1)[0] - sum(shared)


def fit(runs: list[np.ndarray], backend: str, n_jobs: int) -> None:
    with joblib.parallel_config(backend=backend):
        SIDDS(SIDDSOptimizer(n_jobs=n_jobs)).fit(runs, 0.01)


def run(draws: int) -> None:
    x = add_noise(LORENZ.trajectory(RUNS * 25_000)[1], 1.0, 0)
    cases = {
        f"{n:,}": np.split(x[: RUNS * n], RUNS) for n in (250, 2500, 25_000)[: 1 + draws // 100]
    }
    # An idle cluster takes some of the cores' time, so it is started after these.
    local = [
        timed(*(partial(fit, runs, "threading", n) for n in (1, 2)), repeats=3)
        for runs in cases.values()
    ]
    undivided, times, sizes = [serial_seconds(runs) for runs in cases.values()], [], []
    # Dask's default makes its workers give back, and then fault in, the memory of every temporary
    # array.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        for (name, runs), (serial, threads), rest in zip(
            cases.items(), local, undivided, strict=True
        ):
            sizes.append([name, *(f"{value:,.0f}" for value in vars(traffic(runs)).values())])
            seconds = serial, threads, timed(partial(fit, runs, "dask", 2), repeats=1)[0], rest
            times.append([name, *(f"{each:.2f}" for each in seconds), f"{serial / threads:.2f}"])
    table(
        ["samples a run", "seconds, serial", "threads", "Dask", "not divided", "speed-up, threads"],
        times,
    )
    table(
        [
            "samples a run",
            "bytes, median step",
            "tasks",
            "replies",
            "bytes, whole fit",
            "tasks",
            "replies",
        ],
        sizes,
    )
