"""Decide whether a rough input is a noisy measurement, or a true random signal that may be held between samples.

The two look alike, but the state answers only to the second.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._arrays import Ints
from ..._data.record import Record
from ..._dynamics.refinement import MOST_NODES
from ..._estimate.estimate import Estimate
from ..._noise.diagnostics import measure_variance_inflation
from ..._select.improve_terms import improve_terms
from ..._select.score import CLEAR_EVIDENCE, evidence
from ..._select.subset_search import CLOSE_SCORE
from ..refit import fitted
from ..start.smooth_inputs import smooth_input
from .restarts import best_fit


def with_true_inputs(estimate: Estimate, record: Record, rows: Ints) -> Record:
    """The `record`, with each input smoothed or held if that explains the state better. `estimate` fits its `rows`."""
    for column in range(record.u.shape[1] if np.isfinite(estimate.point.objective) else 0):
        with suppress(np.linalg.LinAlgError):
            if smoothed := smooth_input(record, column):
                trial = _driven(
                    estimate, smoothed.select_segments(rows, estimate.problem.record.bounds)
                )
                if evidence(trial, against=estimate) > CLOSE_SCORE:
                    estimate, record = trial, smoothed
                elif not estimate.exact:
                    estimate, record = _held(estimate, record, rows, column) or (estimate, record)
    return record


def _held(
    estimate: Estimate, record: Record, rows: Ints, column: int
) -> tuple[Estimate, Record] | None:
    """The fit and the record with that input held from each sample to the next, if that is clearly better.

    It needs a stencil of nodes in every step, so a delay of half a step, which is much the same, is tried first.
    """
    bounds, held, late = (
        estimate.problem.record.bounds,
        record.with_input_held(column),
        record.u.copy(),
    )
    late[:, column] -= (held.steps - record.steps)[
        record.first_rows[record.time_of_row], column
    ] / 2
    if (
        np.allclose(held.steps, record.steps, atol=0)
        or record.nodes * estimate.settings.stencil > MOST_NODES
    ):
        return None
    if (
        evidence(
            _driven(estimate, replace(record, u=late).select_segments(rows, bounds)),
            against=estimate,
        )
        < CLEAR_EVIDENCE
    ):
        return None
    trial = best_fit(held.select_segments(rows, bounds), estimate.problem.basis, estimate.settings)
    return (trial, held) if evidence(trial, against=estimate) > CLEAR_EVIDENCE else None


def _driven(estimate: Estimate, pieces: Record) -> Estimate:
    """The estimate refitted with other inputs. One that was too noisy to enter the model gets another chance."""
    trial = fitted(
        estimate.with_own_budget().with_problem(grid=estimate.problem.grid.with_controls(pieces))
    )
    if (
        estimate.settings.selector.searches
        and abs(evidence(trial, against=estimate)) < CLEAR_EVIDENCE
    ):
        trial = improve_terms(trial, measure_variance_inflation(trial), cautious=True)[0]
    return trial
