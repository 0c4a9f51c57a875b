"""Run the loop of sequential quadratic programming (SQP), which every solve of a fit goes through.

Each iteration linearizes the constraint, relaxes it if asked, solves the KKT system and searches
along the step. A `Method` chooses the back end, the rule of acceptance and when to stop.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import Floats
from .._unknowns.inequalities import Inequalities
from .._unknowns.space import Space
from .._workers import Split
from .acceptance.plain_decrease import Result, plain_decrease
from .acceptance.trial_points import Line
from .kkt.direct_back_end import Direct
from .kkt.subproblem import KKT, build_subproblem
from .objective import Objective, State
from .problem import Point, Problem
from .relaxation import relax_subproblem

# One step changes a parameter by at most about this factor, until it is far smaller than its guess.
TRUST_FACTOR = 3.0
# A step may also change a parameter by its guess over this, so that it can reach and cross zero.
NEAR_ZERO_DIVISOR = TRUST_FACTOR**3
# A solve whose promised decrease has not halved in this many steps will not converge.
STALL_ITERATIONS = 30


@dataclass(frozen=True)
class Method:
    """A method says how to solve a problem, and what to add to its objective meanwhile.

    Attributes
    ----------
    max_iter : the most steps to take.
    tol : stop when a step promises to lower the objective by less than this, in units of χ².
    kkt : the back end that computes each step.
    search : decides how much of each step to take.
    predictive : also stop when a full step achieves its promise to within `tol`. The model was
        then right, and the step that would confirm it is saved.
    relax : whether to take the relaxation step.
    ridge, centre : `ridge` maps the unknowns to the weights of a quadratic penalty on their
        distance from `centre`.
    multipliers : the constraint's, over W. They make the objective an augmented Lagrangian.
    guesses : the parameters'. They give the size of each one's trust region near zero.
    """

    max_iter: int
    tol: float
    kkt: type[KKT] = Direct
    search: Callable[[Callable[[float], Line], float], Result] = plain_decrease
    predictive: bool = False
    relax: bool = False
    ridge: Callable[[Floats], Floats] = np.zeros_like
    centre: Floats | float = 0.0
    multipliers: Split[Floats] | float = 0.0
    guesses: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution holds the last point, and why the loop stopped there if it had not converged."""

    point: Point
    failure: str | None = None


def minimize(
    problem: Problem,
    point: Point,
    space: Space,
    method: Method,
    observe: Callable[[Point, float], None],
) -> Solution:
    """Minimize the `problem` within `space`, starting from a `point` that lies in it.

    `observe` is called with each iterate, and the decrease that its step promised.
    """
    if not np.isfinite(point.objective):
        return Solution(point, "the starting point lies outside the library's domain")
    promises: list[float] = []
    tolerance = _compute_tolerance(problem, point, method)
    for _ in range(method.max_iter):
        if problem.budget.is_exhausted:
            return Solution(point, "the search used up the work that is allowed")
        try:
            step = method.search(_prepare_step(problem, point, space, method), tolerance)
        except np.linalg.LinAlgError as error:
            return Solution(point, str(error))
        point = step.point or point
        observe(point, step.promised)

        tolerance = _compute_tolerance(problem, point, method)
        if step.promised <= tolerance or (method.predictive and step.mismatch <= tolerance):
            return Solution(point)
        if step.point is None:
            return Solution(point, "no step lowers the objective")
        promises.append(step.promised)
        if _has_stalled(promises):
            return Solution(point, "the steps have stopped getting smaller")
    return Solution(point, "the iteration limit was reached")


def _has_stalled(promises: list[float]) -> bool:
    """Tell whether none of the latest steps has promised under half of the least before them."""
    least_recent = min(promises[-STALL_ITERATIONS:])
    least_earlier = min(promises[:-STALL_ITERATIONS], default=np.inf)
    return least_recent > least_earlier / 2


def _prepare_step(
    problem: Problem, point: Point, space: Space, method: Method
) -> Callable[[float], Line]:
    """Build and factor the KKT system at `point`, and return its step as a function of damping."""
    sub = build_subproblem(problem, point, space, method.ridge(point.unknowns), method.multipliers)
    sub = replace(sub, coef=(point.unknowns - method.centre)[space.columns])
    if method.guesses.any():
        trust_region = _build_trust_region(point, space, method.guesses)
        sub = replace(sub, limits=trust_region.join(sub.limits))
    if method.relax:
        sub = relax_subproblem(sub)
    kkt = method.kkt(sub)

    def compute_line(damping: float) -> Line:
        dc, dz = kkt.step(damping)
        return Line(problem, point, sub, kkt.factors, dc, dz)

    return compute_line


def _build_trust_region(point: Point, space: Space, guesses: Floats) -> Inequalities:
    """Limit the step of each parameter that has a guess, in the coordinates of `space`.

    A parameter that moves far at once can jump across a pole, or to where it has no effect.
    """
    sizes = point.basis.layout.join(0.0, np.abs(guesses))[space.free]
    limited = np.flatnonzero(sizes)
    values = point.unknowns[space.free[limited]]
    # Each row measures the step of one parameter away from zero.
    outward = np.where(values < 0, -1.0, 1.0)[:, None] * np.eye(len(space.free))[limited]
    least_reach = sizes[limited] / NEAR_ZERO_DIVISOR
    most_inward = (1 - 1 / TRUST_FACTOR) * np.abs(values) + least_reach
    most_outward = (TRUST_FACTOR - 1) * np.abs(values) + least_reach
    return Inequalities(np.vstack([outward, -outward]), -np.append(most_inward, most_outward))


def _compute_tolerance(problem: Problem, point: Point, method: Method) -> float:
    """Convert `tol` to the objective's units, and add the change that rounding in h can cause."""
    largest, stiffness = zip(*problem.parts.gather(_measure_sizes, point.states), strict=True)
    state_error = np.finfo(float).eps * np.max(largest, axis=0) / problem.noise
    # An error e in h adds eᵀ W e to the objective, and a cross term with h whose signs are random.
    own_term = np.sum((state_error * problem.tau) ** 2) * sum(stiffness)
    entries = len(problem.grid.times) * len(state_error)
    rounding = own_term + np.sqrt(own_term * point.objective / entries)
    return float(method.tol * problem.unit(point.objective) + rounding)


def _measure_sizes(objective: Objective, state: State) -> tuple[Floats, float]:
    """Return each state's largest magnitude on one worker, (d,), and the trace of the stiffness."""
    largest = np.abs(state.z.T, order="C").max(axis=1)
    return largest, objective.grid.block.stiffness[0, 0].sum()
