"""Predict the best timing of the inputs from a linearization, and price its freedom.

Leads and preludes are many, and the data may say little of each. So they have normal priors and are
integrated out, as the state is. A dead time is priced like a term instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._data.record import Record
from .._data.timing_unknowns import DeadTime, TimingUnknowns
from .._dynamics.linearize_timing import TimingQuadratic
from .._estimate.estimate import Estimate
from .._report.standard_errors import find_open_space
from .._solver.kkt.direct_back_end import Reduced
from .._unknowns.inequalities import Inequalities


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
    def evidence(self) -> float:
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


def write_values(record: Record, values: dict[TimingUnknowns, Floats]) -> Record:
    """Return the `record` with each kind of unknowns at its `values`."""
    for kind, own in values.items():
        record = replace(record, timing=kind.write(record, own))
    return record


def measure_surprise(record: Record) -> float:
    """Return the χ² by which the estimated timing of a `record` departs from its priors."""
    now, _, _, mean, spread = _list_priors(record, record.timing.estimated)
    return float(np.sum(((now - mean) / spread) ** 2))


def price_freedom(estimate: Estimate) -> float:
    """Return what the marginal likelihood charges for the estimated leads and preludes."""
    record = estimate.problem.record
    kinds = [kind for kind in record.timing.estimated if type(kind) is not DeadTime]
    if not kinds:
        return 0.0
    plan = Planner.build(estimate, kinds, estimate.unit).plan(kinds)
    return measure_surprise(record) + plan.occam_factor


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
