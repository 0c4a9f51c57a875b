"""Decide whether a rough input is a noisy measurement, or a true random signal.

The two look alike, but the state answers only to the second.
"""

from contextlib import suppress

import numpy as np

from .._arrays import Ints
from .._errors.model_error import variance_inflation
from .._estimate.estimate import Estimate
from .._problem.record import Record
from .._start.inputs import smoothed_input
from .._terms.prices import CLEAR_EVIDENCE, evidence
from .._terms.selection import improve_terms
from .._terms.subsets import CLOSE_SCORE
from .refit import fitted


def with_true_inputs(estimate: Estimate, record: Record, rows: Ints) -> Record:
    """The `record`, with each input smoothed if that explains the state better. `estimate` fits its `rows`."""
    for column in range(record.u.shape[1] if np.isfinite(estimate.point.objective) else 0):
        with suppress(np.linalg.LinAlgError):
            if smoothed := smoothed_input(record, column):
                trial = _driven(estimate, smoothed.pieces(rows, estimate.problem.record.bounds))
                if evidence(trial, against=estimate) > CLOSE_SCORE:
                    estimate, record = trial, smoothed
    return record


def _driven(estimate: Estimate, pieces: Record) -> Estimate:
    """The estimate refitted with other inputs. One that was too noisy to enter the model gets another chance."""
    trial = fitted(estimate.on_trial().changed(grid=estimate.problem.grid.driven(pieces)))
    if estimate.settings.alpha is None and abs(evidence(trial, against=estimate)) < CLEAR_EVIDENCE:
        trial = improve_terms(trial, variance_inflation(trial), cautious=True)[0]
    return trial
