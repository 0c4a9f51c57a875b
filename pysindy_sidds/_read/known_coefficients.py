"""Gather `support`, `fixed`, `bounds`, `constraints` and the library's equations into one account of the unknowns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._unknowns.knowledge import Contradiction, Knowledge
from .constraints import read_constraints, with_inequalities
from .feature_library import Library
from .named_settings import read_bounds, read_support, read_values


def read_knowledge(params: Mapping[str, Any], library: Library) -> tuple[Knowledge, list[str]]:
    """What the settings and the library's equations say of the unknowns, and a name for each inequality."""
    states, terms, known = library.states, library.terms, _known_coefficients(params, library)
    matrix, lower, upper = read_constraints(params["constraints"], known.size)
    low, high = read_bounds(params["bounds"], states, terms)
    _refuse_written("bounds", np.isfinite(low) | np.isfinite(high), library)
    _refuse_written("constraints", np.reshape(matrix.any(axis=0), known.shape), library)
    outside = (known < low) | (known > high)
    if outside.any():
        i, k = np.argwhere(outside)[0]
        raise ValueError(
            f"bounds keeps {terms[k]!r} in the equation of {states[i]!r} from {low[i, k]:g} to {high[i, k]:g}, but "
            f"support, fixed or the equation holds it at {known[i, k]:g}. Change one of them."
        )
    parameters = np.array(
        [p.guess if p.low == p.high else np.nan for p in library.parameters.values()]
    )
    equal = lower == upper
    knowledge = Knowledge(
        np.where(low == high, low, known), matrix[equal], lower[equal], parameters
    )
    try:
        knowledge.space()
    except Contradiction as error:
        row = np.flatnonzero(equal)[error.args[0]]
        raise ValueError(
            f"constraints are contradictory: row {row}, which asks for {lower[row]}, cannot hold "
            "together with the rows before it, support and fixed. Remove or correct one of them."
        ) from None
    return with_inequalities(knowledge, library, (low, high), (matrix, lower, upper))


def _known_coefficients(params: Mapping[str, Any], library: Library) -> Floats:
    """A term that an equation has written is kept, whatever `support` says."""
    states, terms = library.states, library.terms
    allowed, fixed = (
        read_support(params["support"], states, terms),
        read_values("fixed", params["fixed"], states, terms),
    )
    _refuse_written("fixed", ~np.isnan(fixed), library)
    for clash, cause in (
        (
            ~allowed & (np.nan_to_num(fixed) != 0),
            "support leaves that term out. Add it to support, or take",
        ),
        (
            (np.nan_to_num(library.known) != 0) & (np.abs(fixed - library.known) > 0),
            "the equation has another. Take",
        ),
    ):
        if clash.any():
            i, k = np.argwhere(clash)[0]
            raise ValueError(
                f"fixed sets {terms[k]!r} in the equation of {states[i]!r} to {fixed[i, k]}, but {cause} it out of "
                "fixed."
            )
    return np.where(
        np.isnan(fixed), np.where(allowed, library.known, np.nan_to_num(library.known)), fixed
    )


def _refuse_written(argument: str, entries: Mask, library: Library) -> None:
    clash = entries & library.basis.written.any(axis=0)
    if clash.any():
        i, k = np.argwhere(clash)[0]
        names = [
            name
            for name, used in zip(library.parameters, library.basis.written[:, i, k], strict=True)
            if used
        ]
        raise ValueError(
            f"{argument} acts on {library.terms[k]!r} in the equation of {library.states[i]!r}, whose coefficient is "
            f"written in terms of {names}. Give a parameter as (guess, low, high), or write a number in its place."
        )


def drop_repeated_terms(knowledge: Knowledge, first_twin: Ints) -> Knowledge:
    """Hold at zero each term that its library repeats, where neither copy is restricted."""
    rows = [knowledge.matrix] + ([knowledge.inequalities.matrix] if knowledge.inequalities else [])
    tied = np.any(
        [matrix[:, : knowledge.layout.n_coefficients].any(axis=0) for matrix in rows], axis=0
    )
    unrestricted = np.isnan(knowledge.known) & ~tied.reshape(knowledge.known.shape)
    return knowledge.without(
        (first_twin != np.arange(len(first_twin))) & unrestricted & unrestricted[:, first_twin]
    )
