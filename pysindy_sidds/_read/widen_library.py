"""Make a feature library serve a chain: let it read the rates, and give it each rate as a term.

Most libraries take any number of columns and have the linear terms, and are used as they are. Any
other is changed in a copy that the model keeps. The copy remembers the user's library, so that a
refit or a clone starts from that again, whatever its order.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pysindy as ps
from sklearn.base import clone

from .._arrays import Mask
from .._library.formula_library import FormulaLibrary
from .._library.text_library_base import list_libraries
from .chain import Chain, drop_rate_names, name_rate
from .data import Data
from .feature_library import Library, read_library

# A column is a variable of the data, x and then u, and which derivative of that it holds.
Column = tuple[int, int]


def get_given_library(library: Any) -> Any:
    """Return the user's own library, if a fit has put a copy in its place in the model."""
    return getattr(library, "_as_given", library)


def read_library_for_chain(
    given: Any, chain: Chain, data: Data, names: list[str], is_automatic: bool
) -> tuple[Any, Library]:
    """Return the feature library for the model to keep, and that library as it was read.

    The `data` and the `names` have all the states of the `chain`.
    """
    if not chain.n_rates and not is_automatic:
        return given, read_library(given, data, names)
    own = given
    if any(_depends_on_columns(member) for member in list_libraries(given)):
        inputs = [(len(chain.orders) + i, 0) for i in range(data.u[0].shape[1])]
        own = _keep_in_place_of(given, [_widen(given, chain.states + inputs, is_automatic)])
    library = read_library(own, data, names)
    if lacking := [j for _, j in chain.links if not _find_linear_terms(library, j).any()]:
        rates = ps.GeneralizedLibrary([ps.IdentityLibrary()], inputs_per_library=[lacking])
        members = [copy.deepcopy(given)] if own is given else own.libraries
        own = _keep_in_place_of(given, [*members, rates])
        library = read_library(own, data, names)
    return own, _write_chain(library, chain)


def _depends_on_columns(library: Any) -> bool:
    """Tell whether a library lists the columns that it reads, or will once it is fitted."""
    return isinstance(library, FormulaLibrary) or hasattr(library, "inputs_per_library")


def _keep_in_place_of(given: Any, members: list[Any]) -> ps.ConcatLibrary:
    """Join the `members` into a library that stands for the `given` one, and is cloned as that.

    It is of no class of our own, so that a stored model names only public ones.
    """
    library = ps.ConcatLibrary(members)
    library._as_given = given
    library.__sklearn_clone__ = partial(clone, given)
    return library


def _widen(library: Any, columns: list[Column], is_automatic: bool) -> Any:
    """Return a copy of the `library` that takes those `columns`.

    If it was written for the data's own columns, a part that reads a state gets its rates too.
    """
    if isinstance(library, FormulaLibrary):
        return _widen_formulas(library, columns, is_automatic)
    if not hasattr(library, "libraries"):
        return copy.deepcopy(library)
    library = copy.copy(library)
    variables = [variable for variable, derivative in columns if not derivative]
    places = getattr(library, "inputs_per_library", None)
    if places is None:
        places = [range(len(columns))] * len(library.libraries)
    elif max(map(max, places)) < len(variables):
        places = [_place_with_rates([variables[i] for i in own], columns) for own in places]
        library.inputs_per_library = places
    elif is_automatic:
        raise ValueError(
            f"feature_library has inputs_per_library={places}, but x and u have {len(variables)} "
            "columns, and with order='auto' the places of the rates are not known. Count only the "
            "columns of x and u, or give order as a number."
        )
    library.libraries = [
        _widen(member, [columns[i] for i in dict.fromkeys(own) if i < len(columns)], is_automatic)
        for member, own in zip(library.libraries, places, strict=True)
    ]
    return library


def _place_with_rates(variables: list[int], columns: list[Column]) -> list[int]:
    """Find the `variables` among the `columns`, in their own order, and after them their rates."""
    rates = [i for i, (variable, order) in enumerate(columns) if order and variable in variables]
    return [columns.index((variable, 0)) for variable in variables] + rates


def _widen_formulas(
    library: FormulaLibrary, columns: list[Column], is_automatic: bool
) -> FormulaLibrary:
    """Return a copy of the `library` with a variable for each of the `columns`.

    Its own variables may leave out the rates, or name some that the chain does not have.
    """
    variables = [variable for variable, derivative in columns if not derivative]
    names = library.variable_names()
    if len(names) != len(variables):
        names = drop_rate_names(names)
    if is_automatic and len(names) > len(variables):
        raise ValueError(
            f"feature_library has the variables {library.variable_names()}, for {len(variables)} "
            f"columns of x and u. With order='auto', call a rate {name_rate(names[0], 1)!r} and so "
            "on, or give order as a number."
        )
    if len(names) != len(variables) or any(variable not in variables for variable, _ in columns):
        return copy.deepcopy(library)  # It names every column in its own way, or reports the fault.
    name_of = dict(zip(variables, names, strict=True))
    widened = [name_rate(name_of[variable], derivative) for variable, derivative in columns]
    used = {symbol.name for formula in library.formulas() for symbol in formula.free_symbols}
    if lacking := sorted(used.intersection(library.variable_names()).difference(widened)):
        raise ValueError(
            f"feature_library has a formula in {lacking[0]!r}, but at this order its variables are "
            f"{widened}. Raise order, or take the formula out."
        )
    return FormulaLibrary(library.terms, widened, library.parameters)


def _find_linear_terms(library: Library, state: int) -> Mask:
    """Mark the terms, (k,), that are that `state` itself, whatever their names."""
    return np.asarray(library.basis.own[state])


def _write_chain(library: Library, chain: Chain) -> Library:
    """Settle the coefficients of each equation y' = y_t.

    Terms of the inputs alone stay open in it. Without them the model would need the rate of an
    input, to write a transfer function that has a zero.
    """
    reads_states, reads_inputs = np.hsplit(library.basis.variables, [len(library.states)])
    is_open = reads_inputs.any(axis=1) & ~reads_states.any(axis=1)
    known = library.known.copy()
    for state, rate in chain.links:
        known[state] = np.where(is_open, np.nan, 0.0)
        known[state, np.argmax(_find_linear_terms(library, rate))] = 1.0
    return replace(library, known=known, links=tuple(chain.links))
