"""Read the settings that name states and terms."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Floats, Mask
from .._library.parameters import read_range
from .._names import suggest_name
from .columns import Columns
from .float_arrays import as_floats, per_run, require


def read_support(support: Any, states: list[str], terms: list[str]) -> Mask:
    allowed = np.ones((len(states), len(terms)), dtype=bool)
    if isinstance(support, Mapping):
        for state, names in support.items():
            row = _index("support", "state", state, states)
            if not isinstance(names, str) and not np.iterable(names):
                raise TypeError(f"support[{state!r}] must be a list of term names; got {names!r}.")
            allowed[row] = False
            for name in [names] if isinstance(names, str) else names:
                allowed[row, _index("support", "term", name, terms)] = True
    elif support is not None:
        values = read_like_coef("support", support, states, terms)
        require(
            (values == 0) | (values == 1),
            values,
            "support",
            "It must hold booleans; pass `coef != 0`.",
        )
        allowed = values == 1
    return allowed


def read_like_coef(name: str, value: Any, states: list[str], terms: list[str]) -> Floats:
    array, shape = (
        np.atleast_2d(Columns(terms).matrix(value, Columns(states), name)),
        (len(states), len(terms)),
    )
    if array.shape != shape:
        raise ValueError(
            f"{name} has shape {np.shape(value)}; expected that of coef_, (states, terms) = {shape}."
        )
    return array


def read_values(argument: str, value: Any, states: list[str], terms: list[str]) -> Floats:
    """Some of the coefficients, with NaN for the others."""
    values = np.full((len(states), len(terms)), np.nan)
    if isinstance(value, Mapping):
        for entry, where, given in _entries(
            argument, value, states, terms, "values, like {'v': 1.0}"
        ):
            values[entry] = _one_number(given, where)
    elif value is not None:
        values = read_like_coef(argument, value, states, terms)
    require(
        ~np.isinf(values),
        values,
        argument,
        "A coefficient must be finite; NaN marks one that is not given.",
    )
    return values


def read_bounds(bounds: Any, states: list[str], terms: list[str]) -> tuple[Floats, Floats]:
    """The lowest and highest value of each coefficient."""
    low, high = np.full((2, len(states), len(terms)), np.inf) * [[[-1]], [[1]]]
    if bounds is not None and not isinstance(bounds, Mapping):
        raise TypeError(
            f"bounds must be a dict by state and term, like {{'v': {{'v': (None, 0)}}}}; got {bounds!r}."
        )
    for entry, where, pair in _entries(
        "bounds", bounds or {}, states, terms, "bounds, like {'v': (None, 0)}"
    ):
        low[entry], high[entry] = read_range(where, pair)
    return low, high


def read_initial_state(value: Any, states: list[str], runs: int) -> Floats:
    """(runs, d) the known starting values, with NaN for the others. One dict serves every run."""
    initial = np.full((runs, len(states)), np.nan)
    given = (
        per_run("initial_state", value, runs)
        if isinstance(value, list | tuple) and not _are_numbers(value)
        else None
    )
    for row, values in zip(initial, [value] * runs if given is None else given, strict=True):
        if values is not None and not hasattr(values, "items"):
            raise TypeError(
                f"initial_state must be a dict by state, like {{{states[0]!r}: 1.0}}, or a list with one for each "
                f"trajectory; got {values!r}."
            )
        for state, number in ({} if values is None else values).items():
            row[_index("initial_state", "state", state, states)] = _one_number(
                number, f"initial_state[{state!r}]"
            )
    require(~np.isinf(initial), initial, "initial_state", "A starting value must be finite.")
    return initial


def _are_numbers(values: Any) -> bool:
    return any(isinstance(value, Real) for value in values)


def _entries(
    argument: str, value: Mapping[Any, Any], states: list[str], terms: list[str], example: str
) -> Iterator[tuple[tuple[int, int], str, Any]]:
    """The place, the name for messages, and the value of each entry of a dict by state and term."""
    for state, values in value.items():
        row = _index(argument, "state", state, states)
        if not isinstance(values, Mapping):
            raise TypeError(
                f"{argument}[{state!r}] must map term names to {example}; got {values!r}."
            )
        for name, given in values.items():
            yield (
                (row, _index(argument, "term", name, terms)),
                f"{argument}[{state!r}][{name!r}]",
                given,
            )


def _one_number(value: Any, where: str) -> float:
    number = as_floats(value, where)
    if number.ndim:
        raise TypeError(f"{where} must be one number; got {value!r}.")
    return float(number)


def _index(argument: str, kind: str, name: Any, valid: list[str]) -> int:
    if name not in valid:
        hint = " Pass feature_names to fit to name the states." if kind == "state" else ""
        near = suggest_name(str(name), valid)
        raise ValueError(
            f"{argument} names the unknown {kind} {name!r}.{near} The valid ones are {valid}.{hint}"
        )
    if valid.count(name) > 1:
        raise ValueError(
            f"{argument} names {name!r}, which the library has twice. Remove one, or pass an array."
        )
    return valid.index(name)
