"""The whole fit, from a record to its outcome."""

from dataclasses import replace

from .._arrays import Ints
from .._estimate.estimate import Estimate, Settings
from .._problem.basis import Basis
from .._problem.record import Record
from .._report.outcome import Outcome, conclude
from .._terms.irls import run_irls, truncated
from .centring import Centring
from .pieces import carried_over, cut, joined
from .polish import polish
from .restarts import best_fit


def identify(record: Record, basis: Basis, settings: Settings) -> Outcome:
    centring, known = Centring.find(record, basis, settings), settings.knowledge.known
    if centring:
        record, basis, settings = centring.apply(record, basis, settings)
    pieces, rows = cut(record)
    estimate = best_fit(pieces, basis, settings)
    if settings.alpha:
        estimate = run_irls(estimate)
    estimate = truncated(estimate)
    if centring:
        estimate, terms = centring.with_users_terms(estimate)
    if pieces is not record:
        estimate = joined(estimate, record, rows) or estimate
    estimate, defect = polish(estimate)
    outcome = conclude(estimate, defect)
    if estimate.problem.record is not record:
        outcome = _across_gaps(outcome, estimate, record, rows)
    return centring.undo(outcome, estimate, terms, known) if centring else outcome


def _across_gaps(outcome: Outcome, estimate: Estimate, record: Record, rows: Ints) -> Outcome:
    """The outcome of pieces that could not be joined, with a state for every row of the whole `record`."""
    outcome = replace(outcome, denoised=carried_over(estimate, record, rows, record.t, record.u, record.bounds))
    if len(rows) == len(record.t):
        return outcome
    return outcome.with_doubt(
        "A gap could not be bridged: the data on its two sides were fitted as separate runs, and "
        f"{len(record.t) - len(rows)} rows of denoised_ are only a simulation from the gap's edge. "
        "Do not rely on those rows."
    )
