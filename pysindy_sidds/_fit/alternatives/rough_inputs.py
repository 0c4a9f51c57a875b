"""Decide whether a rough input is a noisy measurement, or a true random signal.

The two look alike, but the state answers only to the second. So the input is smoothed, and the fit
repeated. If that is no better, and the model is inexact, the input may be held between samples.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Ints
from ..._data.record import Record
from ..._dynamics.refinement import MOST_NODES
from ..._estimate.estimate import Estimate
from ..._noise.diagnostics import measure_variance_inflation
from ..._select.compare_fits import CLEAR_EVIDENCE, evidence
from ..refit import solve_roughly
from ..start.smooth_inputs import smooth_input
from .alternative import Alternative, try_alternative
from .restarts import fit_from_starts

# A smoothed input must lead by this much, which is odds of about five to one.
SMOOTHING_LEAD = 3.0


@dataclass(frozen=True, eq=False)
class Reading:
    """Another way to read the input in one `column`: the whole `record`, so changed."""

    record: Record
    column: int
    is_held: bool = False


def can_try_holding(record: Record, held: Record, stencil: int) -> bool:
    """Tell whether the `held` input differs at all, and there is room for a stencil per step."""
    differs = not np.allclose(held.steps, record.steps, atol=0)
    return differs and record.nodes * stencil <= MOST_NODES


def reread_rough_inputs(estimate: Estimate, record: Record, rows: Ints) -> Record:
    """Return the `record`, with each input smoothed or held if that explains the state better.

    The `estimate` is of the segments at `rows` of the record.
    """
    readings = RoughInputs(estimate, record, rows)
    try_alternative(estimate, readings)
    return readings.record


@dataclass(eq=False)
class RoughInputs(Alternative[Reading]):
    """Read each rough input as smooth, or else as held. `best` and `record` follow the winners."""

    best: Estimate
    record: Record
    rows: Ints

    def propose(self, estimate: Estimate) -> Iterator[Reading]:
        if not np.isfinite(estimate.point.objective):
            return
        for column in range(self.record.u.shape[1]):
            smoothed = None
            with suppress(np.linalg.LinAlgError):
                smoothed = smooth_input(self.record, column)
            if smoothed:
                yield Reading(smoothed, column)
                if self.record is not smoothed and not self.best.exact:
                    yield Reading(self.record.with_input_held(column), column, is_held=True)

    def refit(self, best: Estimate, change: Reading) -> Estimate | None:
        if not change.is_held:
            return self._refit_inputs(best, change.record)
        if not self._may_be_held(best, change):
            return None
        return fit_from_starts(self._cut(best, change.record), best.problem.basis, best.settings)

    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        is_held = trial.problem.record.held.sum() > best.problem.record.held.sum()
        return evidence(trial, against=best) > (CLEAR_EVIDENCE if is_held else SMOOTHING_LEAD)

    def adopt(self, trial: Estimate, change: Reading) -> Estimate:
        self.best = trial
        self.record = change.record
        return trial

    def _may_be_held(self, best: Estimate, change: Reading) -> bool:
        """Tell whether a delay of half a step helps, which is much the same as holding the input.

        It is far cheaper to fit, since a held input needs a stencil of nodes in every step.
        """
        record, held = self.record, change.record
        if not can_try_holding(record, held, best.settings.stencil):
            return False
        first_at_time = record.first_rows[record.time_of_row]
        late = record.u.copy()
        late[:, change.column] -= (held.steps - record.steps)[first_at_time, change.column] / 2
        trial = self._refit_inputs(best, replace(record, u=late))
        return evidence(trial, against=best) >= CLEAR_EVIDENCE

    def _refit_inputs(self, best: Estimate, record: Record) -> Estimate:
        """Refit with the inputs of `record`. One too noisy to enter gets another chance."""
        grid = best.problem.grid.with_controls(self._cut(best, record))
        trial = solve_roughly(best.with_own_budget().with_problem(grid=grid))
        selector = best.settings.selector
        if selector.searches and abs(evidence(trial, against=best)) < CLEAR_EVIDENCE:
            inflation = measure_variance_inflation(trial)
            trial, _ = selector.improve_terms(trial, inflation, cautious=True)
        return trial

    def _cut(self, best: Estimate, record: Record) -> Record:
        """Cut a `record` into the same segments as the `best` fit has, with its timing."""
        segments = record.select_segments(self.rows, best.problem.record.bounds)
        return replace(segments, timing=best.problem.record.timing)
