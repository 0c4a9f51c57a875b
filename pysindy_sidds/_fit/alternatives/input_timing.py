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
from ..._data.timing_unknowns import DeadTime
from ..._estimate.estimate import Estimate
from ..._noise.diagnostics import measure_variance_inflation
from ..._result import name_coefficient
from ..._select.compare_fits import CLEAR_EVIDENCE, evidence, plain_evidence, timing_price
from ..._select.prices import INTEGRATION_ERROR
from ..._solver.work_budget import WorkBudget
from ..continuation import tighten_again
from ..fit_preludes_last import fit_preludes_last
from ..plan_timing import price_freedom, write_values
from ..tune_timing import cross_whole_steps, move_to_timing, tighten_with_timing, tune_timing
from .alternative import Alternative, equality_odds
from .restarts import is_close
from .rough_inputs import can_try_holding
from .screen_lags import screen_lags
from .timing_choices import (
    PROMISING_SHARE,
    compare_odds,
    find_promising_change,
    list_choices,
    with_preludes,
)
from .timing_trades import Trade, list_trades

# A trial may do this many times the work of the start that it challenges, before it is judged.
TRIAL_WORK = 6
# If tuning the timing gains this much evidence, the terms and τ may have been chosen wrongly.
TELLING_GAIN = 5.0
# A trade must lead by this much, since it may only have come back to the fit that it started from.
TRADE_LEAD = 1.0
# A dead time that trails by less than this, before its own odds count, is not ruled out.
CLOSE_TRADE = 5.0
# An input that is held between samples lags its spline by half a step. So a dead time in this range
# of steps may be a hold.
HOLD_LIKE = (0.25, 0.75)


class _TimingAlternative(Alternative[Record]):
    """A change is the record with another timing. It wins if it repays the price of its freedom."""

    def refit(self, best: Estimate, change: Record) -> Estimate | None:
        return _refit_if_promising(_tune_from(best, change), best)

    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        return _has_real_dead_time(trial) and _measure_margin(trial, best, 1.0) > 0


@dataclass(eq=False)
class LongDeadTimes(_TimingAlternative):
    """Fit afresh with the dead times that regressions suggest, unless the fit leaves only noise.

    If the inputs were moving before the record began, holding their first values through a long
    dead time can wreck a fit. So unless the first trial leaves only noise, a second has preludes.
    """

    is_explained: bool = False

    def propose(self, estimate: Estimate) -> Iterator[Record]:
        record = estimate.problem.record
        if not record.u.size or not estimate.settings.seeks_dead_times:
            return
        if _leaves_only_noise(estimate):
            return
        with suppress(np.linalg.LinAlgError):
            lags = screen_lags(estimate)
            if lags.any():
                kinds = tuple(DeadTime(int(column)) for column in np.flatnonzero(lags))
                delayed = replace(
                    record, timing=replace(record.timing, delays=lags, estimated=kinds)
                )
                yield delayed
                if not self.is_explained and (with_past := with_preludes(delayed)):
                    yield with_past

    def refit(self, best: Estimate, change: Record) -> Estimate | None:
        first = _fit_within_budget(change, best)
        if first is None:
            return None
        trial = cross_whole_steps(tighten_with_timing(first))
        if evidence(trial, against=first) > TELLING_GAIN:
            return _fit_afresh(trial, best) or trial
        return trial

    def adopt(self, trial: Estimate, change: Record) -> Estimate:
        self.is_explained = _leaves_only_noise(trial)
        return trial


@dataclass(eq=False)
class FineTiming(_TimingAlternative):
    """Make the most promising change to what is estimated, until none is left. `best` follows."""

    best: Estimate

    def propose(self, estimate: Estimate) -> Iterator[Record]:
        if not estimate.problem.record.u.size or not np.isfinite(estimate.point.objective):
            return
        tried = {frozenset(estimate.problem.record.timing.estimated)}
        with suppress(np.linalg.LinAlgError):
            while True:
                choices = [own for own in list_choices(self.best) if set(own) not in tried]
                change = find_promising_change(self.best, choices)
                if change is None:
                    return
                tried.add(frozenset(change.timing.estimated))
                yield change

    def adopt(self, trial: Estimate, change: Record) -> Estimate:
        self.best = trial
        return trial


@dataclass(eq=False)
class TermsForTiming(Alternative[Trade]):
    """Trade a term of each input for the timing that it may stand in for. `best` follows.

    `doubt` is the warning for a dead time that lost only by the odds against it, if there is one.
    """

    best: Estimate
    doubt: str | None = None

    def propose(self, estimate: Estimate) -> Iterator[Trade]:
        if not np.isfinite(estimate.point.objective):
            return
        for column in range(estimate.problem.record.u.shape[1]):
            with suppress(np.linalg.LinAlgError):
                before = self.best
                for trade in list_trades(before, column):
                    yield trade
                    if self.best is not before:
                        break

    def refit(self, best: Estimate, change: Trade) -> Estimate | None:
        start = best
        if change.dropped is not None:
            space = best.space.subspace(best.space.free != change.dropped)
            start = best.with_unknowns(space, best.point.unknowns)
        trial = _tune_from(start, change.record)
        if change.dropped is not None and _is_close_dead_time(trial, best):
            self.doubt = _explain_close_trade(trial, change.dropped)
        return _refit_if_promising(trial, best, lead=TRADE_LEAD)

    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        return _has_real_dead_time(trial) and _measure_margin(trial, best, 1.0) > TRADE_LEAD

    def adopt(self, trial: Estimate, change: Trade) -> Estimate:
        self.best = trial
        self.doubt = None
        return trial


class HeldInputs(Alternative[int]):
    """Hold a smooth input between its samples, if its dead time of half a step may be just that."""

    def propose(self, estimate: Estimate) -> Iterator[int]:
        record = estimate.problem.record
        low, high = np.multiply(HOLD_LIKE, record.step)
        for column, delay in enumerate(record.timing.delays):
            if DeadTime(column) in record.timing.estimated and low < delay < high:
                held = record.with_input_held(column)
                if can_try_holding(record, held, estimate.settings.stencil):
                    yield column

    def refit(self, best: Estimate, change: int) -> Estimate | None:
        record = best.problem.record
        own = [kind for kind in record.timing.estimated if kind.column == change]
        others = tuple(kind for kind in record.timing.estimated if kind not in own)
        record = write_values(record, {kind: 0 * kind.read(record) for kind in own})
        record = replace(record, timing=replace(record.timing, estimated=others))
        trial = _fit_within_budget(record.with_input_held(change), best)
        return trial and tune_timing(trial)

    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        return _measure_margin(trial, best, 1.0) > 0


def _leaves_only_noise(estimate: Estimate) -> bool:
    """Tell whether a fit is exact and close, with white residuals."""
    return estimate.exact and is_close(estimate) and measure_variance_inflation(estimate) == 1


def _is_close_dead_time(trial: Estimate, best: Estimate) -> bool:
    """Tell whether a `trial` with one more dead time fits about as well as an exact `best` fit."""
    has_more = timing_price(trial.problem.record) > timing_price(best.problem.record)
    is_rival = best.exact and has_more and _has_real_dead_time(trial)
    return is_rival and _measure_margin(trial, best, 0.0) > -CLOSE_TRADE


def _explain_close_trade(trial: Estimate, dropped: int) -> str:
    """Word the warning that the dead time of the `trial` can replace the `dropped` coefficient."""
    (equation,), (term,) = trial.layout.locate_coefficients(np.array([dropped]))
    name = name_coefficient(trial.settings.states[equation], trial.settings.terms[term])
    return (
        f"A dead time fits as well as the term {name}, and gives other coefficients. If the system "
        "has no such term, rule it out with support. Otherwise add data in which the input changes "
        "quickly."
    )


def _tune_from(start: Estimate, record: Record) -> Estimate:
    """Move the `start` to the timing of a `record`, and tune that with the terms held."""
    start = replace(start.with_own_budget(), history=())
    return tighten_with_timing(move_to_timing(start, record))


def _refit_if_promising(trial: Estimate, best: Estimate, lead: float = 0.0) -> Estimate | None:
    """Fit afresh at the timing of a `trial`, if that may beat the `best` fit by that `lead`."""
    # Exact equations leave the state more freedom only if their coefficients have run away.
    if best.exact and trial.occam_factor > best.occam_factor + CLEAR_EVIDENCE:
        return None
    is_promising = _measure_margin(trial, best, PROMISING_SHARE) > lead
    return _fit_afresh(trial, best) if is_promising else None


def _fit_within_budget(record: Record, best: Estimate) -> Estimate | None:
    """Fit a `record` from the start. Return None if that is far worse than the `best` fit.

    A false timing can lead to a long search, so the work is bounded until the trial proves hopeful.
    """
    basis, settings = best.problem.basis, best.settings
    budget = WorkBudget(TRIAL_WORK * best.problem.budget.spent, within=settings.budget)
    trial = fit_preludes_last(record, basis, replace(settings, budget=budget))
    was_cut_short = budget.is_exhausted
    budget.limit = np.inf
    if not evidence(trial, against=best) > -plain_evidence(best):
        return None
    return fit_preludes_last(record, basis, settings) if was_cut_short else trial


def _fit_afresh(estimate: Estimate, best: Estimate) -> Estimate | None:
    """Fit from the start at the estimate's timing, free of the terms that a wrong one had caused.

    A timing that was tuned under loose equations may be too rough for exact ones, so they get a
    second chance. Return None if the fit has no chance against the `best` one.
    """
    first = _fit_within_budget(estimate.problem.record, best)
    if first is None:
        return None
    tuned = tune_timing(first)
    if evidence(tuned, against=first) > TELLING_GAIN:
        return tune_timing(tighten_again(tuned))
    return tuned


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
    odds = compare_odds(new, old.timing.estimated, new.timing.estimated)
    return gain - price_freedom(trial) + price_freedom(best) - min(odds, share * odds)


def _has_real_dead_time(estimate: Estimate) -> bool:
    """Tell whether some dead time, if any is estimated, is too long to be an artefact.

    A simulation's own error can pass for a tiny one. Smoothing a noisy input turns its small steps
    into ramps, which come half a step early.
    """
    record = estimate.problem.record
    columns = [kind.column for kind in record.timing.estimated if type(kind) is DeadTime]
    by_smoothing = np.where(record.input_noise > 0, HOLD_LIKE[1] * record.step, 0.0)
    shortest = np.maximum(INTEGRATION_ERROR * estimate.problem.motion_time, by_smoothing)
    return not columns or bool(np.any((record.timing.delays > shortest)[columns]))
