"""The running estimate that the steps of a fit hand to one another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._constants import FEW_ITERATIONS
from .._problem.coefficients import Knowledge, Space
from .._problem.noise_model import NoiseModel
from .._problem.objective import Objective, State
from .._problem.problem import Point, Problem
from .._problem.workers import Workers
from .._result import Iteration
from .._solver.direct import Direct, Reduced, reduce
from .._solver.kkt import subproblem
from .._solver.minres import Minres
from .._solver.sqp import Method, minimize
from .likelihood import misfit_deviance, occam

# On the way to the final solve, a χ² this close to its minimum is close enough: it is
# small beside the price of a term.
ROUGH_TOLERANCE = 0.5
# Loose equations bias χ² in proportion to the data. So on the way to the final solve, tolerances
# and prices grow with the number of values past this. A term bears on few states, so only three count.
ROUGH_VALUES = 10_000

# It is told of every step, with its number and coefficients, even on the way to a model that is then rejected.
Observer = Callable[[int, Iteration, Floats], None]


@dataclass(frozen=True, eq=False)
class Settings:
    """The optimizer's parameters, checked. None asks for a choice from the data.

    `tied_noise` says that the weights already compare the states, so one level is estimated for all.
    `noise_models` are the kinds of noise that may be chosen. `model_error` is (d,). `guesses` are the parameters'.
    `states`, `inputs`, `terms`, `parameters` and `limits` (one for each inequality) are names, for messages.
    """

    knowledge: Knowledge
    states: list[str]
    inputs: list[str]
    terms: list[str]
    parameters: list[str]
    limits: list[str]
    guesses: Floats
    alpha: float | None
    p: float
    threshold: float | None
    noise: Floats | None
    tied_noise: bool
    noise_models: tuple[type[NoiseModel], ...]
    model_error: Floats | None
    oversample: int | None
    stencil: int
    huber: bool
    kkt_solver: str | None
    initial_guess: Floats | None
    max_iter: int
    tol: float
    workers: Workers = field(default_factory=Workers)
    observe: Observer = lambda *_: None

    @property
    def equality(self) -> bool:
        """Whether the user has said that every equation is exact."""
        return self.model_error is not None and not self.model_error.any()


@dataclass(frozen=True, eq=False)
class RunnerUp:
    """The second-best choice of terms, (d, k), and how much worse it scores."""

    terms: Mask
    margin: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """A point of a problem, the unknowns that may move, and the steps that led there.

    Attributes
    ----------
    term_price, runner_up : from the last choice of terms.
    decisive : whether a thorough search found no model that scores near this one without one of its terms.
    exact : whether τ has reached the equality.
    marginal : whether solves count the Occam factor, which is needed only where coefficients can run away.
    discount : a factor on the prices of terms, under 1 while a restart's equations are loose.
    """

    settings: Settings
    problem: Problem
    point: Point
    space: Space
    failure: str | None = None
    history: tuple[tuple[Iteration, Floats], ...] = ()
    term_price: float | None = None
    runner_up: RunnerUp | None = None
    decisive: bool = False
    exact: bool = False
    marginal: bool = False
    discount: float = 1.0

    @property
    def unit(self) -> float:
        return self.problem.unit(self.point.objective)

    @cached_property
    def estimated(self) -> Ints:
        """The free unknowns, less the parameters of terms that are not in the model."""
        point, free = self.point, self.space.free
        return free[np.append(np.ones(point.coef.size, dtype=bool), point.basis.used_parameters(point.coef))[free]]

    @cached_property
    def occam(self) -> float:
        return occam(self.problem, self.point)

    @cached_property
    def deviance(self) -> float:
        """-2 log of the marginal likelihood."""
        return misfit_deviance(self.problem, self.point) + self.occam

    @property
    def tolerance_factor(self) -> float:
        return max(1.0, np.sort(self.problem.record.counts)[-3:].sum() / ROUGH_VALUES)

    @property
    def rough_tolerance(self) -> float:
        return ROUGH_TOLERANCE * self.tolerance_factor

    @property
    def exhausted(self) -> bool:
        return len(self.history) >= self.settings.max_iter or self.problem.effort.exhausted

    def changed(self, z: Floats | None = None, **changes: Any) -> Estimate:
        """The same unknowns, in a problem with some fields changed."""
        problem, unknowns = replace(self.problem, **changes), self.point.unknowns
        states = self.point.kept("z") if z is None else problem.grid.split(z)
        problem = problem.near(states, unknowns)
        return replace(self, problem=problem, point=problem.at(states, unknowns))

    def on_trial(self) -> Estimate:
        """The same, with its own count of the work, so that a trial that loses is not charged to this estimate."""
        return replace(self, problem=replace(self.problem, effort=replace(self.problem.effort)))

    def at_tau(self, tau: Floats | float) -> Estimate:
        """With one τ for all equations or one for each, and the rows of every part of a run at their full weight."""
        return self.changed(tau=np.broadcast_to(tau, self.problem.tau.shape), most_stretch=np.inf)

    def moved(self, space: Space, unknowns: Floats) -> Estimate:
        """The same state, with other unknowns."""
        point = self.problem.at(self.point.kept("z"), space.project(unknowns))
        return replace(self, space=space, point=point, runner_up=None, decisive=False)

    def reduced(self, space: Space | None = None, ridge: Floats | None = None) -> Reduced:
        """The objective near this point, as a quadratic in the coordinates of `space`."""
        return reduce(subproblem(self.problem, self.point, space or self.space, ridge))

    def solved(self, stage: str = "fit", epsilon: float | None = None, **options: Any) -> Estimate:
        """Run the SQP loop, roughly unless `options`, which are fields of `Method`, say otherwise."""
        settings, problem, history = self.settings, self.problem, list(self.history)
        kkt = Minres if settings.kkt_solver == "minres" else Direct
        rough = Method(FEW_ITERATIONS, self.rough_tolerance, kkt, predictive=True, guesses=settings.guesses)
        method = replace(rough, **options)
        method = replace(method, max_iter=min(method.max_iter, settings.max_iter - len(history)))

        def observe(point: Point, promised: float) -> None:
            row = Iteration(
                stage=stage,
                misfit=misfit_per_value(problem, point),
                constraint_violation=relative_violation(problem, point),
                optimality=float(promised / problem.unit(point.objective)),
                n_terms=int(np.count_nonzero(point.coef)),
                model_error=problem.model_error,
                oversample=problem.grid.oversample,
                epsilon=epsilon,
            )
            history.append((row, point.coef))
            settings.observe(len(history), row, point.coef)

        solution = minimize(problem, self.point, self.space, method, observe)
        return replace(self, point=solution.point, failure=solution.failure, history=tuple(history))


def misfit_per_value(problem: Problem, point: Point) -> float:
    return float(point.squares.sum() / problem.record.counts.sum())


def relative_residual(problem: Problem, point: Point) -> Floats:
    """(d,) the RMS of each state's residual, over its spread."""
    return np.sqrt(np.mean(point.residual**2, axis=0)) * problem.noise / problem.spread


def relative_violation(problem: Problem, point: Point, h: Floats | None = None) -> float:
    """The size of the point's h, or another, over that of D z. A state at rest counts as crossing its spread once."""
    rows = point.kept("h") if h is None else problem.grid.split(h)
    violation, speed, time = problem.parts.sum(_relative_squares, point.states, rows)
    return float(np.sqrt(violation / max(speed, time / problem.record.duration**2)))


def _relative_squares(objective: Objective, state: State, h: Floats) -> Floats:
    share, sizes = objective.grid.row_weight, objective.spread**-2.0
    return np.array([share @ h**2 @ sizes, share @ (objective.grid.derivative @ state.z) ** 2 @ sizes, share.sum()])
