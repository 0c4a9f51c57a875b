"""Gather all that the user knows of the coefficients and parameters into one `Knowledge`.

It comes from `support`, `fixed`, `bounds`, `constraints` and the library's equations. Each is read
elsewhere. Here they are checked against one another, so that a message can name the two that clash.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._unknowns.prior_knowledge import Contradiction, Knowledge
from .constraints import add_inequalities, read_constraints
from .feature_library import Library
from .named_settings import read_bounds, read_support, read_values


def read_knowledge(params: Mapping[str, Any], library: Library) -> tuple[Knowledge, list[str]]:
    """Return what the optimizer's `params` and the library's equations say of the unknowns.

    A name for each inequality is returned too, for reporting those that a fit ends up against.
    """
    known = _read_known_coefficients(params, library)
    matrix, lower, upper = read_constraints(params["constraints"], known.size)
    low, high = read_bounds(params["bounds"], library.states, library.terms)
    _refuse_written("bounds", np.isfinite(low) | np.isfinite(high), library)
    _refuse_written("constraints", np.reshape(matrix.any(axis=0), known.shape), library)
    _check_within_bounds(known, low, high, library)

    # Where its two limits are equal, an unknown is known, and a constraint is an equality.
    known = np.where(low == high, low, known)
    known_parameters = [
        parameter.guess if parameter.low == parameter.high else np.nan
        for parameter in library.parameters.values()
    ]
    is_equality = lower == upper
    knowledge = Knowledge(
        known, matrix[is_equality], lower[is_equality], np.array(known_parameters)
    )
    try:
        knowledge.space()
    except Contradiction as error:
        row = np.flatnonzero(is_equality)[error.args[0]]
        raise ValueError(
            f"constraints are contradictory: row {row}, which asks for {lower[row]}, cannot hold "
            "together with the rows before it, support and fixed. Remove or correct one of them."
        ) from None
    return add_inequalities(knowledge, library, (low, high), (matrix, lower, upper))


def drop_repeated_terms(knowledge: Knowledge, first_twin: Ints) -> Knowledge:
    """Hold at zero each term that repeats an earlier one, where neither copy is restricted.

    The data could not tell their coefficients apart. `first_twin` is as on a `Library`.
    """
    is_constrained = knowledge.matrix.any(axis=0)
    if knowledge.inequalities:
        on_coefficients = knowledge.inequalities.matrix[:, : knowledge.layout.n_coefficients]
        is_constrained = is_constrained | on_coefficients.any(axis=0)
    is_free = np.isnan(knowledge.known) & ~np.reshape(is_constrained, knowledge.known.shape)
    is_repeat = first_twin != np.arange(len(first_twin))
    return knowledge.without(is_repeat & is_free & is_free[:, first_twin])


def _read_known_coefficients(params: Mapping[str, Any], library: Library) -> Floats:
    """Return the coefficients that `support`, `fixed` and the equations settle, (d, k).

    The others are NaN. A term that an equation has written is kept, whatever `support` says.
    """
    allowed = read_support(params["support"], library.states, library.terms)
    _refuse_support_in_chain(params["support"], allowed, library)
    fixed = read_values("fixed", params["fixed"], library.states, library.terms)
    _refuse_written("fixed", ~np.isnan(fixed), library)
    from_equations = np.nan_to_num(library.known)
    is_left_out = ~allowed & (np.nan_to_num(fixed) != 0)
    advice = "support leaves that term out. Add it to support, or take it out of fixed"
    _refuse_fixed(is_left_out, fixed, library, advice)
    is_contradicted = (from_equations != 0) & (np.abs(fixed - library.known) > 0)
    advice = "the equation has another. Take it out of fixed"
    _refuse_fixed(is_contradicted, fixed, library, advice)
    known = np.where(allowed, library.known, from_equations)
    return np.where(np.isnan(fixed), known, fixed)


def _refuse_support_in_chain(support: Any, allowed: Mask, library: Library) -> None:
    """Raise if `support` names a term for an equation y' = y_t, which cannot have it.

    The user probably meant the equation of the highest rate.
    """
    for i, j in library.links:
        state = library.states[i]
        is_ruled_out = allowed[i] & (library.known[i] == 0)
        if isinstance(support, Mapping) and state in support and is_ruled_out.any():
            raise ValueError(
                f"support allows {library.terms[np.argmax(is_ruled_out)]!r} in the equation of "
                f"{state!r}, but order makes that ({state})' = {library.states[j]}, with at most "
                "terms of the inputs. List the terms under the name of the highest rate."
            )


def _refuse_fixed(clash: Mask, fixed: Floats, library: Library, advice: str) -> None:
    """Raise if `clash` marks any entry of `fixed`. The `advice` says why, and what to do."""
    if clash.any():
        i, k = np.argwhere(clash)[0]
        raise ValueError(
            f"fixed sets {library.terms[k]!r} in the equation of {library.states[i]!r} to "
            f"{fixed[i, k]}, but {advice}."
        )


def _refuse_written(argument: str, entries: Mask, library: Library) -> None:
    """Raise if `argument` acts on `entries`, (d, k), that are formulas of the parameters."""
    clash = entries & library.basis.written.any(axis=0)
    if clash.any():
        i, k = np.argwhere(clash)[0]
        pairs = zip(library.parameters, library.basis.written[:, i, k], strict=True)
        names = [name for name, is_used in pairs if is_used]
        raise ValueError(
            f"{argument} acts on {library.terms[k]!r} in the equation of {library.states[i]!r}, "
            f"whose coefficient is written in terms of {names}. Give a parameter as "
            "(guess, low, high), or write a number in its place."
        )


def _check_within_bounds(known: Floats, low: Floats, high: Floats, library: Library) -> None:
    """Raise if a coefficient that is `known` lies outside its bounds."""
    is_outside = (known < low) | (known > high)
    if is_outside.any():
        i, k = np.argwhere(is_outside)[0]
        raise ValueError(
            f"bounds keeps {library.terms[k]!r} in the equation of {library.states[i]!r} from "
            f"{low[i, k]:g} to {high[i, k]:g}, but support, fixed or the equation holds it at "
            f"{known[i, k]:g}. Change one of them."
        )
