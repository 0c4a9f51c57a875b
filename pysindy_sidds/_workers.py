"""Workers that each keep a group of runs, and the values that they keep."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Generic, TypeVar

import numpy as np
from joblib.parallel import get_active_backend

from ._arrays import Floats

Value = TypeVar("Value")
Result = TypeVar("Result")


class Workers:
    """One worker, the calling thread. A handle stands for a value that a worker keeps; here it is the value."""

    count = 1

    def place(self, values: list[Any]) -> list[Any]:
        """Give each worker its value, and return the handles."""
        return values

    def run(self, work: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Have each worker make its call, whose arguments may be handles, and keep the result."""
        return [work(*call) for call in calls]

    def fetch(self, handles: list[Any]) -> list[Any]:
        return handles


class Threads(Workers):
    def __init__(self, count: int, pool: ThreadPoolExecutor) -> None:
        self.count, self._pool = count, pool

    def run(self, work: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        return [
            future.result()
            for future in [self._pool.submit(_quietly, work, *call) for call in calls]
        ]


class Cluster(Workers):
    """Dask's workers. A handle is a future, and each group's tasks are pinned to one process."""

    def __init__(self, count: int, client: Any) -> None:
        self.count, self._client = count, client
        client.wait_for_workers(1)
        self._addresses = sorted(client.nthreads())

    def place(self, values: list[Any]) -> list[Any]:
        pairs = zip(values, cycle(self._addresses), strict=False)
        return [
            self._client.scatter([value], workers=[address], hash=False)[0]
            for value, address in pairs
        ]

    def run(self, work: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        pairs = zip(calls, cycle(self._addresses), strict=False)
        return [
            self._client.submit(_quietly, work, *call, workers=[address], pure=False)
            for call, address in pairs
        ]

    def fetch(self, handles: list[Any]) -> list[Any]:
        return list(self._client.gather(handles))


def _quietly(work: Callable[..., Result], *arguments: Any) -> Result:
    """A fit turns NumPy's warnings off, but another thread or process does not inherit that."""
    with np.errstate(all="ignore"):
        return work(*arguments)


@contextmanager
def worker_pool(count: int) -> Iterator[Workers]:
    """That many workers: Dask's if it is joblib's back end, and otherwise threads."""
    if count == 1:
        yield Workers()
    elif client := _dask_client():
        yield Cluster(count, client)
    else:
        pool = ThreadPoolExecutor(count)
        try:
            yield Threads(count, pool)
        finally:
            pool.shutdown(
                wait=False, cancel_futures=True
            )  # After Ctrl-C nobody waits for the calls in hand.


def _dask_client() -> Any:
    """None within one of Dask's own tasks, which could wait for ever on the process that it occupies."""
    client = getattr(get_active_backend()[0], "client", None)
    if not hasattr(client, "scatter"):
        return None
    from distributed import get_worker

    with suppress(ValueError):
        get_worker()
        return None
    return client


@dataclass(frozen=True, eq=False)
class Split(Generic[Value]):
    """A value for each group of runs, which stays with the worker that has those runs.

    Each method calls ``work(value, *arguments)`` there. An argument that is a `Split` gives each call its own part,
    and any other is sent to all.
    """

    workers: Workers
    handles: list[Any]

    @classmethod
    def of(cls, workers: Workers, values: list[Value]) -> Split[Value]:
        workers = workers if len(values) > 1 else Workers()
        return cls(workers, workers.place(values))

    def map(self, work: Callable[..., Result], *arguments: Any) -> Split[Result]:
        """The results, left with the workers."""
        columns = [
            each.handles if isinstance(each, Split) else [each] * len(self.handles)
            for each in arguments
        ]
        return Split(
            self.workers, self.workers.run(work, list(zip(self.handles, *columns, strict=True)))
        )

    def values(self) -> list[Value]:
        return self.workers.fetch(self.handles)

    def gather(self, work: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self.map(work, *arguments).values()

    def sum(self, work: Callable[..., Any], *arguments: Any) -> Any:
        first, *others = self.gather(work, *arguments)
        return sum(others, np.asarray(first))

    def rows(self: Split[Floats]) -> Floats:
        """The arrays, one after another. Unlike a sum, this moves as much as the runs hold."""
        first, *others = self.values()
        return np.concatenate([first, *others]) if others else first
