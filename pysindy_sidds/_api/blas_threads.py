"""Hold BLAS to one thread while any fit runs.

The products are small: BLAS's threads gain little on them, and would contend with the workers.
`solve` enters `one_blas_thread` around each fit.
"""

import threading
from contextlib import ExitStack
from functools import cached_property

from threadpoolctl import ThreadpoolController


class SharedLimit:
    """This context manager limits BLAS to one thread, and several fits may be in it at once.

    The limit is the whole process's, so the first fit to start sets it and the last lifts it.
    """

    def __init__(self) -> None:
        """Start with no fit running, and so no limit."""
        self._lock = threading.Lock()
        self._limit = ExitStack()
        self._running_fits = 0

    @cached_property
    def _controller(self) -> ThreadpoolController:
        """Find the loaded BLAS libraries, only once, since that takes milliseconds."""
        return ThreadpoolController()

    def __enter__(self) -> None:
        """Count a fit in, and set the limit if it is the only one."""
        with self._lock:
            if self._running_fits == 0:
                self._limit.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._running_fits += 1

    def __exit__(self, *_: object) -> None:
        """Count a fit out, and lift the limit if it was the last."""
        with self._lock:
            self._running_fits -= 1
            if self._running_fits == 0:
                self._limit.close()


one_blas_thread = SharedLimit()
