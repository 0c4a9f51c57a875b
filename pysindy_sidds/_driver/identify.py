"""The whole fit, from a record to its outcome."""

from dataclasses import replace

import numpy as np

from .._errors.noise import degrees_of_freedom, with_updated_noise
from .._estimate.estimate import Estimate, Settings
from .._problem.basis import Basis
from .._problem.record import Record
from .._report.outcome import Outcome, conclude
from .._start.start import start
from .._terms.irls import run_irls, truncated
from .continuation import tighten
from .pieces import carried_over, cut, joined

# Updates of the noise levels and of Huber's pseudo-observations, each followed by a solve. They
# end when one changes these by less than `SETTLED` noise levels.
NOISE_ROUNDS = 20
SETTLED = 3e-3


def identify(record: Record, basis: Basis, settings: Settings) -> Outcome:
    pieces, rows = cut(record)
    is_cut = pieces is not record
    estimate, exact = tighten(start(pieces, basis, settings))
    if settings.alpha:
        estimate = run_irls(estimate)
    estimate = truncated(estimate)
    if is_cut and (whole := joined(estimate, record, rows)):
        estimate, is_cut = whole, False
    estimate = _polished(estimate)
    outcome = conclude(estimate, exact)
    if not is_cut:
        return outcome
    outcome = replace(outcome, denoised=carried_over(estimate, record, rows, record.t, record.u, record.bounds))
    if unfitted := len(record.t) - len(rows):
        return outcome.with_doubt(
            f"A gap could not be bridged: the data on its two sides were fitted as separate runs, and {unfitted} "
            "rows of denoised_ are only a simulation from the gap's edge. Do not rely on those rows."
        )
    return outcome


def _polished(estimate: Estimate) -> Estimate:
    """Solve to the user's tolerance with no penalty, at the noise levels that the solution implies."""
    settings, used = estimate.settings, degrees_of_freedom(estimate)
    updated = with_updated_noise(estimate, used)
    for _ in range(NOISE_ROUNDS):
        estimate = updated.solved(
            "polish",
            tol=settings.tol,
            max_iter=settings.max_iter,
            predictive=False,
            relax=settings.model_error == 0,
        )
        updated = with_updated_noise(estimate, used)
        before, after = estimate.problem, updated.problem
        moved = np.nanmean(((after.y - before.y) / after.noise) ** 2) + np.max(np.log(after.noise / before.noise) ** 2)
        if estimate.failure or moved < SETTLED**2:
            break
    return estimate
