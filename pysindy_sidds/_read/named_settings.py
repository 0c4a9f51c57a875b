"""Read the settings that name states and terms, such as `support`, `fixed` and `bounds`.

A setting on the coefficients may be a dict by state and term, and becomes an array (d, k) that is
laid out like `coef_`. `known_coefficients.py` then checks those arrays against one another.
"""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Floats, Mask
from .._library.parameters import read_range
from .._suggest_name import suggest_name
from .columns import Columns
from .float_arrays import as_floats, read_list_of_runs, require


def read_support(support: Any, states: list[str], terms: list[str]) -> Mask:
    """Mark the terms that each equation may use, (d, k).

    A dict lists the terms by state, and a state that it leaves out may use them all.
    """
    allowed = np.ones((len(states), len(terms)), dtype=bool)
    if isinstance(support, Mapping):
        for state, names in support.items():
            row = _find_index("support", "state", state, states)
            if isinstance(names, str):
                names = [names]
            if not np.iterable(names):
                raise TypeError(f"support[{state!r}] must be a list of term names; got {names!r}.")
            allowed[row] = False
            for name in names:
                allowed[row, _find_index("support", "term", name, terms)] = True
    elif support is not None:
        values = read_like_coef("support", support, states, terms)
        remedy = "It must hold booleans; pass `coef != 0`."
        require((values == 0) | (values == 1), values, "support", remedy)
        allowed = values == 1
    return allowed


def read_like_coef(name: str, value: Any, states: list[str], terms: list[str]) -> Floats:
    """Read an array that has the shape of `coef_`, (d, k). A frame is matched by its labels."""
    array = np.atleast_2d(Columns(terms).read_matrix(value, Columns(states), name))
    shape = (len(states), len(terms))
    if array.shape != shape:
        raise ValueError(
            f"{name} has shape {np.shape(value)}; "
            f"expected that of coef_, (states, terms) = {shape}."
        )
    return array


def read_values(argument: str, value: Any, states: list[str], terms: list[str]) -> Floats:
    """Read the values of some coefficients into an array (d, k), with NaN for the others."""
    values = np.full((len(states), len(terms)), np.nan)
    if isinstance(value, Mapping):
        example = "values, like {'v': 1.0}"
        for entry, where, given in _walk_entries(argument, value, states, terms, example):
            values[entry] = _read_one_number(given, where)
    elif value is not None:
        values = read_like_coef(argument, value, states, terms)
    remedy = "A coefficient must be finite; NaN marks one that is not given."
    require(~np.isinf(values), values, argument, remedy)
    return values


def read_bounds(bounds: Any, states: list[str], terms: list[str]) -> tuple[Floats, Floats]:
    """Return the lowest and the highest value of each coefficient, (d, k), infinite by default."""
    if bounds is not None and not isinstance(bounds, Mapping):
        raise TypeError(
            "bounds must be a dict by state and term, like {'v': {'v': (None, 0)}}; "
            f"got {bounds!r}."
        )
    low = np.full((len(states), len(terms)), -np.inf)
    high = np.full((len(states), len(terms)), np.inf)
    example = "bounds, like {'v': (None, 0)}"
    for entry, where, pair in _walk_entries("bounds", bounds or {}, states, terms, example):
        low[entry], high[entry] = read_range(where, pair)
    return low, high


def read_initial_state(value: Any, states: list[str], runs: int) -> Floats:
    """Return the known starting values, (runs, d), with NaN for the others.

    They come as a list with a dict for each run, or as one dict that serves every run.
    """
    if isinstance(value, list | tuple) and not any(isinstance(item, Real) for item in value):
        given = read_list_of_runs("initial_state", value, runs)
    else:
        given = [value] * runs
    initial = np.full((runs, len(states)), np.nan)
    for row, values in zip(initial, given, strict=True):
        if values is None:
            continue
        if not hasattr(values, "items"):
            raise TypeError(
                f"initial_state must be a dict by state, like {{{states[0]!r}: 1.0}}, or a list "
                f"with one for each trajectory; got {values!r}."
            )
        for state, number in values.items():
            start = _read_one_number(number, f"initial_state[{state!r}]")
            row[_find_index("initial_state", "state", state, states)] = start
    require(~np.isinf(initial), initial, "initial_state", "A starting value must be finite.")
    return initial


def _walk_entries(
    argument: str, value: Mapping[Any, Any], states: list[str], terms: list[str], example: str
) -> Iterator[tuple[tuple[int, int], str, Any]]:
    """Yield each entry of a dict by state and term: its place in `coef_`, its name and its value.

    The name is for messages, and so is the `example` of what each state should map its terms to.
    """
    for state, values in value.items():
        row = _find_index(argument, "state", state, states)
        if not isinstance(values, Mapping):
            raise TypeError(
                f"{argument}[{state!r}] must map term names to {example}; got {values!r}."
            )
        for name, given in values.items():
            column = _find_index(argument, "term", name, terms)
            yield (row, column), f"{argument}[{state!r}][{name!r}]", given


def _read_one_number(value: Any, where: str) -> float:
    """Return `value` as a float, and refuse an array."""
    number = as_floats(value, where)
    if number.ndim:
        raise TypeError(f"{where} must be one number; got {value!r}.")
    return float(number)


def _find_index(argument: str, kind: str, name: Any, valid: list[str]) -> int:
    """Return the place of `name` among the `valid` names of its `kind`, "state" or "term"."""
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
