"""Choose the grid: shorten its steps where an independent integration shows the stencil's error."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._estimate.estimate import Estimate
from .._problem.coefficients import Space
from .._problem.grid import Grid
from .._problem.stencil import centres
from .._solver.direct import reduce
from .._solver.sqp import subproblem
from .defect import Defect
from .radau import defects

# While τ is loose, the stencil's error may cost this share of the objective.
LOOSE_TRUNCATION = 0.03
# One refinement divides a step by at most this: the error of a step that is far too long says little of the right one.
MOST_FACTOR = 4.0
# A refinement aims this far under the allowed error, so that the next stage seldom needs another.
MARGIN = 30.0
# Past a first doubling, the grid is not refined beyond this many nodes, or this many entries in K.
MOST_NODES = 50_000
MOST_ENTRIES = 1e7


def discretization_cost(estimate: Estimate, negligible: float, divisor: float = 1.0) -> tuple[float, Floats]:
    """The χ² that the stencil's error amounts to, or a bound on it if that is `negligible`; and where it arises, (n,).

    Most of it is the misfit left when the state alone must absorb that error. Its root
    bounds the bias of every coefficient, in standard errors. On a long record that bound is far
    too wide, so with a `divisor` the result is the misfit over that, or the estimated bias squared if more.
    """
    problem, point, grid = estimate.problem, estimate.point, estimate.problem.grid
    correction = _correction(estimate)
    error = grid.derivative @ correction + point.h
    cost, bias = problem.violation(error), 0.0
    if cost > negligible * estimate.unit:
        space = estimate.space if divisor > 1 else Space.held(point.unknowns)
        sub = replace(subproblem(problem, point, space), gradient=np.zeros_like(error), h=error)
        with suppress(np.linalg.LinAlgError):
            reduced = reduce(sub, estimate.settings.n_jobs)
            cost, bias = cost - reduced.gain, float(reduced.gradient @ reduced.solve(reduced.gradient))
    # The equations have a row too many in each run, so no state absorbs an error that alternates from node
    # to node. A tight fit bends its coefficients until that cancels, which hides it from the cost so far.
    # A loose equation takes it up for a tight one, so all count as the loosest.
    weighted = np.sqrt(problem.weight) * error * (problem.tau.min() / problem.tau)
    before, middle, after = weighted[grid.windows(3)]
    cost += np.max(((before - 2 * middle + after) / 4) ** 2)
    # A stiff equation damps its error within a step.
    stiffness = (problem.row_rates * grid.intervals[:, None]) ** 2
    local = np.sum(weighted**2 / (1 + stiffness), axis=1)
    local *= max(cost, 0.0) / max(local.sum(), np.finfo(float).tiny)
    # The penalty on a sawtooth also falls on true motion that the grid barely resolves.
    nodes = centres(grid.sawtooth, grid.stencil)
    sawtooth = (grid.sawtooth @ (point.z + correction) / problem.sawtooth_scale) ** 2
    local[nodes] += np.sum(sawtooth / np.maximum(stiffness[nodes], 1.0), axis=1)
    return float(max(local.sum() / divisor, bias) / estimate.unit), local


def _correction(estimate: Estimate) -> Floats:
    """(n, d) what must be added to the state for each of its steps to be the integral of the right side."""
    problem, point, grid = estimate.problem, estimate.point, estimate.problem.grid
    # A hundredth of the drift that τ allows in a step.
    drift = problem.scale * grid.envelope.min(axis=0) * np.sqrt(estimate.unit) * grid.record.step / problem.tau
    tolerance = 1e-2 * np.min(drift / problem.spread)
    local = defects(problem, point, tolerance, forced=True)
    return np.cumsum(local, axis=0) - local


def loose_truncation(estimate: Estimate) -> float:
    """The χ² that the stencil's error may cost while τ is loose."""
    return max(1.0, LOOSE_TRUNCATION * estimate.problem.record.counts.sum())


def can_refine(estimate: Estimate, choosing: bool) -> bool:
    """Whether there is room for a fifth more nodes. There is less while `choosing` among all the candidates."""
    return not estimate.settings.oversample and _room(estimate, choosing) > 1.2


def _room(estimate: Estimate, choosing: bool) -> float:
    """The most nodes that the grid may have, over those that it has."""
    return most_nodes(estimate, choosing) / len(estimate.problem.grid.times)


def most_nodes(estimate: Estimate, choosing: bool) -> float:
    columns = estimate.settings.knowledge.candidates if choosing else len(estimate.space.free)
    most = min(MOST_NODES, MOST_ENTRIES / (len(estimate.point.coef) * max(columns, 1)))
    return float(max(most, 2 * estimate.problem.record.nodes))


def refined(estimate: Estimate, allowed: float, divisor: float = 1.0) -> Estimate | None:
    """The estimate on a finer grid, if the stencil's error costs more χ² than is `allowed` and there is room."""
    if not can_refine(estimate, choosing=True) or not np.isfinite(estimate.point.objective):
        return None
    cost, local = discretization_cost(estimate, allowed, divisor)
    if not allowed < cost < np.inf:
        return None
    factors = _divisions(estimate.problem.grid, local, allowed / cost / MARGIN)
    return regridded(estimate, np.maximum(factors, 1 / np.sqrt(MOST_FACTOR)), choosing=True)


def refined_for_check(estimate: Estimate, defect: Defect) -> Estimate | None:
    """The estimate on a grid that is finer where its `defect` arises, if there is room."""
    if not can_refine(estimate, choosing=False) or not 0 < defect.sources.sum() < np.inf:
        return None
    factors = _divisions(estimate.problem.grid, defect.sources**2, (defect.allowed / defect.size / MARGIN) ** 2)
    return regridded(estimate, np.maximum(factors, 1.0), choosing=False)


def _divisions(grid: Grid, squares: Floats, target: float) -> Floats:
    """(n,) the fewest divisions of each step that multiply the sum of the errors' `squares` by `target`.

    Each new node then has an equal part of it.
    """
    # The error passes through zero where its cause does not.
    share = squares[grid.windows(grid.stencil)].max(axis=0) / squares.sum()
    order = 2 * (grid.stencil - 1)
    density = share ** (1 / (order + 1))
    return np.minimum(density * (density.sum() / target) ** (1 / order), MOST_FACTOR)


def regridded(estimate: Estimate, factors: Floats, choosing: bool) -> Estimate:
    """The estimate with the step after each node divided by its factor, as far as there is room."""
    grid = estimate.problem.grid
    finer = grid.refined(factors * min(1.0, _room(estimate, choosing) / factors.mean()))
    return estimate.changed(grid.interpolation(finer.times, finer.bounds) @ estimate.point.z, grid=finer)
