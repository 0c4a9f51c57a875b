"""Choose the grid: shorten its steps where an independent integration shows the stencil's error."""

import numpy as np

from .._arrays import Floats
from .._constants import NEGLIGIBLE, SAFETY, STAGE_FACTOR
from .._estimate.estimate import Estimate
from .._select.screening import most_columns
from .grid.grid import Grid
from .independent_check import Defect
from .stencil_error import measure_stencil_cost

# Past a first doubling, the grid is not refined beyond this many nodes, or this many entries in K.
MOST_NODES = 50_000
MOST_ENTRIES = 1e7


def tolerable_stencil_cost(estimate: Estimate) -> float:
    """The χ² that the stencil's error may cost while τ is loose."""
    return max(1.0, NEGLIGIBLE * estimate.problem.record.counts.sum())


def can_refine(estimate: Estimate, choosing: bool) -> bool:
    """Whether there is room for a fifth more nodes. There is less while `choosing` among all the candidates."""
    return not estimate.settings.oversample and _room(estimate, choosing) > 1.2


def _room(estimate: Estimate, choosing: bool) -> float:
    """The most nodes that the grid may have, over those that it has."""
    return most_nodes(estimate, choosing) / len(estimate.problem.grid.times)


def most_nodes(estimate: Estimate, choosing: bool) -> float:
    columns = most_columns(estimate.settings) if choosing else len(estimate.space.free)
    most = min(MOST_NODES, MOST_ENTRIES / (len(estimate.point.coef) * max(columns, 1)))
    return float(max(most, 2 * estimate.problem.record.nodes))


def refine_grid(estimate: Estimate, allowed: float, divisor: float = 1.0) -> Estimate | None:
    """The estimate on a finer grid, if the stencil's error costs more χ² than is `allowed` and there is room."""
    if not can_refine(estimate, choosing=True) or not np.isfinite(estimate.point.objective):
        return None
    cost, local = measure_stencil_cost(estimate, allowed, divisor)
    if not allowed < cost < np.inf:
        return None
    factors = _divisions(estimate.problem.grid, local.rows(), allowed / cost / SAFETY)
    return divide_steps(estimate, np.maximum(factors, 1 / np.sqrt(STAGE_FACTOR)), choosing=True)


def refine_for_check(estimate: Estimate, defect: Defect) -> Estimate | None:
    """The estimate on a grid that is finer where its `defect` arises, if there is room."""
    if not can_refine(estimate, choosing=False) or not 0 < defect.sources.sum() < np.inf:
        return None
    factors = _divisions(
        estimate.problem.grid, defect.sources**2, (defect.allowed / defect.size / SAFETY) ** 2
    )
    return divide_steps(estimate, np.maximum(factors, 1.0), choosing=False)


def _divisions(grid: Grid, squares: Floats, target: float) -> Floats:
    """(n,) the fewest divisions of each step that multiply the sum of the errors' `squares` by `target`.

    Each new node then has an equal part of it.
    """
    # The error passes through zero where its cause does not.
    share = squares[grid.windows(grid.stencil)].max(axis=0) / squares.sum()
    order = 2 * (grid.stencil - 1)
    density = share ** (1 / (order + 1))
    return np.minimum(density * (density.sum() / target) ** (1 / order), STAGE_FACTOR)


def divide_steps(estimate: Estimate, factors: Floats, choosing: bool) -> Estimate:
    """The estimate with the step after each node divided by its factor, as far as there is room."""
    grid = estimate.problem.grid
    finer = grid.refined(factors * min(1.0, _room(estimate, choosing) / factors.mean()))
    return estimate.with_problem(
        grid.interpolation(finer.times, finer.bounds) @ estimate.point.z, grid=finer
    )
