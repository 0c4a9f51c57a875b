"""Adapt the search among subsets to parameters that come and go with their terms.

A parameter is optional if only candidate terms hold it, as k in a candidate ``sin(k x)``. It leaves
the model with the last of those terms, which one quadratic cannot say. So `improve_terms.py`
searches two. In the first, the parameters move while their terms stay. In the second the parameters
stay, while a term that brings one in or takes one out has that parameter's price too.

Shapes are given for the c coordinates of a quadratic, of which p are optional parameters.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Ints, Mask
from .._library.basis import Basis
from .._unknowns.space import Space
from .subset_search import Quadratic


def adapt_to_optional_parameters(
    quadratic: Quadratic, basis: Basis, space: Space
) -> Iterator[Quadratic]:
    """Yield the quadratics to search in turn. Without optional parameters, that is just this."""
    parameters, holders = _find_optional_parameters(basis, space)
    if not len(parameters):
        yield quadratic
        return
    holders_in_model = holders.any(axis=0) & quadratic.current
    if holders_in_model.any():
        yield replace(quadratic, forced=quadratic.forced | holders_in_model)
    yield _freeze_parameters(quadratic, parameters, holders)


def _find_optional_parameters(basis: Basis, space: Space) -> tuple[Ints, Mask]:
    """Find which coordinates are optional parameters, (p,), and whose terms hold each, (p, c)."""
    layout = basis.layout
    is_parameter = layout.is_parameter(space.free)
    coordinates = np.flatnonzero(is_parameter)
    holders = np.zeros((len(coordinates), len(space.free)), dtype=bool)
    if not len(coordinates):
        return coordinates, holders

    numbers = layout.locate_parameters(space.free)
    _, terms = layout.locate_coefficients(space.free)
    holders[:, ~is_parameter] = basis.reads[numbers][:, terms]
    is_in_written_coefficient = basis.written[numbers].any(axis=(1, 2))
    is_optional = holders.any(axis=1) & ~is_in_written_coefficient
    return coordinates[is_optional], holders[is_optional]


def _freeze_parameters(quadratic: Quadratic, parameters: Ints, holders: Mask) -> Quadratic:
    """Hold the `parameters` still, and move the price of each to the terms that decide its fate.

    Those are its only holder in the model, or all of its `holders` if none is in the model.
    """
    current = quadratic.current
    n_in_model = np.count_nonzero(holders & current, axis=1, keepdims=True)
    decides = holders & np.where(current, n_in_model == 1, n_in_model == 0)

    # A factor of 0 cuts a parameter off from the rest, and a unit diagonal keeps it solvable.
    factors = np.ones(len(current))
    factors[parameters] = 0.0
    return replace(
        quadratic,
        hessian=quadratic.hessian * np.outer(factors, factors) + np.diag(1 - factors),
        gradient=quadratic.gradient * factors,
        prices=quadratic.prices * factors + quadratic.prices[parameters] @ decides,
    )
