"""The running estimate that the steps of a fit hand to one another.

An `Estimate` is frozen, and every change returns a new one, so a step can try and go back.
`Estimate.solve` is where a fit enters the SQP loop.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats, Ints
from .._result import Iteration
from .._solver.kkt.direct_back_end import Direct, Reduced, eliminate_state
from .._solver.kkt.minres_back_end import Minres
from .._solver.kkt.subproblem import build_subproblem
from .._solver.problem import Point, Problem
from .._solver.sqp import Method, minimize
from .._unknowns.layout import Layout
from .._unknowns.space import Space
from .fit_quality import misfit_per_value, relative_violation
from .likelihood import compute_misfit_deviance, compute_occam_factor
from .settings import Settings

if TYPE_CHECKING:
    from .._select.refit_subsets import Search

# On the way to the final solve, a χ² this near its minimum will do: it is far under a term's price.
ROUGH_TOLERANCE = 0.5
# Such a solve starts near its solution and should converge quickly, so it gets this many steps.
ROUGH_STEPS = 12
# Loose equations bias χ² in proportion to the data. So on the way to the final solve, tolerances
# and prices grow with the number of values past this.
ROUGH_VALUES = 10_000
# A term bears on few states, so only the values of this many count for that.
STATES_PER_TERM = 3


@dataclass(frozen=True, eq=False)
class Estimate:
    """A point of a problem, the unknowns that may move, and the steps that led there.

    Attributes
    ----------
    failure : why the last solve stopped, if it had not converged.
    history : each SQP step so far, with its coefficients.
    term_price : that of a linear term in the last choice of terms; None if there was none.
    searches : those by which that choice left the present terms as they were.
    decisive : whether a thorough search found that every model which scores near has these terms.
    exact : whether τ has reached the equality.
    marginal : whether solves count the Occam factor, as they must where coefficients can run away.
    discount : a factor on the prices of terms, under 1 while a restart's equations are loose.
    """

    settings: Settings
    problem: Problem
    point: Point
    space: Space
    failure: str | None = None
    history: tuple[tuple[Iteration, Floats], ...] = ()
    term_price: float | None = None
    searches: tuple[Search, ...] = ()
    decisive: bool = False
    exact: bool = False
    marginal: bool = False
    discount: float = 1.0

    @property
    def layout(self) -> Layout:
        return self.point.basis.layout

    @property
    def unit(self) -> float:
        """The part of the objective that one unit of χ² is: about 1 if the noise is right."""
        return self.problem.unit(self.point.objective)

    @cached_property
    def estimated(self) -> Ints:
        """The free unknowns, less the parameters of terms that are not in the model."""
        used = self.point.basis.used_parameters(self.point.coef)
        is_in_model = self.layout.join(True, used)
        return self.space.free[is_in_model[self.space.free]]

    @cached_property
    def occam_factor(self) -> float:
        """What the likelihood charges for the freedom that the equations leave the state."""
        return compute_occam_factor(self.problem, self.point)

    @cached_property
    def deviance(self) -> float:
        """-2 log of the marginal likelihood."""
        return compute_misfit_deviance(self.problem, self.point) + self.occam_factor

    @property
    def tolerance_factor(self) -> float:
        """The factor by which a long record raises tolerances and prices, while τ is loose."""
        values = np.sort(self.problem.record.counts)[-STATES_PER_TERM:].sum()
        return max(1.0, values / ROUGH_VALUES)

    @property
    def rough_tolerance(self) -> float:
        """The χ² by which a solve on the way to the final one may miss its minimum."""
        return ROUGH_TOLERANCE * self.tolerance_factor

    @property
    def is_exhausted(self) -> bool:
        """Whether the fit has used up its steps or its budget of work."""
        return len(self.history) >= self.settings.max_iter or self.problem.budget.is_exhausted

    def with_problem(self, z: Floats | None = None, **changes: Any) -> Estimate:
        """Keep the unknowns, and change fields of the problem. A new grid needs its state `z`."""
        problem = replace(self.problem, **changes)
        unknowns = self.point.unknowns
        states = self.point.get_field("z") if z is None else problem.grid.split(z)
        problem = problem.with_rates_at(states, unknowns)
        return replace(self, problem=problem, point=problem.at(states, unknowns))

    def with_own_budget(self) -> Estimate:
        """Copy the budget of work, so that a trial which loses is not charged to this estimate."""
        return replace(self, problem=replace(self.problem, budget=replace(self.problem.budget)))

    def with_tau(self, tau: Floats | float) -> Estimate:
        """Set one τ for all equations or one for each, and give every node its full weight."""
        taus = np.broadcast_to(tau, self.problem.tau.shape)
        return self.with_problem(tau=taus, most_stretch=np.inf)

    def with_unknowns(self, space: Space, unknowns: Floats) -> Estimate:
        """Keep the state, and move to the member of another `space` that is nearest `unknowns`."""
        point = self.problem.at(self.point.get_field("z"), space.project(unknowns))
        return replace(self, space=space, point=point, searches=(), decisive=False)

    def reduce(self, space: Space | None = None, ridge: Floats | None = None) -> Reduced:
        """Eliminate the state, which leaves a quadratic in the coordinates of `space`."""
        sub = build_subproblem(self.problem, self.point, space or self.space, ridge)
        return eliminate_state(sub)

    def solve(self, stage: str = "fit", epsilon: float | None = None, **options: Any) -> Estimate:
        """Run the SQP loop, roughly unless `options`, which are fields of `Method`, say otherwise.

        `stage` and `epsilon` only label the steps in the history.
        """
        settings = self.settings
        kkt = Minres if settings.kkt_solver == "minres" else Direct
        rough = Method(
            ROUGH_STEPS, self.rough_tolerance, kkt, predictive=True, guesses=settings.guesses
        )
        method = replace(rough, **options)
        steps_left = settings.max_iter - len(self.history)
        method = replace(method, max_iter=min(method.max_iter, steps_left))
        history = list(self.history)

        def observe(point: Point, promised: float) -> None:
            row = _describe_step(self.problem, point, promised, stage, epsilon)
            history.append((row, point.coef))
            settings.observe(len(history), row, point.coef)

        solution = minimize(self.problem, self.point, self.space, method, observe)
        return replace(self, point=solution.point, failure=solution.failure, history=tuple(history))


def _describe_step(
    problem: Problem, point: Point, promised: float, stage: str, epsilon: float | None
) -> Iteration:
    """Make the public record of a step that ended at `point` and had `promised` that decrease."""
    return Iteration(
        stage=stage,
        misfit=misfit_per_value(problem, point),
        constraint_violation=relative_violation(problem, point),
        optimality=float(promised / problem.unit(point.objective)),
        n_terms=int(np.count_nonzero(point.coef)),
        model_error=problem.model_error,
        oversample=problem.grid.oversample,
        epsilon=epsilon,
    )
