"""Let a dead time, or steps that fall between samples, compete with the model error they cause.

`LongDeadTimes` starts from the guess of a regression, since a fit may not even have the input's
term until its dead time is nearly right. `FineTiming` then frees or drops one kind of unknowns at a
time, as a linearization suggests. On data that needs neither, that linearization is all the cost.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._data.record import Record
from ..._data.timing import PRELUDE_TERMS
from ..._data.timing_unknowns import DeadTime, OwnLeads, Preludes, SharedLead, TimingUnknowns
from ..._dynamics.model_error import equality_tau
from ..._dynamics.refinement import MOST_NODES
from ..._estimate.estimate import Estimate
from ..._noise.diagnostics import measure_variance_inflation
from ..._select.compare_fits import CLEAR_EVIDENCE, evidence, timing_price
from ..._select.prices import INTEGRATION_ERROR
from ..continuation import tighten_again
from ..tune_timing import (
    Planner,
    cross_whole_steps,
    may_tighten,
    move_to_timing,
    price_freedom,
    tighten_with_timing,
    tune_timing,
    write_values,
)
from .alternative import Alternative, equality_odds
from .restarts import fit_from_starts, is_close
from .screen_lags import screen_lags

Kinds = tuple[TimingUnknowns, ...]

# The moments of an input's steps are estimated only if it has this many samples for each. Steps
# that come oftener are taken to keep time with the samples.
SAMPLES_PER_RARE_STEP = 10
# No kind has more unknowns than this, since the cost grows as the cube of their number.
MOST_UNKNOWNS = 1000
# In a fit that is already exact, about this many steps of an input are screened for them all.
SCREENED_STEPS = 16
# The prior's odds against leads or preludes, as twice their log. They change no equation, and cost
# little if they are false, so they need less evidence than a dead time.
NUISANCE_ODDS = CLEAR_EVIDENCE / 2
# A dead time lets each lead move inward from the end of its interval. Even if the dead time is
# false, that saves up to 3 of χ² in the lead's prior, and 1 in fitting noise.
GAIN_PER_LEAD = 4.0
# A change is refitted if a rough figure gives it this share of the evidence that it needs.
PROMISING_SHARE = 0.5
# An input that is held between samples lags its spline by half a step. So a dead time in this range
# of steps may be a hold.
HOLD_LIKE = (0.25, 0.75)


class _TimingAlternative(Alternative[Record]):
    """A change is the record with another timing. It wins if it repays the price of its freedom."""

    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        return _is_beyond_integration_error(trial) and _measure_margin(trial, best, 1.0) > 0


class LongDeadTimes(_TimingAlternative):
    """Fit afresh with the dead times that regressions suggest, unless the fit leaves only noise."""

    def propose(self, estimate: Estimate) -> Iterator[Record]:
        record = estimate.problem.record
        if not record.u.size or not estimate.settings.seeks_dead_times:
            return
        if estimate.exact and is_close(estimate) and measure_variance_inflation(estimate) == 1:
            return
        with suppress(np.linalg.LinAlgError):
            lags = screen_lags(estimate)
            if lags.any():
                kinds = tuple(DeadTime(int(column)) for column in np.flatnonzero(lags))
                yield replace(record, timing=replace(record.timing, delays=lags, estimated=kinds))

    def refit(self, best: Estimate, change: Record) -> Estimate | None:
        first = fit_from_starts(change, best.problem.basis, best.settings)
        if not evidence(first, against=best) > 0:
            return None
        tuned = cross_whole_steps(tune_timing(first))
        return _fit_afresh(tuned) if evidence(tuned, against=first) > NUISANCE_ODDS else tuned


@dataclass(eq=False)
class FineTiming(_TimingAlternative):
    """Make the most promising change to what is estimated, until none is left. `best` follows."""

    best: Estimate

    def propose(self, estimate: Estimate) -> Iterator[Record]:
        if not estimate.problem.record.u.size or not np.isfinite(estimate.point.objective):
            return
        tried = {frozenset(estimate.problem.record.timing.estimated)}
        with suppress(np.linalg.LinAlgError):
            while change := _find_promising_change(self.best, tried):
                yield change
        for kind in self.best.problem.record.timing.estimated:
            if held := _hold_instead(self.best, kind):
                yield held

    def refit(self, best: Estimate, change: Record) -> Estimate | None:
        start = replace(best.with_own_budget(), history=())
        trial = tighten_with_timing(move_to_timing(start, change))
        return _fit_afresh(trial) if _measure_margin(trial, best, PROMISING_SHARE) > 0 else None

    def adopt(self, trial: Estimate, change: Record) -> Estimate:
        self.best = trial
        return trial


def _fit_afresh(estimate: Estimate) -> Estimate:
    """Fit from the start at the estimate's timing, free of the terms that a wrong one had caused.

    A timing that was tuned under loose equations may be too rough for exact ones, so they get a
    second chance.
    """
    first = fit_from_starts(estimate.problem.record, estimate.problem.basis, estimate.settings)
    tuned = tune_timing(first)
    if evidence(tuned, against=first) > NUISANCE_ODDS / 2:
        return tune_timing(tighten_again(tuned))
    return tuned


def _find_promising_change(estimate: Estimate, tried: set[frozenset]) -> Record | None:
    """Return the record at the best plan that is not among those `tried`, and add it to them.

    Loose equations have paid for a wrong timing with their model error, and may have left little to
    gain. So a change is also promising if it would save much of what exact equations would cost.
    """
    record = estimate.problem.record
    present = record.timing.estimated
    choices = [kinds for kinds in _list_choices(estimate) if frozenset(kinds) not in tried]
    if not choices:
        return None
    screened = [tuple(_thin(estimate, kind) for kind in kinds) for kinds in choices]
    every_kind = list(dict.fromkeys(sum(screened, present)))
    odds = np.array([_compare_odds(record, present, kinds) for kinds in choices])
    needed = np.minimum(odds, PROMISING_SHARE * odds)

    for planner, more_needed in _list_planners(estimate, every_kind):
        plans = [planner.plan(kinds, _list_dropped(present, kinds)) for kinds in screened]
        leads = np.array([plan.lead for plan in plans]) - planner.plan(present).lead
        best = int(np.argmax(leads - needed))
        if leads[best] > needed[best] + more_needed:
            kinds = choices[best]
            tried.add(frozenset(kinds))
            zeros = {kind: 0 * kind.read(record) for kind in _list_dropped(present, kinds)}
            changed = write_values(record, zeros | plans[best].values)
            return replace(changed, timing=replace(changed.timing, estimated=kinds))
    return None


def _list_planners(
    estimate: Estimate, kinds: list[TimingUnknowns]
) -> Iterator[tuple[Planner, float]]:
    """Linearize at the present τ, and then at the equality's. Yield what more a plan must save."""
    yield Planner.build(estimate, kinds, estimate.unit), 0.0
    if may_tighten(estimate):
        exact = estimate.with_tau(equality_tau(estimate.problem.grid))
        planner = Planner.build(exact, kinds, estimate.unit)
        excess = (planner.predict_objective() - estimate.point.objective) / estimate.unit
        yield planner, PROMISING_SHARE * max(excess, 0.0)


def _list_choices(estimate: Estimate) -> Iterator[Kinds]:
    """List what may be estimated instead: one change for one input, or own leads for them all."""
    record = estimate.problem.record
    present = record.timing.estimated
    all_leads = present
    for column in np.flatnonzero(np.ptp(record.u, axis=0)).tolist():
        has = {type(kind) for kind in present if kind.column == column}
        if DeadTime in has:
            yield _without(present, column, DeadTime, Preludes)
        elif estimate.settings.seeks_dead_times:
            yield (*_without(present, column, SharedLead), DeadTime(column))

        delay = record.timing.delays[column]
        terms = min(1 + int(np.ceil(delay / record.step)), PRELUDE_TERMS)
        if delay and Preludes not in has and terms * len(record.runs) <= MOST_UNKNOWNS:
            yield (*present, Preludes(column, terms))

        steps = np.count_nonzero(record.steps[:, column])
        if OwnLeads not in has and 0 < steps * SAMPLES_PER_RARE_STEP <= len(record.first_rows):
            if steps > 1 and not has & {DeadTime, SharedLead}:
                yield (*present, SharedLead(column))
            if steps <= MOST_UNKNOWNS:
                yield (*_without(present, column, SharedLead), OwnLeads(column))
                all_leads = (*_without(all_leads, column, SharedLead), OwnLeads(column))
    if len(set(all_leads) - set(present)) > 1:
        yield all_leads


def _without(kinds: Kinds, column: int, *types: type) -> Kinds:
    """Return the `kinds`, less those of these `types` for the input in that `column`."""
    return tuple(kind for kind in kinds if kind.column != column or type(kind) not in types)


def _list_dropped(present: Kinds, kinds: Kinds) -> list[TimingUnknowns]:
    """List the `present` kinds that become zero. Own leads start from a shared one instead."""
    return [
        kind
        for kind in present
        if kind not in kinds and not (type(kind) is SharedLead and OwnLeads(kind.column) in kinds)
    ]


def _thin(estimate: Estimate, kind: TimingUnknowns) -> TimingUnknowns:
    """Return the unknowns that stand for a `kind` while it is screened."""
    record = estimate.problem.record
    if type(kind) is not OwnLeads or kind in record.timing.estimated or not estimate.exact:
        return kind
    return replace(kind, stride=-(-len(kind.list_rows(record)) // SCREENED_STEPS))


def _hold_instead(estimate: Estimate, kind: TimingUnknowns) -> Record | None:
    """Return the record with an input held between samples, if its dead time may be just that."""
    record = estimate.problem.record
    low, high = HOLD_LIKE
    if type(kind) is not DeadTime or not low < kind.read(record)[0] / record.step < high:
        return None
    held = record.with_input_held(kind.column)
    is_smoothed = record.input_noise[kind.column] > 0
    if is_smoothed or np.allclose(held.steps, record.steps, atol=0):
        return None
    if record.nodes * estimate.settings.stencil > MOST_NODES:
        return None
    own = [other for other in record.timing.estimated if other.column == kind.column]
    held = write_values(held, {other: 0 * other.read(held) for other in own})
    others = tuple(other for other in record.timing.estimated if other not in own)
    return replace(held, timing=replace(held.timing, estimated=others))


def _compare_odds(record: Record, before: Kinds, after: Kinds) -> float:
    """Return the prior's odds against estimating the kinds `after`, and not those `before`."""
    odds = 0.0
    for kind in set(before) ^ set(after):
        own = NUISANCE_ODDS
        if type(kind) is DeadTime:
            leads = OwnLeads(kind.column)
            own = CLEAR_EVIDENCE + GAIN_PER_LEAD * len(leads.list_rows(record)) * (leads in after)
        odds += own if kind in after else -own
    return odds


def _measure_margin(trial: Estimate, best: Estimate, share: float) -> float:
    """Return the `trial`'s lead, beyond the price of its freedom and that `share` of the odds.

    Correlated residuals exaggerate a gain, so it is divided by their variance inflation.
    """
    new, old = trial.problem.record, best.problem.record
    if not np.isfinite(trial.point.objective):
        return -np.inf
    gain = evidence(trial, against=best) + timing_price(new) - timing_price(old)
    gain /= min(measure_variance_inflation(trial), measure_variance_inflation(best))
    gain += equality_odds(trial) - equality_odds(best)
    odds = _compare_odds(new, old.timing.estimated, new.timing.estimated)
    return gain - price_freedom(trial) + price_freedom(best) - min(odds, share * odds)


def _is_beyond_integration_error(estimate: Estimate) -> bool:
    """Tell whether every dead time moves the state by more than a simulation's own error could."""
    record = estimate.problem.record
    delays = [kind.read(record)[0] for kind in record.timing.estimated if type(kind) is DeadTime]
    return max(delays, default=np.inf) > INTEGRATION_ERROR * estimate.problem.motion_time
