"""Move the estimated timing of the inputs to where it fits best, by Gauss and Newton's method.

The nodes follow the steps of the inputs, so the timing cannot move within a solve. Each step here
places the nodes anew, and solves for the state and the coefficients on them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._data.record import Record
from .._data.timing_unknowns import DeadTime, TimingUnknowns
from .._dynamics.linearize_timing import TimingQuadratic
from .._dynamics.model_error import equality_tau
from .._estimate.estimate import Estimate
from .._estimate.likelihood import compute_misfit_deviance
from .._noise.update_levels import update_noise
from .._report.standard_errors import find_open_space
from .._select.compare_fits import CLEAR_EVIDENCE
from .._solver.kkt.direct_back_end import Reduced
from .._unknowns.inequalities import Inequalities
from .continuation import TAU_FACTOR
from .refit import solve_roughly

# The problem is nearly linear in the timing, so this many steps are ample.
MOST_TIMING_STEPS = 8
# The steps end when the next promises less χ² than this, a third of a standard error.
SETTLED_TIMING = 0.1
# A step that does not pay is tried at these shares of its length.
STEP_SHARES = (1.0, 0.5, 0.15)
# A dead time within this share of a sampling step of a whole number is tried on its other side too.
NEAR_WHOLE_STEPS = 0.25


@dataclass(frozen=True, eq=False)
class Plan:
    """A plan is the best timing, as far as a linearization can tell, with some unknowns free.

    Attributes
    ----------
    values : for each kind of unknowns that is free, its best values.
    gain : the χ² that those save.
    surprise : the χ² by which they depart from their priors.
    occam_factor : what the likelihood charges for the freedom that their priors give them.
    """

    values: dict[TimingUnknowns, Floats]
    gain: float
    surprise: float
    occam_factor: float

    @property
    def lead(self) -> float:
        """Return by how much the plan would lower -2 log of the marginal likelihood."""
        return self.gain - self.surprise - self.occam_factor


@dataclass(frozen=True, eq=False)
class Planner:
    """A planner predicts the best timing from one linearization, for any choice of unknowns.

    Attributes
    ----------
    reduced : the quadratic in the timing alone.
    unit : the part of the objective that is one unit of χ², against which the priors are weighed.
    """

    estimate: Estimate
    quadratic: TimingQuadratic
    reduced: Reduced
    unit: float

    @classmethod
    def build(cls, estimate: Estimate, kinds: Sequence[TimingUnknowns], unit: float) -> Planner:
        """Linearize at the `estimate`, in every one of the `kinds` that a plan may move."""
        quadratic = TimingQuadratic.build(estimate, find_open_space(estimate), kinds)
        return cls(estimate, quadratic, quadratic.eliminate_coefficients(), unit)

    def predict_objective(self) -> float:
        """Predict the objective that a solve would reach with the timing held."""
        own = self.quadratic.coefficients
        return (
            self.estimate.point.objective - own.gain - float(own.gradient @ own.solve(own.gradient))
        )

    def plan(self, free: Sequence[TimingUnknowns], zeroed: Sequence[TimingUnknowns] = ()) -> Plan:
        """Find the best values of the `free` unknowns, when the `zeroed` ones have become zero."""
        record = self.estimate.problem.record
        hessian = self.reduced.hessian / self.unit
        gradient = self.reduced.gradient / self.unit
        step = np.zeros(len(gradient))
        for kind in zeroed:
            step[self.quadratic.places[kind]] = -kind.read(record)

        places = np.concatenate([np.empty(0, dtype=int), *map(self.quadratic.places.get, free)])
        now, low, high, mean, spread = _list_priors(record, free)
        posterior = Reduced(
            hessian=hessian[np.ix_(places, places)] + np.diag(spread**-2),
            gradient=(gradient + hessian @ step)[places] + (now - mean) / spread**2,
            gain=0.0,
            logdet=0.0,
        )
        best = np.clip(now + posterior.minimize(0.0, _limit_step(low - now, high - now)), low, high)
        step[places] = best - now

        has_prior = np.isfinite(spread)
        scaled = posterior.hessian * np.outer(spread, spread)
        stops = np.cumsum([len(self.quadratic.places[kind]) for kind in free], dtype=int)
        return Plan(
            values=dict(zip(free, np.split(best, stops), strict=False)),
            gain=-float(step @ (2 * gradient + hessian @ step)),
            surprise=float(np.sum(((best - mean) / spread) ** 2)),
            occam_factor=float(np.linalg.slogdet(scaled[np.ix_(has_prior, has_prior)])[1]),
        )


def tune_timing(estimate: Estimate) -> Estimate:
    """Refit whatever is estimated of the timing, with the terms and τ held."""
    if not estimate.problem.record.timing.estimated:
        return estimate
    for _ in range(MOST_TIMING_STEPS):
        moved = None if estimate.is_exhausted else _take_step(estimate)
        if moved is None:
            break
        estimate = update_noise(moved)
    return estimate


def tighten_with_timing(estimate: Estimate) -> Estimate:
    """Tune the timing, and then raise τ and tune it again until the data clearly object.

    Under loose equations the data say little of the timing, and its priors hold it back. What it
    then misses looks like a model error, so neither would get far by turns.
    """
    estimate = tune_timing(estimate)
    if not may_tighten(estimate):
        return estimate
    equality = equality_tau(estimate.problem.grid)
    best, least = estimate, estimate.deviance + price_freedom(estimate)
    while not estimate.exact and not estimate.is_exhausted:
        tau = np.minimum(TAU_FACTOR * estimate.problem.tau, equality)
        estimate = tune_timing(update_noise(solve_roughly(estimate.with_tau(tau))))
        estimate = replace(estimate, exact=bool(tau.min() >= equality))
        cost = estimate.deviance + price_freedom(estimate)
        if not cost < least + CLEAR_EVIDENCE:
            break
        if cost < least or estimate.exact:
            best, least = estimate, cost
    return best


def may_tighten(estimate: Estimate) -> bool:
    """Tell whether the fit has a model error that the data chose, which a better timing may end."""
    return not estimate.exact and estimate.settings.model_error is None


def price_freedom(estimate: Estimate) -> float:
    """Return what the marginal likelihood charges for the estimated leads and preludes."""
    record = estimate.problem.record
    kinds = [kind for kind in record.timing.estimated if type(kind) is not DeadTime]
    if not kinds:
        return 0.0
    plan = Planner.build(estimate, kinds, estimate.unit).plan(kinds)
    return _measure_surprise(record) + plan.occam_factor


def cross_whole_steps(estimate: Estimate) -> Estimate:
    """Tune each dead time that is near a whole number of sampling steps from its other side too.

    The objective has a corner where the steps of an input pass the samples, and if there are many
    steps, a linearization on one side of it says nothing of the other.
    """
    for kind in estimate.problem.record.timing.estimated:
        record = estimate.problem.record
        if not isinstance(kind, DeadTime) or not record.steps[:, kind.column].any():
            continue
        steps = kind.read(record) / record.step
        whole = np.round(steps)
        if whole > 0 and abs(steps - whole) < NEAR_WHOLE_STEPS:
            across = whole + np.where(steps < whole, NEAR_WHOLE_STEPS, -NEAR_WHOLE_STEPS)
            start = move_to_timing(estimate, write_values(record, {kind: across * record.step}))
            estimate = min(estimate, tune_timing(start), key=lambda fit: fit.deviance)
    return estimate


def move_to_timing(estimate: Estimate, record: Record) -> Estimate:
    """Solve roughly for a `record` that differs from the estimate's only in its inputs."""
    old = estimate.problem.grid
    grid = old.with_corners(record)
    z = old.interpolation(grid.times, grid.bounds) @ estimate.point.z
    return solve_roughly(estimate.with_problem(z, grid=grid))


def write_values(record: Record, values: dict[TimingUnknowns, Floats]) -> Record:
    """Return the `record` with each kind of unknowns at its `values`."""
    for kind, own in values.items():
        record = replace(record, timing=kind.write(record, own))
    return record


def _measure_surprise(record: Record) -> float:
    """Return the χ² by which the estimated timing of a `record` departs from its priors."""
    now, _, _, mean, spread = _list_priors(record, record.timing.estimated)
    return float(np.sum(((now - mean) / spread) ** 2))


def _take_step(estimate: Estimate) -> Estimate | None:
    """Take one step in the timing. Return None if none promises to pay, or none does."""
    record = estimate.problem.record
    kinds = record.timing.estimated
    plan = Planner.build(estimate, kinds, estimate.unit).plan(kinds)
    if not plan.gain + _measure_surprise(record) - plan.surprise > SETTLED_TIMING:
        return None
    for share in STEP_SHARES:
        values = {
            kind: share * best + (1 - share) * kind.read(record)
            for kind, best in plan.values.items()
        }
        trial = move_to_timing(estimate, write_values(record, values))
        if _measure_cost(trial) < _measure_cost(estimate):
            return trial
    return None


def _measure_cost(estimate: Estimate) -> float:
    """Return what the steps lower: -2 log of the data's probability, and of the timing's."""
    problem = estimate.problem
    return compute_misfit_deviance(problem, estimate.point) + _measure_surprise(problem.record)


def _list_priors(record: Record, kinds: Sequence[TimingUnknowns]) -> Floats:
    """Return five rows, with each unknown's value and its prior's low, high, mean and spread."""
    columns = []
    for kind in kinds:
        prior = kind.find_prior(record)
        columns += [
            (now, prior.low, prior.high, prior.mean, prior.spread) for now in kind.read(record)
        ]
    return np.reshape(columns, (-1, 5)).T


def _limit_step(low: Floats, high: Floats) -> Inequalities:
    """Write the finite bounds on a step as inequalities."""
    identity = np.eye(len(low))
    lower = np.append(low, -high)
    is_finite = np.isfinite(lower)
    return Inequalities(np.vstack([identity, -identity])[is_finite], lower[is_finite])
