"""Share the runs out among workers, which keep their own arrays and send back only small results.

Only the coefficients couple one run to another, so nearly all the work on a group of runs can stay
with one worker. The numerics are written once, against `Split`, and run unchanged in the calling
thread, in a pool of threads, or on a Dask cluster.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Generic, TypeVar

import numpy as np
from joblib.parallel import get_active_backend

from ._arrays import Floats

Value = TypeVar("Value")
Result = TypeVar("Result")


class Workers:
    """Workers keep values and compute on them. In this base class the calling thread does it all.

    A handle stands for a value that a worker keeps. Here it is the value itself.
    """

    count = 1

    def place(self, values: list[Any]) -> list[Any]:
        """Give each worker its value, and return the handles."""
        return values

    def run(self, work: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Have each worker call `work` and keep the result, and return the handles.

        `calls` holds the arguments for each worker, which may be handles.
        """
        return [work(*call) for call in calls]

    def fetch(self, handles: list[Any]) -> list[Any]:
        """Bring back the values that the `handles` stand for."""
        return handles


class Threads(Workers):
    """These workers are the threads of a pool. They share memory, so a handle is still a value."""

    def __init__(self, count: int, pool: ThreadPoolExecutor) -> None:
        self.count = count
        self._pool = pool

    def run(self, work: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Start every call, and then wait for them all."""
        futures = [self._pool.submit(_call_quietly, work, *call) for call in calls]
        return [future.result() for future in futures]


class Cluster(Workers):
    """These workers are Dask's processes, and a handle is a future.

    The tasks of each group of runs are pinned to one process, so that its arrays never move.
    """

    def __init__(self, count: int, client: Any) -> None:
        self.count = count
        self._client = client
        client.wait_for_workers(1)
        self._addresses = sorted(client.nthreads())

    def place(self, values: list[Any]) -> list[Any]:
        """Send each value to the process of its group."""
        return [
            self._client.scatter([value], workers=[address], hash=False)[0]
            for value, address in zip(values, cycle(self._addresses), strict=False)
        ]

    def run(self, work: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Submit each call to the process of its group, without waiting for the result."""
        return [
            self._client.submit(_call_quietly, work, *call, workers=[address], pure=False)
            for call, address in zip(calls, cycle(self._addresses), strict=False)
        ]

    def fetch(self, handles: list[Any]) -> list[Any]:
        """Wait for the futures, and bring back their values."""
        return list(self._client.gather(handles))


def _call_quietly(work: Callable[..., Result], *arguments: Any) -> Result:
    """Call `work` with NumPy's warnings off.

    A fit turns them off, but another thread or process does not inherit that.
    """
    with np.errstate(all="ignore"):
        return work(*arguments)


@contextmanager
def open_worker_pool(count: int) -> Iterator[Workers]:
    """Provide `count` workers: Dask's if it is joblib's back end, and otherwise threads."""
    if count == 1:
        yield Workers()
    elif client := _find_dask_client():
        yield Cluster(count, client)
    else:
        pool = ThreadPoolExecutor(count)
        try:
            yield Threads(count, pool)
        finally:
            # After Ctrl-C nobody waits for the calls in hand.
            pool.shutdown(wait=False, cancel_futures=True)


def _find_dask_client() -> Any:
    """Return the Dask client of joblib's back end, or None if there is none to use.

    There is none within one of Dask's own tasks, which could wait for ever on the process that it
    occupies.
    """
    backend, _ = get_active_backend()
    client = getattr(backend, "client", None)
    if not hasattr(client, "scatter"):
        return None
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:  # This is not one of Dask's tasks.
        return client
    return None


@dataclass(frozen=True, eq=False)
class Split(Generic[Value]):
    """A split holds a value for each group of runs, which stays with the worker that has them.

    `map`, `gather` and `sum` call ``work(value, *arguments)`` there. An argument that is a `Split`
    gives each call its own part, and any other is sent to all.
    """

    workers: Workers
    handles: list[Any]

    @classmethod
    def of(cls, workers: Workers, values: list[Value]) -> Split[Value]:
        """Give each of the `workers` one of the `values`. A single value stays in this thread."""
        if len(values) <= 1:
            workers = Workers()
        return cls(workers, workers.place(values))

    def map(self, work: Callable[..., Result], *arguments: Any) -> Split[Result]:
        """Apply `work` to each value, and leave the results with the workers."""
        by_argument = [
            argument.handles if isinstance(argument, Split) else [argument] * len(self.handles)
            for argument in arguments
        ]
        calls = list(zip(self.handles, *by_argument, strict=True))
        return Split(self.workers, self.workers.run(work, calls))

    def values(self) -> list[Value]:
        """Fetch the value of each group from its worker."""
        return self.workers.fetch(self.handles)

    def gather(self, work: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Apply `work` to each value, and fetch the results."""
        return self.map(work, *arguments).values()

    def sum(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """Apply `work` to each value, and add up the results as arrays."""
        first, *others = self.gather(work, *arguments)
        return sum(others, np.asarray(first))

    def rows(self: Split[Floats]) -> Floats:
        """Fetch the arrays and stack their rows. Unlike a sum, this moves all that they hold."""
        first, *others = self.values()
        return np.concatenate([first, *others]) if others else first
