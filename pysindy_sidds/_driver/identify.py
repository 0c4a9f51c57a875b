"""The whole fit, from a record to its outcome."""

from .._arrays import Ints
from .._errors.refinement import most_nodes
from .._estimate.estimate import Estimate, Settings
from .._problem.basis import Basis
from .._problem.record import Record
from .._report.outcome import Outcome, conclude
from .._start.scaling import released
from .._terms.irls import run_irls, truncated
from .alignment import aligned
from .centring import Centring
from .corners import sharpened
from .inputs import with_true_inputs
from .joining import across_gaps, is_one_path, joined, unless_loosened
from .noise_choice import with_best_noise
from .pieces import cut
from .polish import polish
from .restarts import best_fit


def identify(record: Record, basis: Basis, settings: Settings) -> Outcome:
    """The stages, in order. On plain data only `best_fit` and `polish` have much to do."""
    # Count large offsets from their means, and cut the runs at long gaps.
    known = settings.knowledge.known
    centring = Centring.find(record, basis, settings)
    if centring:
        record, basis, settings = centring.apply(record, basis, settings)
    pieces, rows = cut(record)

    # Find the terms for white noise. Then let other accounts of the inputs and the noise compete.
    estimate = best_fit(pieces, basis, settings)
    smoothed = with_true_inputs(estimate, record, rows)
    if smoothed is not record:
        record = smoothed
        pieces, rows = cut(record)
        estimate = best_fit(pieces, basis, settings)
    estimate = _settled(estimate)

    # Go back to the whole record and the user's terms, solve to the tolerance, and check.
    if pieces is not record:
        estimate = _on_whole_record(estimate, record, rows) or estimate
    if centring:
        estimate, terms = centring.with_users_terms(estimate)
    estimate, defect = polish(estimate)

    outcome = conclude(released(estimate, settings), defect)
    if estimate.problem.record is not record:
        outcome = across_gaps(outcome, estimate, record, rows)
    return centring.undo(outcome, estimate, terms, known) if centring else outcome


def _settled(white: Estimate) -> Estimate:
    """From the best fit for white noise: the corners, the sensors' delays, the kind of noise, and a given penalty."""
    estimate = with_best_noise(aligned(sharpened(white)))
    return truncated(run_irls(estimate) if estimate.settings.alpha else estimate)


def _on_whole_record(estimate: Estimate, record: Record, rows: Ints) -> Estimate | None:
    """The pieces joined; or else a fresh fit, if they are plainly one path and so may have been too short to tell."""
    if whole := joined(estimate, record, rows):
        return whole if whole.settings.alpha else truncated(whole)
    if not is_one_path(record) or record.nodes > most_nodes(estimate, choosing=True):
        return None
    return unless_loosened(_settled(best_fit(record, estimate.problem.basis, estimate.settings)))
