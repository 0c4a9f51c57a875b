"""Let a user's term be asked for values beyond the data, although it may refuse them.

A term that interpolates a table, for example, raises an error outside its range. But trial steps
of the solver go there, and so do the probes that recognise monomials. So each such term is wrapped,
and where it raises it gets the nearest arguments in the range that it has accepted.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pysindy as ps

from .._arrays import Floats, Mask, split_into_chunks
from .text_library_base import TextLibrary, list_libraries

# A row lies plainly beyond a term's domain if clamping moves it by more than this share of the
# range that the term has accepted. A state that only grazes the edge is not worth a warning.
PLAINLY_BEYOND = 0.1**2


class _ClampedFunction:
    """This wraps a function of some columns, and clamps its arguments whenever it fails on them.

    Attributes
    ----------
    function : the user's function.
    reach : how far clamping may move a value, as a share of the range that the function has
        accepted. Past it the result is NaN. While it is None, nothing is clamped and errors pass.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.reach: float | None = None
        # The lowest and highest value of each argument in the calls that succeeded.
        self._low: Floats | float = np.inf
        self._high: Floats | float = -np.inf

    @property
    def __code__(self) -> Any:
        """Expose the function's code object, from which PySINDy counts its arguments."""
        return self.function.__code__

    def __call__(self, *columns: Any) -> Any:
        """Call the function, and widen the accepted range if it succeeds."""
        rows = np.array(columns, dtype=float).reshape(len(columns), -1).T
        try:
            result = self.function(*columns)
        except Exception:
            if self.reach is None:
                raise
            return self._call_clamped(rows, np.shape(columns[0]), self.reach)
        self._low = np.fmin(self._low, np.fmin.reduce(rows, axis=0))
        self._high = np.fmax(self._high, np.fmax.reduce(rows, axis=0))
        return result

    def _call_clamped(self, rows: Floats, column_shape: tuple[int, ...], reach: float) -> Any:
        """Call the function on the nearest values to `rows`, (n, arguments), in its range."""
        nearest = np.fmin(np.fmax(rows, self._low), self._high)
        result = self.function(*nearest.T.reshape(rows.shape[1], *column_shape))
        if reach < np.inf:
            is_too_far = np.abs(nearest - rows) > reach * (self._high - self._low)
            result = np.array(result, dtype=float)
            result[is_too_far.any(axis=1)] = np.nan
        return result


def clamp_user_terms(library: Any, inputs: Floats) -> Callable[[Floats], Mask] | None:
    """Change a fitted `library`, which must be a copy, so that it takes any rows.

    The data, `inputs`, set the range of each term. They are not clamped, so an error on them
    reaches the user.

    Returns
    -------
    A function that takes rows like `inputs`, and marks the terms, (k,), whose domain any of them
    lies plainly beyond. Call it last, since the library then gives NaN on such rows. It is None if
    the library has no terms of the user's.
    """
    functions = _wrap_user_terms(library)
    if not functions:
        return None
    for chunk in split_into_chunks(*inputs.shape):
        with np.errstate(all="ignore"):
            library.transform(inputs[chunk])
    for function in functions:
        function.reach = np.inf

    def find_terms_beyond(rows: Floats) -> Mask:
        for function in functions:
            function.reach = PLAINLY_BEYOND
        with np.errstate(all="ignore"):
            by_chunk = [
                np.isnan(np.asarray(library.transform(rows[chunk]))).any(axis=0)
                for chunk in split_into_chunks(*rows.shape)
            ]
        return np.any(by_chunk, axis=0)

    return find_terms_beyond


def _wrap_user_terms(library: Any) -> list[_ClampedFunction]:
    """Wrap, in place, all the user's code in a library and its members, and list the wrappers."""
    wrappers: list[_ClampedFunction] = []
    distinct_members = {id(member): member for member in list_libraries(library)}
    for member in distinct_members.values():
        is_pysindys = type(member).__module__.startswith("pysindy.")
        is_combination = hasattr(member, "libraries")
        if isinstance(member, ps.CustomLibrary):
            # A function with no arguments is a constant, and has nothing to clamp.
            member.functions = [
                _ClampedFunction(function) if function.__code__.co_argcount else function
                for function in member.functions
            ]
            wrappers += [each for each in member.functions if isinstance(each, _ClampedFunction)]
        elif not (is_pysindys or is_combination or isinstance(member, TextLibrary)):
            wrappers.append(_wrap_transform(member))
    return wrappers


def _wrap_transform(library: Any) -> _ClampedFunction:
    """Wrap the whole `transform` of a user's own class, since its terms cannot be reached."""
    transform = library.transform
    clamped = _ClampedFunction(lambda *columns: transform(np.stack(columns, axis=-1)))

    def transform_runs(x: Any) -> Any:
        if isinstance(x, list):
            return [transform_runs(run) for run in x]
        return clamped(*np.asarray(x).T)

    library.transform = transform_runs
    return clamped
