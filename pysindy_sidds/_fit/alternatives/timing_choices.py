"""List what else may be estimated of the inputs' timing, and find the most promising choice.

A choice is a set of kinds of unknowns. One linearization predicts what each would gain, so that
`input_timing.py` refits only one that has a chance.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._data.record import Record
from ..._data.timing_unknowns import DeadTime, OwnLeads, Preludes, SharedLead, TimingUnknowns
from ..._dynamics.model_error import equality_tau
from ..._estimate.estimate import Estimate
from ..._noise.diagnostics import measure_variance_inflation
from ..._select.compare_fits import CLEAR_EVIDENCE
from ..plan_timing import Planner, write_values
from ..tune_timing import may_tighten

Kinds = tuple[TimingUnknowns, ...]

# The moments of an input's steps are estimated only if it has this many samples for each. Steps
# that come oftener are taken to keep time with the samples.
SAMPLES_PER_RARE_STEP = 10
# A smooth prelude has at most this many terms, which are enough for three periods of a sine.
MOST_SERIES_TERMS = 12
# No kind has more unknowns than this, since the cost grows as the cube of their number.
MOST_UNKNOWNS = 1000
# The prior's odds against leads or preludes, as twice their log. They change no equation, and cost
# little if they are false, so they need less evidence than a dead time.
NUISANCE_ODDS = CLEAR_EVIDENCE / 2
# A dead time lets each lead move inward from the end of its interval. Even if the dead time is
# false, that saves up to 3 of χ² in the lead's prior, and 1 in fitting noise.
GAIN_PER_LEAD = 4.0
# A change is refitted if a rough figure gives it this share of the evidence that it needs.
PROMISING_SHARE = 0.5


def list_choices(estimate: Estimate) -> Iterator[Kinds]:
    """List every choice that differs from the present one by a single change."""
    record = estimate.problem.record
    yield from _list_dead_times(estimate)
    yield from ((*record.timing.estimated, kind) for kind in _list_missing_preludes(record))
    # Steps that each fall at their own moment leave a model error, or correlated residuals.
    singly = not estimate.exact or measure_variance_inflation(estimate) > 1
    yield from _list_leads(record, singly)


def _list_dead_times(estimate: Estimate) -> Iterator[Kinds]:
    """Give one input a dead time, or take its own away."""
    record = estimate.problem.record
    present = record.timing.estimated
    for column in np.flatnonzero(np.ptp(record.u, axis=0)).tolist():
        if DeadTime(column) in present:
            yield _without(present, column, DeadTime, Preludes)
        elif estimate.settings.seeks_dead_times:
            yield (*_without(present, column, SharedLead), DeadTime(column))


def with_preludes(record: Record) -> Record | None:
    """Give every delayed input a prelude, which starts at the input's mean; None if none is due.

    A dead time of at most a sampling step is too short for a prelude to wreck a fit.
    """
    values: dict[TimingUnknowns, Floats] = {}
    for kind in _list_missing_preludes(record):
        if record.timing.delays[kind.column] > record.step:
            u = record.u[:, kind.column]
            constant = np.ones(kind.terms) if kind.stair else np.eye(1, kind.terms)
            values[kind] = np.outer(u.mean() - u[record.bounds[:-1]], constant).ravel()
    if not values:
        return None
    timing = write_values(record, values).timing
    return replace(record, timing=replace(timing, estimated=(*timing.estimated, *values)))


def _list_missing_preludes(record: Record) -> Iterator[Preludes]:
    """List a prelude for each delayed input that has none: of stairs, if the input steps often."""
    present = record.timing.estimated
    for column in np.flatnonzero(record.timing.delays).tolist():
        terms = 1 + int(np.ceil(record.timing.delays[column] / record.step))
        kind = Preludes(column, terms, stair=record.step)
        if _are_steps_rare(record, column):
            kind = Preludes(column, min(terms, MOST_SERIES_TERMS), stair=0.0)
        is_missing = _without(present, column, Preludes) == present
        if is_missing and len(kind.read(record)) <= MOST_UNKNOWNS:
            yield kind


def _list_leads(record: Record, singly: bool) -> Iterator[Kinds]:
    """Let the rare steps of one input fall between the samples, all alike.

    If `singly`, also let each step have its own moment: those of one input, and those of all.
    """
    present = record.timing.estimated
    all_leads = present
    for column, steps in enumerate(np.count_nonzero(record.steps, axis=0)):
        if not steps or OwnLeads(column) in present or not _are_steps_rare(record, column):
            continue
        if steps > 1 and _without(present, column, DeadTime, SharedLead) == present:
            yield (*present, SharedLead(column))
        if (singly or steps == 1) and steps <= MOST_UNKNOWNS:
            yield (*_without(present, column, SharedLead), OwnLeads(column))
            all_leads = (*_without(all_leads, column, SharedLead), OwnLeads(column))
    if len(set(all_leads) - set(present)) > 1:
        yield all_leads


def _are_steps_rare(record: Record, column: int) -> bool:
    """Tell whether the input in that `column` steps seldom or never."""
    steps = np.count_nonzero(record.steps[:, column])
    return bool(steps * SAMPLES_PER_RARE_STEP <= len(record.first_rows))


def _without(kinds: Kinds, column: int, *types: type) -> Kinds:
    """Return the `kinds`, less those of these `types` for the input in that `column`."""
    return tuple(kind for kind in kinds if kind.column != column or type(kind) not in types)


def find_promising_change(estimate: Estimate, choices: list[Kinds]) -> Record | None:
    """Return the record at the best plan for any of the `choices`, if that is worth a refit.

    Loose equations have paid for a wrong timing with their model error, and may have left little to
    gain. So a change is also promising if it would save much of what exact equations would cost.
    """
    if not choices:
        return None
    record = estimate.problem.record
    present = record.timing.estimated
    every_kind = list(dict.fromkeys(sum(choices, present)))
    odds = np.array([compare_odds(record, present, kinds) for kinds in choices])
    needed = np.minimum(odds, PROMISING_SHARE * odds)

    for planner, more_needed in _list_planners(estimate, every_kind):
        plans = [planner.plan(kinds, _list_dropped(present, kinds)) for kinds in choices]
        gains = np.array([plan.evidence for plan in plans]) - planner.plan(present).evidence
        best = int(np.argmax(gains - needed))
        if gains[best] > needed[best] + more_needed:
            zeros = {kind: 0 * kind.read(record) for kind in _list_dropped(present, choices[best])}
            changed = write_values(record, zeros | plans[best].values)
            return replace(changed, timing=replace(changed.timing, estimated=choices[best]))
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


def _list_dropped(present: Kinds, kinds: Kinds) -> list[TimingUnknowns]:
    """List the `present` kinds that become zero. Own leads start from a shared one instead."""
    return [
        kind
        for kind in present
        if kind not in kinds and not (type(kind) is SharedLead and OwnLeads(kind.column) in kinds)
    ]


def compare_odds(record: Record, before: Kinds, after: Kinds) -> float:
    """Return the prior's odds against estimating the kinds `after`, and not those `before`."""
    odds = 0.0
    for kind in set(before) ^ set(after):
        own = NUISANCE_ODDS
        if type(kind) is DeadTime:
            leads = OwnLeads(kind.column)
            own = CLEAR_EVIDENCE + GAIN_PER_LEAD * len(leads.list_rows(record)) * (leads in after)
        odds += own if kind in after else -own
    return odds
