"""Join the segments of a record, once their equations are known.

`_data/segments.py` cuts a run where the link between two samples is in doubt. The segments are
fitted as separate runs. Here the equations carry the state across each cut, and the whole record is
refitted. If the data refuse that, the segments stand, and the user is told.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.stats import chi2

from .._arrays import Ints
from .._constants import FALSE_ALARMS
from .._data.record import Record, measure_spread
from .._data.segments import LONG_GAP, find_gaps, find_unknown_inputs
from .._dynamics.model_error import equality_tau, find_exact_equations
from .._dynamics.refinement import tolerable_stencil_cost
from .._estimate.estimate import Estimate
from .._noise.update_levels import fit_noise_model, with_noise_model
from .._report.outcome import Outcome
from .continuation import tighten_again
from .simulate_across_gaps import extend_state
from .start.first_estimate import make_work_budget

# The joined state has jumps, which τ spreads out as it rises to its last value in this many stages.
JOINING_STAGES = 3


def join_segments(estimate: Estimate, record: Record, rows: Ints) -> Estimate | None:
    """Refit the estimate of the segments at `rows` on the whole `record`; None if they disagree."""
    if not _can_join(estimate.problem.record, record):
        return None
    whole = _move_to_whole_record(estimate, record, rows)
    grid = whole.problem.grid
    # An exact equation among inexact ones stays exact.
    stays_exact = find_exact_equations(estimate) & (not estimate.exact)
    last = np.where(stays_exact, equality_tau(grid), estimate.problem.tau)
    first = np.minimum(record.step * LONG_GAP, last)
    for tau in np.geomspace(first, last, JOINING_STAGES):
        whole = whole.with_problem(tau=tau).solve()
        if finer := whole.settings.dynamics.refine(whole, tolerable_stencil_cost(whole)):
            whole = finer.solve()

    # Each cut that is closed puts one condition on each state.
    cuts = len(estimate.problem.grid.bounds) - len(grid.bounds)
    allowed = chi2.isf(FALSE_ALARMS, estimate.layout.equations * cuts + 1) * estimate.unit
    if whole.failure or whole.point.objective > estimate.point.objective + allowed:
        return None
    if not estimate.exact or estimate.failure:
        return replace(whole, failure=estimate.failure)
    # A longer run needs tighter equations, and says more about the terms.
    whole = tighten_again(whole)
    return whole if has_crossed_gaps(whole) else None


def has_crossed_gaps(whole: Estimate) -> bool:
    """Tell whether the equations crossed the gaps with no model error but a given one."""
    is_given = whole.settings.model_error is not None and not whole.settings.equality
    return whole.exact or is_given


def is_one_path(record: Record) -> bool:
    """Tell whether the data change less across the gaps than unrelated segments would by chance."""
    before, after = record.y[find_gaps(record)] / measure_spread(record.y)
    changes = (after - before)[~np.isnan(after - before)]
    if not len(changes):
        return False
    return bool(chi2.cdf(np.sum(changes**2 / 2), len(changes)) < FALSE_ALARMS)


def fill_between_segments(
    outcome: Outcome, estimate: Estimate, record: Record, rows: Ints
) -> Outcome:
    """Give the outcome of segments that were not joined a state for every row of the `record`.

    Segments that lie far apart and look unrelated are taken for separate runs. That raises no
    doubt, unless the user has asked for exact equations, and so for one solution of each run.
    """
    denoised = extend_state(estimate, record, rows, record.t, record.acting_u, record.bounds)
    outcome = replace(
        outcome, denoised=denoised, ends=replace(outcome.ends, rows=rows[outcome.ends.rows])
    )
    doubt = (
        "A gap could not be bridged: the data on its two sides were fitted as separate runs, and "
    )
    if len(rows) < len(record.t):
        doubt += (
            f"{len(record.t) - len(rows)} rows of denoised_ are only a simulation from the gap's "
            "edge. Do not rely on those rows."
        )
        if find_unknown_inputs(record).any():
            doubt += " The gap may be in an input."
        return outcome.with_doubt(doubt)
    if find_gaps(record).size and (
        _can_join(estimate.problem.record, record) or is_one_path(record)
    ):
        return outcome.with_doubt(
            f"{doubt}the equations do not lead from one side to the other. Pass unrelated records "
            "as a list of trajectories. If the samples come in quick bursts, average each burst."
        )
    if estimate.settings.equality:
        return outcome.with_doubt(
            f"{doubt}denoised_ is not one solution of the equations across it. The gap may be in "
            "an input: fill it in if you can. Pass unrelated records as a list of trajectories."
        )
    return outcome


def _can_join(segments: Record, record: Record) -> bool:
    """Tell whether the segments cover enough of the record for it not to be one long gap."""
    return record.nodes <= LONG_GAP * segments.nodes


def _move_to_whole_record(estimate: Estimate, record: Record, rows: Ints) -> Estimate:
    """Carry the state, the unknowns and the kind of noise to a grid for the whole `record`."""
    settings, old = estimate.settings, estimate.problem.grid
    nodes_per_step = -int(-len(old.times) // old.record.nodes)
    grid = settings.dynamics.build_grid(record, settings, min(old.oversample, nodes_per_step))
    z = extend_state(estimate, record, rows, grid.times, grid.u, grid.bounds)
    y = record.y.copy()
    y[rows] = estimate.problem.y
    whole = estimate.with_problem(z, grid=grid, y=y, budget=make_work_budget(grid, settings))
    return with_noise_model(whole, fit_noise_model(whole, type(estimate.problem.noise_model)))
