"""The SQP loop. Each iteration relaxes the constraint, solves the KKT system and searches along the step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import Floats
from .._constants import MANY_ITERATIONS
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
TRUST = 3.0


@dataclass(frozen=True)
class Method:
    """How to solve.

    Attributes
    ----------
    tol : stop when a step promises less than this, in units of χ².
    predictive : also stop when a full step achieves its promise to within `tol`. The model was
        then right, and the step that would confirm it is saved.
    search : decides how much of each step to take.
    relax : whether to take the relaxation step.
    ridge : maps the unknowns to the weights of a quadratic penalty on their distance from `centre`.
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
    """The last point, and why the loop stopped there if it had not converged."""

    point: Point
    failure: str | None = None


def minimize(
    problem: Problem,
    point: Point,
    space: Space,
    method: Method,
    observe: Callable[[Point, float], None],
) -> Solution:
    """Iterate from `point`, which lies in `space`. `observe` gets each iterate and its step's promise."""
    if not np.isfinite(point.objective):
        return Solution(point, "the starting point lies outside the library's domain")
    promises: list[float] = []
    tolerance = _tolerance(problem, point, method)
    for _ in range(method.max_iter):
        if problem.budget.is_exhausted:
            return Solution(point, "the search used up the work that is allowed")
        try:
            step = method.search(_lines(problem, point, space, method), tolerance)
        except np.linalg.LinAlgError as error:
            return Solution(point, str(error))
        point = step.point or point
        observe(point, step.promised)
        tolerance = _tolerance(problem, point, method)
        if step.promised <= tolerance or (method.predictive and step.mismatch <= tolerance):
            return Solution(point)
        if step.point is None:
            return Solution(point, "no step lowers the objective")
        promises.append(step.promised)
        # A solve whose promise has not halved in that many steps will not converge.
        if min(promises[-MANY_ITERATIONS:]) > min(promises[:-MANY_ITERATIONS], default=np.inf) / 2:
            return Solution(point, "the steps have stopped getting smaller")
    return Solution(point, "the iteration limit was reached")


def _lines(problem: Problem, point: Point, space: Space, method: Method) -> Callable[[float], Line]:
    """The KKT step from `point`, as a function of its damping."""
    sub = build_subproblem(problem, point, space, method.ridge(point.unknowns), method.multipliers)
    sub = replace(sub, coef=(point.unknowns - method.centre)[space.columns])
    if method.guesses.any():
        sub = replace(sub, limits=_trust_region(point, space, method.guesses).join(sub.limits))
    if method.relax:
        sub = relax_subproblem(sub)
    kkt = method.kkt(sub)
    return lambda damping: Line(problem, point, sub, kkt.factors, *kkt.step(damping))


def _trust_region(point: Point, space: Space, guesses: Floats) -> Inequalities:
    """Limits on the step. A parameter that moves far at once can jump across a pole, or to where it has no effect."""
    layout = point.basis.layout
    sizes = layout.join(0.0, np.abs(guesses))[space.free]
    moving = np.flatnonzero(sizes)
    values, near = (
        point.unknowns[space.free[moving]],
        sizes[moving],
    )
    outward = np.where(values < 0, -1.0, 1.0)[:, None] * np.eye(len(space.free))[moving]
    reach = np.outer([1 - 1 / TRUST, TRUST - 1], np.abs(values)) + near / TRUST**3
    return Inequalities(np.vstack([outward, -outward]), -reach.ravel())


def _tolerance(problem: Problem, point: Point, method: Method) -> float:
    """`tol` in the objective's units, plus the change that rounding errors in h can cause."""
    largest, stiffness = zip(*problem.parts.gather(_sizes, point.states), strict=True)
    error = np.finfo(float).eps * np.max(largest, axis=0) / problem.noise
    size = np.sum((error * problem.tau) ** 2) * sum(stiffness)
    rounding = size + np.sqrt(size * point.objective / (len(problem.grid.times) * len(error)))
    return float(method.tol * problem.unit(point.objective) + rounding)


def _sizes(objective: Objective, state: State) -> tuple[Floats, float]:
    return np.abs(state.z.T, order="C").max(axis=1), objective.grid.block.stiffness[0, 0].sum()
