"""The whole fit, from a record to its outcome."""

from .._arrays import Ints
from .._data.record import Record
from .._data.segments import cut_into_segments
from .._dynamics.refinement import most_nodes
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .._library.basis import Basis
from .._report.outcome import Outcome, build_outcome
from .alternatives.noise_kinds import with_best_noise
from .alternatives.restarts import best_fit
from .alternatives.rough_inputs import with_true_inputs
from .alternatives.sensor_delays import aligned
from .join_segments import across_gaps, is_one_path, joined, unless_loosened
from .large_offsets import Centring
from .polish import polish
from .sharpen_corners import sharpened
from .start.hold_redundant_parameters import release_held_parameters


def identify(record: Record, basis: Basis, settings: Settings) -> Outcome:
    """The stages, in order. On plain data only `best_fit` and `polish` have much to do."""
    # Count large offsets from their means, and cut the runs at long gaps.
    known = settings.knowledge.known
    centring = Centring.find(record, basis, settings)
    if centring:
        record, basis, settings = centring.apply(record, basis, settings)
    pieces, rows = cut_into_segments(record)

    # Find the terms for white noise. Then let other accounts of the inputs and the noise compete.
    estimate = best_fit(pieces, basis, settings)
    smoothed = with_true_inputs(estimate, record, rows)
    if smoothed is not record:
        record = smoothed
        pieces, rows = cut_into_segments(record)
        estimate = best_fit(pieces, basis, settings)
    estimate = _settled(estimate)

    # Go back to the whole record and the user's terms, solve to the tolerance, and check.
    if pieces is not record:
        estimate = _on_whole_record(estimate, record, rows) or estimate
    if centring:
        estimate, terms = centring.with_users_terms(estimate)
    estimate, defect = polish(estimate)

    outcome = build_outcome(release_held_parameters(estimate, settings), defect)
    if estimate.problem.record is not record:
        outcome = across_gaps(outcome, estimate, record, rows)
    return centring.undo(outcome, estimate, terms, known) if centring else outcome


def _settled(white: Estimate) -> Estimate:
    """From the best fit for white noise: the corners, the sensors' delays, the kind of noise, and a given penalty."""
    estimate = with_best_noise(aligned(sharpened(white)))
    return estimate.settings.selector.finish(estimate)


def _on_whole_record(estimate: Estimate, record: Record, rows: Ints) -> Estimate | None:
    """The pieces joined; or else a fresh fit, if they are plainly one path and so may have been too short to tell."""
    if whole := joined(estimate, record, rows):
        return whole.settings.selector.finish_again(whole)
    if not is_one_path(record) or record.nodes > most_nodes(estimate, choosing=True):
        return None
    return unless_loosened(_settled(best_fit(record, estimate.problem.basis, estimate.settings)))
