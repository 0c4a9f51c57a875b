"""Read the names and the parameters that formulas are written in.

The libraries that hold text check their own arguments with these functions, since they can be used
without SIDDS.
"""

from __future__ import annotations

import keyword
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Parameter:
    """A constant in a formula starts at its `guess`, and is fitted between `low` and `high`."""

    guess: float
    low: float
    high: float


def read_names(argument: str, names: Any) -> list[str]:
    """Return one string, or several, as a list. `argument` is what a message calls them."""
    is_collection = np.iterable(names) and not isinstance(names, str)
    listed = list(names) if is_collection else [names]
    if not all(isinstance(name, str) for name in listed):
        raise TypeError(f"{argument} must be a list of strings; got {names!r}.")
    return [str(name) for name in listed]


def read_parameters(parameters: Any, variables: list[str]) -> dict[str, Parameter]:
    """Read the user's dict of parameters, whose names must differ from the `variables`."""
    if parameters is None:
        parameters = {}
    if not isinstance(parameters, Mapping):
        raise TypeError(
            f"parameters must map each name to a guess, like {{'K': 1.0}}; got {parameters!r}."
        )
    names = variables + read_names("The keys of parameters", list(parameters))
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"The name {repeated[0]!r} is declared twice. "
            "Each state, input and parameter needs its own."
        )
    for name in parameters:
        if not name.isidentifier() or keyword.iskeyword(name):
            raise ValueError(
                f"The parameter {name!r} needs another name: "
                "one that Python would take for a variable."
            )
    return {
        name: _read_parameter(f"parameters[{name!r}]", value) for name, value in parameters.items()
    }


def read_range(where: str, pair: Any) -> tuple[float, float]:
    """Read a lower and an upper bound. Either may be None, which becomes infinite."""
    if not _is_sequence(pair, 2) or not all(edge is None or _is_number(edge) for edge in pair):
        raise TypeError(
            f"{where} needs its bounds as (low, high), each a number or None; got {pair!r}."
        )
    low = -np.inf if pair[0] is None else float(pair[0])
    high = np.inf if pair[1] is None else float(pair[1])
    if not low <= high or low == np.inf or high == -np.inf:
        raise ValueError(
            f"{where} has no value between its bounds, from {low:g} to {high:g}. "
            "Give the lower first."
        )
    return low, high


def _read_parameter(where: str, value: Any) -> Parameter:
    """Read one parameter, which is given as a guess or as (guess, low, high)."""
    guess, *bounds = value if _is_sequence(value, 3) else (value, None, None)
    if not _is_number(guess):
        raise TypeError(f"{where} must be a guess, or (guess, low, high); got {value!r}.")
    low, high = read_range(where, bounds)
    if not (low <= guess <= high and np.isfinite(guess)):
        raise ValueError(
            f"{where} has the guess {guess}. It must be finite, and within its bounds, "
            f"{low:g} to {high:g}."
        )
    return Parameter(float(guess), low, high)


def _is_sequence(value: Any, length: int) -> bool:
    """Tell whether `value` is a list, a tuple or a flat array of that `length`."""
    return (isinstance(value, list | tuple) or np.ndim(value) == 1) and len(value) == length


def _is_number(value: Any) -> bool:
    """Tell whether `value` is a real number. Python counts a bool as one, but this does not."""
    return isinstance(value, Real) and not isinstance(value, bool)
