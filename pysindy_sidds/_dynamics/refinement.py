"""Shorten the grid's steps where an independent integration shows the stencil's error.

During a fit, `refine_grid` acts on the cost that `stencil_error.py` measures. At its end,
`refine_for_check` acts on a defect that `independent_check.py` found. Both add as few nodes as will
do, and stop when the grid has no more room.
"""

import numpy as np

from .._arrays import Floats
from .._estimate.estimate import Estimate
from .._select.screening import most_columns
from .grid.grid import Grid
from .independent_check import Defect
from .stencil_error import measure_stencil_cost

# Past a first doubling, the grid is not refined beyond this many nodes, or this many entries in K,
# the Jacobian of the equations in the coefficients.
MOST_NODES = 50_000
MOST_ENTRIES = 1e7
# A refinement is worth its refit only if there is room to multiply the nodes by this.
LEAST_GROWTH = 1.2
# While τ is loose, the stencil's error may cost this much χ² for each value. Noise costs 1.
TOLERABLE_COST_PER_VALUE = 0.03
# A refinement aims this many times below what is allowed. Its effect is only an estimate, and a
# high order makes the margin cheap in nodes.
AIM_BELOW = 30.0
# A step is divided by at most this at once, since the error on a much coarser grid says little of
# the next.
MOST_DIVISIONS = 4.0
# Where the error is small, a step may grow instead, but to no more than twice its length.
FEWEST_DIVISIONS = 0.5


def tolerable_stencil_cost(estimate: Estimate) -> float:
    """Return the χ² that the stencil's error may cost while τ is loose."""
    return max(1.0, TOLERABLE_COST_PER_VALUE * estimate.problem.record.counts.sum())


def most_nodes(estimate: Estimate, choosing: bool) -> float:
    """Return the most nodes that the grid may have.

    They are fewer while `choosing` terms, since K then has a column for every candidate.
    """
    columns = most_columns(estimate.settings) if choosing else len(estimate.space.free)
    entries_per_node = estimate.layout.equations * max(columns, 1)
    most = min(MOST_NODES, MOST_ENTRIES / entries_per_node)
    return float(max(most, 2 * estimate.problem.record.nodes))


def can_refine(estimate: Estimate, choosing: bool) -> bool:
    """Tell whether the user left the grid open, and it has room to grow by a useful amount."""
    return not estimate.settings.oversample and _measure_room(estimate, choosing) > LEAST_GROWTH


def _measure_room(estimate: Estimate, choosing: bool) -> float:
    """Return the most nodes that the grid may have, over those that it has."""
    return most_nodes(estimate, choosing) / len(estimate.problem.grid.times)


def refine_grid(estimate: Estimate, allowed: float, divisor: float = 1.0) -> Estimate | None:
    """Move to a finer grid if the stencil's error costs more χ² than is `allowed`.

    Return None if it does not, or if there is no room. `measure_stencil_cost` explains `divisor`.
    """
    if not can_refine(estimate, choosing=True) or not np.isfinite(estimate.point.objective):
        return None
    cost, local_costs = measure_stencil_cost(estimate, allowed, divisor)
    if not allowed < cost < np.inf:
        return None
    target = allowed / cost / AIM_BELOW
    factors = _plan_divisions(estimate.problem.grid, local_costs.rows(), target)
    return divide_steps(estimate, np.maximum(factors, FEWEST_DIVISIONS), choosing=True)


def refine_for_check(estimate: Estimate, defect: Defect) -> Estimate | None:
    """Move to a grid that is finer where the `defect` arises; None if there is no room."""
    if not can_refine(estimate, choosing=False) or not 0 < defect.sources.sum() < np.inf:
        return None
    target = (defect.allowed / defect.size / AIM_BELOW) ** 2
    factors = _plan_divisions(estimate.problem.grid, defect.sources**2, target)
    return divide_steps(estimate, np.maximum(factors, 1.0), choosing=False)


def _plan_divisions(grid: Grid, squares: Floats, target: float) -> Floats:
    """Find the fewest divisions of each step, (n,), that multiply the squared error by `target`.

    `squares` is (n,), each node's part of that error. Dividing a step by f divides its part by f to
    the power `order`. The nodes are then fewest when each new one has an equal part.
    """
    # The error passes through zero where its cause does not, so take the largest in each stencil.
    share = squares[grid.windows(grid.stencil)].max(axis=0) / squares.sum()
    order = 2 * (grid.stencil - 1)
    density = share ** (1 / (order + 1))
    return np.minimum(density * (density.sum() / target) ** (1 / order), MOST_DIVISIONS)


def divide_steps(estimate: Estimate, factors: Floats, choosing: bool) -> Estimate:
    """Divide the step after each node by its factor, as far as there is room.

    The state is interpolated to the new nodes, and is not refitted.
    """
    grid = estimate.problem.grid
    affordable_share = min(1.0, _measure_room(estimate, choosing) / factors.mean())
    finer = grid.refined(factors * affordable_share)
    z = grid.interpolation(finer.times, finer.bounds) @ estimate.point.z
    return estimate.with_problem(z, grid=finer)
