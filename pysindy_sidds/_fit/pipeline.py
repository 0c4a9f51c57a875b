"""The whole fit, from a record to its outcome, as a list of steps.

`_api/solve.py` calls `identify` with input that has been checked. Each step takes an `Estimate` and
returns another. On plain data only `fit_from_starts` and `polish` have much to do.
"""

from __future__ import annotations

from .._arrays import Floats, Ints
from .._data.record import Record
from .._data.segments import cut_into_segments
from .._dynamics.refinement import most_nodes
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .._library.basis import Basis
from .._report.outcome import Outcome, build_outcome
from .._report.posterior import OtherFit
from .._select.compare_fits import score_across_states
from .._select.term_probabilities import TermProbabilities, weigh_terms
from .alternatives.alternative import try_alternative
from .alternatives.input_timing import FineTiming, HeldInputs, LongDeadTimes, TermsForTiming
from .alternatives.mirrored_growth import MirroredGrowth
from .alternatives.noise_kinds import choose_noise_kind
from .alternatives.output_error_fits import choose_by_prediction, fit_state_alone
from .alternatives.restarts import fit_from_starts
from .alternatives.rough_inputs import reread_rough_inputs
from .alternatives.sensor_delays import SensorDelays
from .alternatives.weak_drift import find_weak_drift
from .fit_preludes_last import fit_preludes_last
from .join_segments import fill_between_segments, has_crossed_gaps, is_one_path, join_segments
from .large_offsets import Offsets
from .offset_probabilities import weigh_users_terms
from .plan_timing import price_freedom
from .polish import polish
from .sharpen_corners import sharpen_corners
from .start.hold_redundant_parameters import release_held_parameters
from .tune_timing import tune_timing


def identify(record: Record, basis: Basis, settings: Settings) -> Outcome:
    """Find the equations and the state of a `record`, and everything that is said about them."""
    known = settings.knowledge.known
    offsets = Offsets.find(record, basis, settings)
    if offsets:
        record, basis, settings = offsets.subtract(record, basis, settings)

    segments, rows = cut_into_segments(record)
    estimate = fit_from_starts(segments, basis, settings)
    estimate, record, rows, timing_doubt = _settle_inputs(estimate, record, rows)
    is_cut = estimate.problem.record is not record
    white = try_alternative(estimate, MirroredGrowth())
    estimate = _settle_model(white)

    if is_cut and (whole := _fit_whole_record(estimate, record, rows)):
        estimate, is_cut = whole, False
    likeliest = tune_timing(estimate)
    estimate, prediction_error = choose_by_prediction(likeliest)
    was_replaced = estimate is not likeliest
    other = None
    if drift := find_weak_drift(estimate, white):
        drifting, probability = drift
        other = OtherFit(*_finish_terms(drifting, offsets, known), probability)
    estimate, terms = _finish_terms(estimate, offsets, known)
    if was_replaced:
        state, defect = polish(fit_state_alone(estimate, likeliest))
        estimate = release_held_parameters(estimate, settings)
    else:
        estimate, defect = polish(estimate)
        state = estimate = release_held_parameters(estimate, settings)

    # The score says how likely the data are with these states, whichever model predicts best.
    score = score_across_states(likeliest if was_replaced else state) + price_freedom(estimate)
    outcome = build_outcome(estimate, state, defect, terms, other, score, prediction_error)
    if is_cut:
        outcome = fill_between_segments(outcome, state, record, rows)
    if offsets:
        outcome = offsets.add_back(outcome, estimate, terms.chosen, known)
    return outcome.with_doubt(timing_doubt) if timing_doubt else outcome


def _settle_inputs(
    estimate: Estimate, record: Record, rows: Ints
) -> tuple[Estimate, Record, Ints, str | None]:
    """Find how and when the inputs act, given an `estimate` of the segments at `rows` of `record`.

    Return those three anew, and any warning. Long dead times come first, since no reading of a
    rough input fits until its dead time is right. Short ones come last, since a wrong reading would
    pass for one.
    """
    estimate = try_alternative(estimate, LongDeadTimes())
    record = _follow_timing(record, rows, estimate)

    reread = reread_rough_inputs(estimate, record, rows)
    if reread is not record:
        record = reread
        segments, rows = cut_into_segments(record)
        estimate = fit_preludes_last(segments, estimate.problem.basis, estimate.settings)
        estimate = tune_timing(estimate)

    estimate = try_alternative(estimate, FineTiming(estimate))
    trades = TermsForTiming(estimate)
    traded = try_alternative(estimate, trades)
    if traded is not estimate:
        estimate = try_alternative(traded, FineTiming(traded))
    estimate = try_alternative(estimate, HeldInputs())
    return estimate, _follow_timing(record, rows, estimate), rows, trades.doubt


def _follow_timing(record: Record, rows: Ints, estimate: Estimate) -> Record:
    """Give the whole `record` the timing that a step has found for its segments at `rows`."""
    segments = estimate.problem.record
    if len(rows) == len(record.t) and len(segments.bounds) == len(record.bounds):
        return segments
    return record.with_timing_of(segments, rows)


def _settle_model(estimate: Estimate) -> Estimate:
    """Go from the best fit for white noise to the final kind of noise and the final terms."""
    estimate = sharpen_corners(estimate)
    estimate = try_alternative(estimate, SensorDelays())
    estimate = choose_noise_kind(estimate)
    return estimate.settings.selector.finish(estimate)


def _finish_terms(
    estimate: Estimate, offsets: Offsets | None, known: Floats
) -> tuple[Estimate, TermProbabilities]:
    """Return the estimate with the terms that the user will see, and their probabilities."""
    if not offsets:
        return estimate, weigh_terms(estimate)
    refitted, chosen = offsets.choose_users_terms(estimate)
    return refitted, weigh_users_terms(offsets, estimate, chosen, known)


def _fit_whole_record(estimate: Estimate, record: Record, rows: Ints) -> Estimate | None:
    """Fit the `record` as one, given the `estimate` of its segments; None if the data refuse.

    Segments that do not join, but are plainly one path, may have been too short to show the
    equations. The whole record is then fitted afresh.
    """
    if whole := join_segments(estimate, record, rows):
        return whole.settings.selector.finish_again(whole)
    if not is_one_path(record) or record.nodes > most_nodes(estimate, choosing=True):
        return None
    whole = _settle_model(fit_from_starts(record, estimate.problem.basis, estimate.settings))
    return whole if has_crossed_gaps(whole) else None
