"""Let a user's term be asked for values beyond the data, although it may refuse them, as a table does."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pysindy as ps

from .._arrays import Floats, Mask, split_into_chunks
from .._constants import ROUGH
from .formula_library import TextLibrary, list_libraries


class _Clamped:
    """A function of some columns. If it fails on them, it gets the nearest values in the range that it has taken."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.reach: float | None = None
        """How far, as a share of that range, a value may be moved. Past it the result is NaN. None: let it fail."""
        self._low: Floats | float = np.inf
        self._high: Floats | float = -np.inf

    @property
    def __code__(self) -> Any:
        """PySINDy counts the arguments from it."""
        return self.function.__code__

    def __call__(self, *columns: Any) -> Any:
        values = np.array(columns, dtype=float).reshape(len(columns), -1).T
        try:
            result = self.function(*columns)
        except Exception:
            if self.reach is None:
                raise
            nearest = np.fmin(np.fmax(values, self._low), self._high)
            result = self.function(*nearest.T.reshape(len(columns), *np.shape(columns[0])))
            if self.reach < np.inf:
                result = np.array(result, dtype=float)
                result[
                    np.any(np.abs(nearest - values) > self.reach * (self._high - self._low), axis=1)
                ] = np.nan
            return result
        self._low = np.fmin(self._low, np.fmin.reduce(values, axis=0))
        self._high = np.fmax(self._high, np.fmax.reduce(values, axis=0))
        return result


def clamp_user_terms(library: Any, inputs: Floats) -> Callable[[Floats], Mask] | None:
    """Change a fitted `library`, which must be a copy, so that it takes any rows. The `inputs` are not clamped.

    If it has terms of the user's, the result tells which of them some rows lie plainly beyond.
    """
    clamped: list[_Clamped] = []
    for member in {id(member): member for member in list_libraries(library)}.values():
        is_theirs = type(member).__module__.startswith("pysindy.") or isinstance(
            member, TextLibrary
        )
        if isinstance(member, ps.CustomLibrary):
            member.functions = [
                _Clamped(each) if each.__code__.co_argcount else each for each in member.functions
            ]
            clamped += [each for each in member.functions if isinstance(each, _Clamped)]
        elif not is_theirs and not hasattr(member, "libraries"):
            clamped.append(_clamp_transform(member))
    for rows in split_into_chunks(len(inputs) if clamped else 0, inputs.shape[1]):
        with np.errstate(all="ignore"):
            library.transform(inputs[rows])
    for function in clamped:
        function.reach = np.inf

    def beyond(rows: Floats) -> Mask:
        for function in clamped:
            function.reach = ROUGH**2
        with np.errstate(all="ignore"):
            parts = [
                np.isnan(np.asarray(library.transform(rows[part]))).any(axis=0)
                for part in split_into_chunks(*rows.shape)
            ]
        return np.any(parts, axis=0)

    return beyond if clamped else None


def _clamp_transform(library: Any) -> _Clamped:
    """For a library of the user's own class, whose terms cannot be reached one by one."""
    transform = library.transform
    clamped = _Clamped(lambda *columns: transform(np.stack(columns, axis=-1)))

    def of_runs(x: Any) -> Any:
        return [of_runs(run) for run in x] if isinstance(x, list) else clamped(*np.asarray(x).T)

    library.transform = of_runs
    return clamped
