"""The running estimate that the steps of a fit hand to one another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._constants import FEW_ITERATIONS
from .._result import Iteration
from .._solver.kkt.direct_back_end import Direct, Reduced, eliminate_state
from .._solver.kkt.minres_back_end import Minres
from .._solver.kkt.subproblem import build_subproblem
from .._solver.problem import Point, Problem
from .._solver.sqp import Method, minimize
from .._unknowns.layout import Layout
from .._unknowns.space import Space
from .fit_quality import misfit_per_value, relative_violation
from .likelihood import compute_occam_factor, misfit_deviance
from .settings import Settings

# On the way to the final solve, a χ² this close to its minimum is close enough: it is
# small beside the price of a term.
ROUGH_TOLERANCE = 0.5
# Loose equations bias χ² in proportion to the data. So on the way to the final solve, tolerances
# and prices grow with the number of values past this. A term bears on few states, so only three count.
ROUGH_VALUES = 10_000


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
    def layout(self) -> Layout:
        return self.point.basis.layout

    @property
    def unit(self) -> float:
        return self.problem.unit(self.point.objective)

    @cached_property
    def estimated(self) -> Ints:
        """The free unknowns, less the parameters of terms that are not in the model."""
        used = self.point.basis.used_parameters(self.point.coef)
        is_in_model = self.layout.join(True, used)
        return self.space.free[is_in_model[self.space.free]]

    @cached_property
    def occam_factor(self) -> float:
        return compute_occam_factor(self.problem, self.point)

    @cached_property
    def deviance(self) -> float:
        """-2 log of the marginal likelihood."""
        return misfit_deviance(self.problem, self.point) + self.occam_factor

    @property
    def tolerance_factor(self) -> float:
        return max(1.0, np.sort(self.problem.record.counts)[-3:].sum() / ROUGH_VALUES)

    @property
    def rough_tolerance(self) -> float:
        return ROUGH_TOLERANCE * self.tolerance_factor

    @property
    def is_exhausted(self) -> bool:
        return len(self.history) >= self.settings.max_iter or self.problem.budget.is_exhausted

    def with_problem(self, z: Floats | None = None, **changes: Any) -> Estimate:
        """The same unknowns, in a problem with some fields changed."""
        problem, unknowns = replace(self.problem, **changes), self.point.unknowns
        states = self.point.get_field("z") if z is None else problem.grid.split(z)
        problem = problem.with_rates_at(states, unknowns)
        return replace(self, problem=problem, point=problem.at(states, unknowns))

    def with_own_budget(self) -> Estimate:
        """The same, with its own count of the work, so that a trial that loses is not charged to this estimate."""
        return replace(self, problem=replace(self.problem, budget=replace(self.problem.budget)))

    def with_tau(self, tau: Floats | float) -> Estimate:
        """With one τ for all equations or one for each, and the rows of every part of a run at their full weight."""
        return self.with_problem(
            tau=np.broadcast_to(tau, self.problem.tau.shape), most_stretch=np.inf
        )

    def with_unknowns(self, space: Space, unknowns: Floats) -> Estimate:
        """The same state, with other unknowns."""
        point = self.problem.at(self.point.get_field("z"), space.project(unknowns))
        return replace(self, space=space, point=point, runner_up=None, decisive=False)

    def reduce(self, space: Space | None = None, ridge: Floats | None = None) -> Reduced:
        """The objective near this point, as a quadratic in the coordinates of `space`."""
        return eliminate_state(
            build_subproblem(self.problem, self.point, space or self.space, ridge)
        )

    def solve(self, stage: str = "fit", epsilon: float | None = None, **options: Any) -> Estimate:
        """Run the SQP loop, roughly unless `options`, which are fields of `Method`, say otherwise."""
        settings, problem, history = self.settings, self.problem, list(self.history)
        kkt = Minres if settings.kkt_solver == "minres" else Direct
        rough = Method(
            FEW_ITERATIONS, self.rough_tolerance, kkt, predictive=True, guesses=settings.guesses
        )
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
