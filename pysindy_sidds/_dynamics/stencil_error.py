"""Measure what the stencil's error costs the fit, in χ², and where it arises.

An accurate integration from each node to the next gives a state that truly obeys the equations.
What the stencil makes of that state is its truncation error. `refinement.py` refines the grid by
the result, and a warning reports it if there is no room to.
"""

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
from .grid.stencil import get_middle_columns
from .radau import integrate_intervals

# The integration may err by this share of the drift that τ allows in a sampling step, so that its
# own error does not show.
INTEGRATION_SHARE = 1e-2


@dataclass(frozen=True, eq=False)
class _Truncation:
    """This is the stencil's error on one worker's runs.

    Attributes
    ----------
    error : (n, d) the error in the equations.
    alternating : the most that it costs where it alternates from node to node.
    sources : (n,) its weighted squares.
    sawtooth : (n,) what the grid's penalty on a sawtooth costs true motion.
    """

    error: Floats
    alternating: float
    sources: Floats
    sawtooth: Floats


def measure_stencil_cost(
    estimate: Estimate, negligible: float, divisor: float = 1.0
) -> tuple[float, Split[Floats]]:
    """Return the χ² that the stencil's error amounts to, and where it arises, (n,).

    Most of that cost is the misfit left when the state alone must absorb the error. Its root bounds
    the bias of every coefficient, in standard errors. If a cheap upper bound on the misfit is
    already `negligible`, that bound is used in its place.

    On a long record the bound on the bias is far too wide. So with a `divisor`, the result is the
    cost over that, or the estimated bias squared if that is more.
    """
    problem = estimate.problem
    parts = problem.parts.map(
        _measure_truncation, estimate.point.states, _choose_tolerance(estimate)
    )
    error = parts.map(attrgetter("error"))
    cost = problem.violation(error)
    squared_bias = 0.0
    if cost > negligible * estimate.unit:
        absorbed, squared_bias = _absorb_error(estimate, error, needs_bias=divisor > 1)
        cost -= absorbed

    alternating, sources, sawtooth = np.transpose(parts.gather(_sum_costs))
    cost = max(cost + alternating.max(), 0.0)
    cost_per_source = cost / max(sources.sum(), np.finfo(float).tiny)
    local_costs = parts.map(_locate_costs, cost_per_source)
    total = max((cost + sawtooth.sum()) / divisor, squared_bias)
    return float(total / estimate.unit), local_costs


def _choose_tolerance(estimate: Estimate) -> float:
    """Choose the relative tolerance of the integration, to suit the tightest equation."""
    problem = estimate.problem
    least_level = problem.scale * problem.grid.envelope.min(axis=0) * np.sqrt(estimate.unit)
    drift_per_step = least_level * problem.record.step / problem.tau
    return float(INTEGRATION_SHARE * np.min(drift_per_step / problem.spread))


def _absorb_error(
    estimate: Estimate, error: Split[Floats], needs_bias: bool
) -> tuple[float, float]:
    """Return how much of the cost of `error` the state can absorb, and the bias that it causes.

    The bias is that of the unknowns, squared in the metric of their Hessian. It is 0 unless it is
    needed. Both are 0 if a factorization fails.
    """
    space = estimate.space if needs_bias else Space.from_point(estimate.point.unknowns)
    subproblem = build_subproblem(estimate.problem, estimate.point, space)
    subproblem = replace(subproblem, parts=subproblem.parts.map(_with_error_alone, error))
    try:
        reduced = eliminate_state(subproblem)
        return reduced.gain, float(reduced.gradient @ reduced.solve(reduced.gradient))
    except np.linalg.LinAlgError:
        return 0.0, 0.0


def _measure_truncation(objective: Objective, state: State, tolerance: float) -> _Truncation:
    """Measure the stencil's error, and its costs, on one worker's runs."""
    grid = objective.grid
    local = integrate_intervals(objective, state, tolerance, forced=True)
    # Adding this to the state makes each of its steps the integral of the right side.
    correction = np.cumsum(local, axis=0) - local
    error = grid.derivative @ correction + state.h
    # A loose equation takes the error up for a tight one, so all count as the loosest.
    weighted = np.sqrt(objective.weight) * error * (objective.tau.min() / objective.tau)

    # The equations have a row too many in each run, so no state absorbs an error that alternates
    # from node to node. A tight fit bends its coefficients until that cancels, which hides it from
    # the misfit.
    before, middle, after = weighted[grid.windows(3)]
    alternating = np.max(((before - 2 * middle + after) / 4) ** 2)

    # A stiff equation damps its error within a step.
    stiffness = (objective.row_rates * grid.intervals[:, None]) ** 2
    sources = np.sum(weighted**2 / (1 + stiffness), axis=1)

    # The penalty on a sawtooth also falls on true motion that the grid barely resolves.
    nodes = get_middle_columns(grid.sawtooth, grid.stencil)
    squares = (grid.sawtooth @ (state.z + correction) / objective.sawtooth_scale) ** 2
    sawtooth = np.zeros(len(error))
    sawtooth[nodes] = np.sum(squares / np.maximum(stiffness[nodes], 1.0), axis=1)
    return _Truncation(error, float(alternating), sources, sawtooth)


def _with_error_alone(part: Linearization, error: Floats) -> Linearization:
    """Return one worker's linearization with no misfit, and with `error` as its violation."""
    return replace(part, gradient=np.zeros_like(error), h=error)


def _sum_costs(part: _Truncation) -> tuple[float, float, float]:
    """Total one worker's costs where they are, so that only three numbers are fetched."""
    return part.alternating, part.sources.sum(), part.sawtooth.sum()


def _locate_costs(part: _Truncation, cost_per_source: float) -> Floats:
    """Return the cost that arises at each of one worker's nodes, (n,)."""
    return cost_per_source * part.sources + part.sawtooth
