"""Hold BLAS to one thread while any fit runs.

The products are small: BLAS's threads gain little on them, and would contend with the workers.
"""

import threading
from contextlib import ExitStack
from functools import cached_property

from threadpoolctl import ThreadpoolController


class SharedLimit:
    """The limit is the whole process's, so the first fit to start sets it and the last to end lifts it."""

    def __init__(self) -> None:
        self._lock, self._limit, self._fits = threading.Lock(), ExitStack(), 0

    @cached_property
    def _controller(self) -> ThreadpoolController:
        """Finding the loaded libraries takes milliseconds."""
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._fits:
                self._limit.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._fits += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._fits -= 1
            if not self._fits:
                self._limit.close()


one_blas_thread = SharedLimit()
