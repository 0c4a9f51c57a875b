"""Choose the grid: halve its step while the stencil's error would show in the fit."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._estimate.estimate import Estimate
from .._problem.coefficients import Space
from .._problem.grid import Grid
from .._solver.direct import reduce
from .._solver.sqp import subproblem

MOST_OVERSAMPLE = 32
# Past a first doubling, the grid is not refined beyond this many nodes.
MOST_NODES = 50_000


def truncation_error(estimate: Estimate) -> Floats:
    """(n, d) the stencil's error in each equation."""
    grid, point = estimate.problem.grid, estimate.point
    return grid.truncation @ (grid.derivative @ point.z - point.h)


def truncation_cost(estimate: Estimate, negligible: float) -> float:
    """The χ² that the stencil's error amounts to; a bound on it, if that is `negligible`.

    It is the misfit left when the state alone must absorb that error. Its root bounds
    the bias of every coefficient, in standard errors.
    """
    problem, point = estimate.problem, estimate.point
    error = truncation_error(estimate)
    bound = problem.violation(error)
    if bound > negligible * estimate.unit:
        sub = replace(subproblem(problem, point, Space.held(point.coef)), gradient=np.zeros_like(error), h=error)
        bound -= reduce(sub, estimate.settings.n_jobs).gain
    return bound / estimate.unit


def can_refine(estimate: Estimate) -> bool:
    grid = estimate.problem.grid
    full = grid.oversample >= MOST_OVERSAMPLE or (grid.oversample > 1 and 2 * len(grid.times) > MOST_NODES)
    return not (estimate.settings.oversample or full)


def refined(estimate: Estimate, allowed: float) -> Estimate | None:
    """The estimate on a grid twice as fine, if the stencil's error costs more than is `allowed`."""
    grid = estimate.problem.grid
    if not can_refine(estimate) or truncation_cost(estimate, allowed) <= allowed:
        return None
    finer = Grid.build(grid.record, grid.stencil, 2 * grid.oversample, grid.groups)
    return estimate.changed(grid.interpolation(finer.times, finer.bounds) @ estimate.point.z, grid=finer)
