"""What the stencil's error costs the fit, and where it arises."""

from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from .._arrays import Floats
from .._estimate.estimate import Estimate
from .._solver.kkt.direct_back_end import eliminate_state
from .._solver.kkt.linearization import Linearization
from .._solver.kkt.subproblem import build_subproblem
from .._solver.objective import Objective, State
from .._unknowns.space import Space
from .._workers import Split
from .grid.stencil import centres
from .radau import integrate_intervals


@dataclass(frozen=True, eq=False)
class _Truncation:
    """The stencil's error on one worker's runs.

    Attributes
    ----------
    error : (n, d) in the equations.
    alternating : the most that it costs where it alternates from node to node.
    sources, sawtooth : (n,) its weighted squares; and what the penalty on a sawtooth costs true motion.
    """

    error: Floats
    alternating: float
    sources: Floats
    sawtooth: Floats


def measure_stencil_cost(
    estimate: Estimate, negligible: float, divisor: float = 1.0
) -> tuple[float, Split[Floats]]:
    """The χ² that the stencil's error amounts to, or a bound on it if that is `negligible`; and where it arises, (n,).

    Most of it is the misfit left when the state alone must absorb that error. Its root
    bounds the bias of every coefficient, in standard errors. On a long record that bound is far
    too wide, so with a `divisor` the result is the misfit over that, or the estimated bias squared if more.
    """
    problem, point, grid = estimate.problem, estimate.point, estimate.problem.grid
    # A hundredth of the drift that τ allows in a step.
    drift = (
        problem.scale
        * grid.envelope.min(axis=0)
        * np.sqrt(estimate.unit)
        * grid.record.step
        / problem.tau
    )
    parts = problem.parts.map(_truncation, point.states, 1e-2 * np.min(drift / problem.spread))
    error = parts.map(attrgetter("error"))
    cost, bias = problem.violation(error), 0.0
    if cost > negligible * estimate.unit:
        sub = build_subproblem(
            problem, point, estimate.space if divisor > 1 else Space.held(point.unknowns)
        )
        with suppress(np.linalg.LinAlgError):
            reduced = eliminate_state(replace(sub, parts=sub.parts.map(_driven_by, error)))
            cost, bias = (
                cost - reduced.gain,
                float(reduced.gradient @ reduced.solve(reduced.gradient)),
            )
    alternating, sources, sawtooth = np.transpose(parts.gather(_totals))
    cost = max(cost + alternating.max(), 0.0)
    local = parts.map(_local_costs, cost / max(sources.sum(), np.finfo(float).tiny))
    return float(max((cost + sawtooth.sum()) / divisor, bias) / estimate.unit), local


def _truncation(objective: Objective, state: State, tolerance: float) -> _Truncation:
    grid, local = objective.grid, integrate_intervals(objective, state, tolerance, forced=True)
    # What must be added to the state for each of its steps to be the integral of the right side.
    correction = np.cumsum(local, axis=0) - local
    error = grid.derivative @ correction + state.h
    # The equations have a row too many in each run, so no state absorbs an error that alternates from node
    # to node. A tight fit bends its coefficients until that cancels, which hides it from the misfit.
    # A loose equation takes it up for a tight one, so all count as the loosest.
    weighted = np.sqrt(objective.weight) * error * (objective.tau.min() / objective.tau)
    before, middle, after = weighted[grid.windows(3)]
    alternating = np.max(((before - 2 * middle + after) / 4) ** 2)
    # A stiff equation damps its error within a step.
    stiffness = (objective.row_rates * grid.intervals[:, None]) ** 2
    # The penalty on a sawtooth also falls on true motion that the grid barely resolves.
    nodes, sawtooth = centres(grid.sawtooth, grid.stencil), np.zeros(len(error))
    squares = (grid.sawtooth @ (state.z + correction) / objective.sawtooth_scale) ** 2
    sawtooth[nodes] = np.sum(squares / np.maximum(stiffness[nodes], 1.0), axis=1)
    return _Truncation(
        error, float(alternating), np.sum(weighted**2 / (1 + stiffness), axis=1), sawtooth
    )


def _driven_by(part: Linearization, error: Floats) -> Linearization:
    return replace(part, gradient=np.zeros_like(error), h=error)


def _totals(part: _Truncation) -> tuple[float, float, float]:
    return part.alternating, part.sources.sum(), part.sawtooth.sum()


def _local_costs(part: _Truncation, factor: float) -> Floats:
    return factor * part.sources + part.sawtooth
