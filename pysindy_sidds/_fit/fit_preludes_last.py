"""Fit a record whose inputs moved before it began: first without that stretch, and then with it.

Until its dead time has passed, a run is driven by a prelude that nobody measured. A wrong guess at
it would bring in false terms, and the prelude would then adapt to those. So the terms are chosen on
the rest of the record, and the preludes are fitted to suit them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.record import Record
from .._data.segments import SHORTEST_SEGMENT
from .._data.timing_unknowns import Preludes
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .._library.basis import Basis
from .._unknowns.space import Space
from .alternatives.restarts import fit_from_starts
from .continuation import TAU_FACTOR
from .refit import MOST_CHANGES, solve_roughly, update_noise_grid_and_terms
from .start.first_estimate import make_first_estimate
from .tune_timing import cross_whole_steps, move_to_timing, tighten_with_timing, tune_timing


def fit_preludes_last(record: Record, basis: Basis, settings: Settings) -> Estimate:
    """Do as `fit_from_starts` does, and then fit any preludes that the `record` estimates."""
    timing = record.timing
    preludes = tuple(kind for kind in timing.estimated if isinstance(kind, Preludes))
    others = tuple(kind for kind in timing.estimated if kind not in preludes)
    longest = max((timing.delays[kind.column] for kind in preludes), default=0.0)
    is_late = record.t >= record.t[record.bounds[record.run_of_row]] + longest
    samples_left = np.add.reduceat(is_late & record.sampled, record.bounds[:-1])
    if not preludes or samples_left.min() < SHORTEST_SEGMENT:
        return fit_from_starts(record, basis, settings)

    rows = np.flatnonzero(is_late)
    rest = record.select_segments(rows, np.searchsorted(rows, record.bounds))
    rest = replace(rest, timing=replace(rest.timing, estimated=others))
    model = cross_whole_steps(tighten_with_timing(fit_from_starts(rest, basis, settings)))
    timing = record.with_timing_of(model.problem.record, rows).timing
    whole = _tune_alone(model, replace(record, timing=replace(timing, estimated=preludes)))

    timing = replace(whole.problem.record.timing, estimated=record.timing.estimated)
    whole = move_to_timing(replace(whole, space=model.space), replace(record, timing=timing))
    # The grid is new, and the stretch that was left out has its say on the terms at last.
    return update_noise_grid_and_terms(whole, final=model.exact, cautious=True)


def _tune_alone(model: Estimate, record: Record) -> Estimate:
    """Hold the equations of a `model`, and tune the timing of the whole `record`.

    The state starts from the smoothed data, so τ rises to the model's by stages.
    """
    unknowns = model.point.unknowns
    settings = replace(model.settings, initial_guess=model.layout.get_coef(unknowns))
    first = make_first_estimate(record, model.point.basis, settings)
    problem = first.problem
    whole = replace(model, space=Space.from_point(unknowns)).with_problem(
        first.point.z, grid=problem.grid, y=problem.y, tau=problem.tau, budget=problem.budget
    )
    tau = problem.tau
    while True:
        whole = tune_timing(solve_roughly(whole.with_tau(np.minimum(tau, model.problem.tau))))
        if np.all(tau >= model.problem.tau):
            return _refine_with_timing(whole) if model.exact else whole
        tau = TAU_FACTOR**2 * tau


def _refine_with_timing(estimate: Estimate) -> Estimate:
    """Refine the grid as exact equations need, and tune the timing again each time.

    A prelude has about a term for each sample, so on a coarse grid it adapts to the stencil's
    error. If it were held on a finer one, the terms would be chosen to make up for that.
    """
    refine = estimate.settings.dynamics.refine
    for _ in range(MOST_CHANGES):
        finer = None if estimate.is_exhausted else refine(estimate, 1.0, estimate.tolerance_factor)
        if finer is None:
            break
        estimate = tune_timing(solve_roughly(finer))
    return estimate
