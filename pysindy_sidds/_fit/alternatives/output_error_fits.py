"""Let fits with tighter equations compete with an inexact model, by how well they predict.

A model error suits a system that random forces drive. If the library is only a little wrong, it
instead lets the state follow the data with hardly any terms, and the equations predict nothing.
Tighter equations put the mismatch into the residuals, and so fit the simulation to the data, which
is known as the output-error method. The likelihood rejects those fits, so they are judged by
simulating parts of the record that they were not fitted to.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._estimate.estimate import Estimate
from ..._estimate.fit_quality import relative_residual, relative_violation
from ..._noise.diagnostics import has_white_residuals
from ..._noise.kinds.noise_model import NoiseModel
from ..._select.prediction import NO_SKILL, can_hold_out
from ..._select.prices import INTEGRATED_RATE_ERROR, INTEGRATION_ERROR
from ..._select.selector import Selector
from ..._solver.work_budget import LEAST_NODES, WorkBudget
from ..._unknowns.prior_knowledge import Knowledge
from ..continuation import TAU_FACTOR, tighten
from ..sharpen_corners import sharpen_corners
from ..start.first_estimate import make_first_estimate, make_work_budget
from .alternative import Alternative, try_alternative
from .contestant import Contestant
from .noise_kinds import choose_noise_kind

# The equations are tightened to these τ, in sampling steps. Chaos allows only the first ones.
TAUS = (8.0, 64.0, np.inf)
# Those fits may do the work of this many factorizations each. One that needs more seldom wins.
WORK = (120, 250, 500)
# If the first tightening keeps the terms, and the error to within this share, τ does not matter.
SAME_ERROR = 0.1
# A rival must have at most this share of the error. A smaller gain may be luck.
CLEAR_GAIN = 0.8
# Where the drift is white, random forces may be real. Rivals can follow those, and seem better than
# they are. So the fit is kept unless its simulation misses this share of the data's spread,
USELESS = 0.5
# and a rival has at most this share of its error.
GAIN_OVER_WHITE = 0.5
# Among rivals, one with this many times the error ties. The later one, which is tighter or
# simpler, then wins.
TIE = 1.03
# Once past the first τ, a fit whose error is this many times the best one's is not tightened more.
HOPELESS_RATIO = 2.0
# A simulation that is within this share of the data's spread leaves too little to gain.
GOOD_ENOUGH = 0.01


def choose_by_prediction(estimate: Estimate) -> tuple[Estimate, float | None]:
    """Return the fit that predicts best, and its error on held-out parts of the record.

    The error is None if the `estimate` stands without a contest, as an exact one does.
    """
    likeliest = Contestant(estimate, estimate)
    if not _is_free_to_choose(estimate) or not _may_be_wrong(likeliest):
        return estimate, None
    rivals = OutputErrorFits(likeliest)
    best = try_alternative(estimate, rivals)
    if best is not estimate:
        # It goes on with all the work that a fit is allowed.
        best = best.with_problem(budget=make_work_budget(best.problem.grid, best.settings))
        best = best.settings.selector.finish(sharpen_corners(best))
    return best, rivals.best.error


def fit_state_alone(model: Estimate, likeliest: Estimate) -> Estimate:
    """Hold the equations of a `model` that was chosen for its predictions, and fit the state anew.

    Its own state is nearly a simulation, and its noise holds what the equations miss. With the
    model error that the data ask for, the state and the noise are those of the measurements. The
    kind of noise is that of the `likeliest` fit.
    """
    layout, unknowns = model.layout, model.point.unknowns
    no_rows = np.empty((0, layout.n_coefficients))
    known = Knowledge(
        layout.get_coef(unknowns), no_rows, np.empty(0), layout.get_parameters(unknowns)
    )
    held = replace(
        likeliest.settings,
        knowledge=known,
        selector=Selector(),
        noise_models=(type(likeliest.problem.noise_model),),
        limits=[],
        initial_guess=None,
    )
    first = make_first_estimate(model.problem.record, model.point.basis, held)
    return choose_noise_kind(sharpen_corners(tighten(first)))


def _may_be_wrong(contestant: Contestant) -> bool:
    """Tell whether a fit's model error, or its noise, may be hiding a wrong model."""
    fit = contestant.fit
    if fit.exact:
        # Correlated noise can stand in for the slow terms that keep a model bounded.
        return bool(fit.problem.noise_model.correlated_states) and contestant.handicap > 1
    if not can_hold_out(fit.problem.record) or _misses_only_integration_error(fit):
        # The most flexible rival would win, by terms that mean nothing.
        return contestant.simulation_error == np.inf
    return contestant.simulation_error > (USELESS if has_white_residuals(fit) else GOOD_ENOUGH)


def _misses_only_integration_error(fit: Estimate) -> bool:
    """Tell whether a fit is as close as the data would be if they came from a rough integrator."""
    follows_data = relative_residual(fit.problem, fit.point).max() < INTEGRATION_ERROR
    return bool(follows_data and relative_violation(fit.problem, fit.point) < INTEGRATED_RATE_ERROR)


def _is_free_to_choose(estimate: Estimate) -> bool:
    """Tell whether the user's settings leave the model error and some unknown to the data."""
    settings = estimate.settings
    if settings.model_error is not None or settings.selector.penalizes:
        return False
    if settings.budget and settings.budget.is_exhausted:
        return False  # This is a trial of an order, and it has had its share of work.
    has_unknowns = len(estimate.space.free) > 0 or settings.knowledge.candidates > 0
    is_finished = (
        np.isfinite(estimate.point.objective) and len(estimate.history) < settings.max_iter
    )
    return bool(has_unknowns and is_finished)


class OutputErrorFits(Alternative[Contestant]):
    """Tighten the equations step by step, and try the linear terms alone if a model runs away.

    Linear equations are the ones that cannot blow up in a finite time.
    """

    def __init__(self, inexact: Contestant) -> None:
        self._inexact = self._trial = self.best = inexact
        is_driven_by_chance = not inexact.fit.exact and has_white_residuals(inexact.fit)
        self._gain = GAIN_OVER_WHITE if is_driven_by_chance else CLEAR_GAIN
        self._has_seen_runaway = False

    def propose(self, estimate: Estimate) -> Iterator[Contestant]:
        knowledge = estimate.settings.knowledge
        yield from self._tighten_in_steps(knowledge)
        if self._has_seen_runaway or self.best.error == np.inf or self.best.handicap > 1:
            linear = _keep_linear_terms(estimate)
            if 0 < linear.candidates < knowledge.candidates:
                yield from self._tighten_in_steps(linear)

    def refit(self, best: Estimate, change: Contestant) -> Estimate | None:
        self._trial = change
        return None if change.fit.failure else change.fit

    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        needed = min(self.best.error, NO_SKILL) * self.best.handicap
        needed *= self._gain if self.best is self._inexact else TIE
        # The cheaper measures come first.
        rival = self._trial
        if not rival.fitted_error < min(needed, NO_SKILL):
            return False
        self._has_seen_runaway |= rival.error == np.inf
        return rival.error < min(needed, NO_SKILL) and rival.error * rival.handicap < needed

    def adopt(self, trial: Estimate, change: Contestant) -> Estimate:
        self.best = change
        return trial

    def _tighten_in_steps(self, knowledge: Knowledge) -> Iterator[Contestant]:
        """Fit the record afresh for white noise, and yield a rival at each τ that may pay."""
        inexact = self._inexact.fit
        record = inexact.problem.record
        settings = replace(inexact.settings, knowledge=knowledge, noise_models=(NoiseModel,))
        with suppress(np.linalg.LinAlgError):
            first = make_first_estimate(record, inexact.problem.basis, settings)
            nodes = max(len(first.problem.grid.times), LEAST_NODES)
            for steps, work in zip(TAUS, WORK, strict=True):
                model_error = record.model_error_unit / (steps * record.step)
                settings = replace(
                    settings, model_error=np.full(first.layout.equations, model_error)
                )
                problem = replace(first.problem, budget=WorkBudget(work * nodes))
                # Each begins anew, since the last one has dropped the terms that it could spare.
                fit = tighten(replace(first, settings=settings, problem=problem))
                rival = Contestant(fit, inexact)
                yield rival
                self._has_seen_runaway |= rival.simulation_error == np.inf
                if fit.exact or fit.is_exhausted or not self._may_gain_further(rival, steps):
                    return

    def _may_gain_further(self, rival: Contestant, steps: float) -> bool:
        """Tell whether equations tighter than the `rival`'s, at that many `steps`, might win."""
        if rival.fitted_error == np.inf:
            return False
        if steps > TAUS[0]:
            # The equality is next, which needs a simulation that keeps in step with the data.
            is_near = rival.fitted_error < HOPELESS_RATIO * self.best.error * self.best.handicap
            return is_near and rival.simulation_error < NO_SKILL
        inexact = self._inexact
        is_much_tighter = rival.fit.problem.tau.min() > TAU_FACTOR * inexact.fit.problem.tau.min()
        is_alike = abs(rival.fitted_error / inexact.fitted_error - 1) < SAME_ERROR
        has_same_terms = np.array_equal(rival.fit.point.coef != 0, inexact.fit.point.coef != 0)
        return not (is_much_tighter and is_alike and has_same_terms)


def _keep_linear_terms(estimate: Estimate) -> Knowledge:
    """Rule out the nonlinear candidates, unless the user has chosen or constrained the terms."""
    knowledge = estimate.settings.knowledge
    if not estimate.settings.selector.searches or len(knowledge.matrix) or knowledge.inequalities:
        return knowledge
    is_nonlinear = estimate.problem.basis.degree > 1
    return knowledge.without(np.broadcast_to(is_nonlinear, knowledge.known.shape))
