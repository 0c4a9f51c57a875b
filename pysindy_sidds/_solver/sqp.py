"""The SQP loop. Each iteration relaxes the constraint, solves the KKT system and searches along the step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import Floats
from .._problem.coefficients import Space
from .._problem.inequalities import Inequalities
from .._problem.problem import Point, Problem
from .direct import Direct
from .kkt import KKT, Subproblem
from .linear import Linear, linearize
from .relaxation import irreducible

# A step is taken if it achieves this share of the decrease predicted for it.
SUFFICIENT = 0.05
# Short of this share, the state is corrected for the constraint's curvature first.
GOOD = 0.75
CORRECTIONS = 3
# A solve whose promised decrease has not halved in this many steps will not converge.
STALL = 30
# One step changes a parameter by at most about this factor, until it is far smaller than its guess.
TRUST = 3.0
# (damping, length) of the steps tried in turn. Damping first holds back the combinations of
# coefficients that the data barely determine, which is where a long step goes wrong.
ATTEMPTS = ((0.0, 1.0), (1e-6, 0.5), (1e-4, 0.25), (1e-2, 0.25), (1.0, 0.1), (1.0, 0.01), (1.0, 1e-3))


@dataclass(frozen=True)
class Method:
    """How to solve.

    Attributes
    ----------
    tol : stop when a step promises less than this, in units of χ².
    predictive : also stop when a full step achieves its promise to within `tol`. The model was
        then right, and the step that would confirm it is saved.
    relax : whether to take the relaxation step.
    ridge : maps the unknowns to the weights of a quadratic penalty on their distance from `centre`.
    multipliers : the constraint's, over W. They make the objective an augmented Lagrangian.
    guesses : the parameters'. They give the size of each one's trust region near zero.
    """

    max_iter: int
    tol: float
    kkt: type[KKT] = Direct
    n_jobs: int = 1
    predictive: bool = False
    relax: bool = False
    ridge: Callable[[Floats], Floats] = np.zeros_like
    centre: Floats | float = 0.0
    multipliers: Floats | float = 0.0
    guesses: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Solution:
    """The last point, and why the loop stopped there if it had not converged."""

    point: Point
    failure: str | None = None


def subproblem(problem: Problem, point: Point, space: Space, ridge: Floats | None = None) -> Subproblem:
    coef, limits = point.unknowns[space.columns], space.limits()
    if limits:
        limits = replace(limits, lower=-np.maximum(limits.slack(point.unknowns[space.free]), 0.0))
    weights = np.zeros_like(coef) if ridge is None else ridge.ravel()[space.columns]
    parts = linearize(problem, point, space.columns)
    return Subproblem(parts, space, problem.misfit_gradient(point), point.h, coef, weights, limits)


def minimize(
    problem: Problem, point: Point, space: Space, method: Method, observe: Callable[[Point, float], None]
) -> Solution:
    """Iterate from `point`, which lies in `space`. `observe` gets each iterate and its step's promise."""
    if not np.isfinite(point.objective):
        return Solution(point, "the starting point lies outside the library's domain")
    promises: list[float] = []
    for _ in range(method.max_iter):
        if problem.effort.exhausted:
            return Solution(point, "the search used up the work that is allowed")
        try:
            sub = subproblem(problem, point, space, method.ridge(point.unknowns))
            sub = replace(sub, h=sub.h + method.multipliers, coef=(point.unknowns - method.centre)[space.columns])
            if method.guesses.any():
                sub = replace(sub, limits=_trust_region(point, space, method.guesses).joined(sub.limits))
            if method.relax:
                sub = replace(sub, h=sub.h - irreducible(sub))
            search = _Search(problem, point, sub, method.kkt(sub, method.n_jobs))
        except np.linalg.LinAlgError as error:
            return Solution(point, str(error))
        accepted, promised, mismatch = search.run(_tolerance(problem, point, method))
        point = accepted or point
        observe(point, promised)
        tolerance = _tolerance(problem, point, method)
        if promised <= tolerance or (method.predictive and mismatch <= tolerance):
            return Solution(point)
        if accepted is None:
            return Solution(point, "no step lowers the objective")
        promises.append(promised)
        if min(promises[-STALL:]) > min(promises[:-STALL], default=np.inf) / 2:
            return Solution(point, "the steps have stopped getting smaller")
        del sub, search  # The factor is the largest array; two must not be alive at once.
    return Solution(point, "the iteration limit was reached")


def _trust_region(point: Point, space: Space, guesses: Floats) -> Inequalities:
    """Limits on the step. A parameter that moves far at once can jump across a pole, or to where it has no effect."""
    moving = np.flatnonzero(np.isin(space.free, point.coef.size + np.flatnonzero(guesses)))
    values, near = point.unknowns[space.free[moving]], np.abs(guesses[space.free[moving] - point.coef.size])
    outward = np.where(values < 0, -1.0, 1.0)[:, None] * np.eye(len(space.free))[moving]
    reach = np.outer([1 - 1 / TRUST, TRUST - 1], np.abs(values)) + near / TRUST**3
    return Inequalities(np.vstack([outward, -outward]), -reach.ravel())


def _tolerance(problem: Problem, point: Point, method: Method) -> float:
    """`tol` in the objective's units, plus the change that rounding errors in h can cause."""
    error = np.finfo(float).eps * np.abs(point.z).max(axis=0) / problem.noise
    size = np.sum((error * problem.tau) ** 2) * sum(block.stiffness[0, 0].sum() for block in problem.grid.blocks)
    rounding = size + np.sqrt(size * point.objective / point.z.size)
    return float(method.tol * problem.unit(point.objective) + rounding)


@dataclass(frozen=True, eq=False)
class _Search:
    """Step acceptance: plain decrease of the objective that the KKT step models."""

    problem: Problem
    start: Point
    sub: Subproblem
    kkt: KKT

    def run(self, tolerance: float) -> tuple[Point | None, float, float]:
        """The accepted point, if any; the decrease promised by the full step; and how far that was off."""
        sub, weight, base, full = self.sub, self.problem.weight, self._merit(self.start), np.nan
        for damping, length in ATTEMPTS:
            dc, dz = self.kkt.step(damping)
            dh = sub.K(dc) + sub.apply(Linear.L, dz)
            slope = np.vdot(sub.gradient, dz) + np.vdot(sub.h, weight * dh) + (sub.ridge * sub.coef) @ dc
            promised = -float(slope) * length * (2.0 - length)
            full = abs(promised) if np.isnan(full) else full
            trial = self._corrected(length * dc, length * dz, sub.h + length * dh, base - GOOD * promised)
            if full > tolerance:
                trial = self._restored(trial, base - SUFFICIENT * promised)
            if (achieved := base - self._merit(trial)) >= SUFFICIENT * max(promised, 0.0):
                if length == 1 and tolerance < full and achieved < promised / 2:
                    # Large residuals add curvature that the model lacks, and full steps then go to and fro.
                    part = 1 / (2 - achieved / promised)
                    shorter = self._corrected(part * dc, part * dz, sub.h + part * dh, base - part * promised)
                    trial = min(trial, shorter, key=self._merit)
                return trial, full, abs(achieved - full)
            if full <= tolerance:
                break
        return None, full, np.inf

    def _corrected(self, dc: Floats, dz: Floats, expected: Floats, aim: float) -> Point:
        """Take a step, then solve for the state again until h is what the step `expected`."""
        unknowns = self.start.unknowns.copy()
        unknowns[self.sub.space.columns] += dc
        best = self.problem.at(self.start.z + dz, self.sub.space.project(unknowns, self.start.unknowns))
        z, target = best.z, expected + self.start.h - self.sub.h
        for _ in range(CORRECTIONS):
            if not aim < self._merit(best) < np.inf:
                break
            curvature = self.problem.weight * (best.h - target)
            z = z - self.sub.solve(self.kkt.factors, self.sub.apply(Linear.LT, curvature))
            trial = self.problem.at(z, best.unknowns)
            if not self._merit(trial) < self._merit(best):
                break
            best = trial
        return best

    def _restored(self, point: Point, aim: float) -> Point:
        """Solve for the state at the new coefficients with a new factor, as variable projection does."""
        for _ in range(CORRECTIONS):
            if not aim < self._merit(point) < np.inf:
                break
            sub = subproblem(self.problem, point, Space.held(point.unknowns))
            try:
                dz = Direct(replace(sub, h=point.h - self.start.h + self.sub.h), 1).step(0.0)[1]
            except np.linalg.LinAlgError:
                break
            trial = self.problem.at(point.z + dz, point.unknowns)
            if not self._merit(trial) < self._merit(point):
                break
            point = trial
        return point

    def _merit(self, point: Point) -> float:
        if not np.isfinite(point.objective):
            return np.inf
        h = point.h - (self.start.h - self.sub.h)
        penalty = self.sub.ridge @ (self.sub.coef + (point.unknowns - self.start.unknowns)[self.sub.space.columns]) ** 2
        return point.misfit + self.problem.violation(h) + float(penalty)
