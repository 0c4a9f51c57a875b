"""Count the measurements of each state that a fit uses up, so that its noise level is unbiased.

`update_levels.py` divides each state's χ² by the measurements that are left. `approximate_dof` is a
formula that costs nothing, and `count_degrees_of_freedom` measures the count with a few
factorizations. H, H₀ and the Occam factor are defined in `_estimate/likelihood.py`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._estimate.estimate import Estimate
from .._estimate.likelihood import prior_noise
from .._solver.kkt.direct_back_end import eliminate_state
from .._solver.kkt.linearization import Linearization
from .._solver.kkt.subproblem import Subproblem, build_subproblem
from .._solver.objective import Objective
from .._unknowns.space import Space

# At rates of this much in a sampling step, one state's data fit another, and the formula fails.
COUPLING_RATE = 0.5
# States are measured together while they use up no more than this share of one state's values,
# since it then hardly matters how the count is split among them.
NEGLIGIBLE_USED_SHARE = 0.03
# A noise level is divided by this to take a finite difference of the log determinants.
LEVEL_NUDGE = 1.05


def is_drift_in_own_level(estimate: Estimate) -> Mask:
    """Tell for each state, (d,), whether its equation is weighed in the state's own noise level.

    The equation's violation is then evidence of that level. Without that evidence, a level that is
    too low tightens its equation, which lowers it further. A robust loss never uses it.
    """
    problem = estimate.problem
    return (problem.scale == problem.noise) & (not estimate.settings.loss.is_robust)


def is_strongly_coupled(estimate: Estimate) -> bool:
    """Tell whether some equation is too fast for `approximate_dof` at over half of the nodes."""
    problem = estimate.problem
    fast_nodes = problem.parts.sum(_count_fast_nodes)
    return bool(2 * fast_nodes.max() > len(problem.grid.times))


def _count_fast_nodes(objective: Objective) -> Ints:
    """Count for each equation, (d,), the nodes of one worker at which it couples the states."""
    rates_per_step = objective.row_rates * objective.grid.sampling_step[:, None]
    return np.count_nonzero(rates_per_step > COUPLING_RATE, axis=0)


def approximate_dof(estimate: Estimate) -> Floats:
    """Estimate by a formula how many measurements of each state, (d,), the fit uses up.

    A state spends one on the start of each run, and one on each of its own coefficients. It also
    spends one on its drift from the equation in every 2 τ, unless that drift is counted as noise.
    """
    problem = estimate.problem
    record = problem.record
    drift_per_step = record.step / problem.tau * problem.scale / problem.noise
    # This is half the drift while that is small, and never more than the whole of a measurement.
    used_share = drift_per_step / np.hypot(2.0, drift_per_step)
    used_share = np.where(is_drift_in_own_level(estimate), 0.0, used_share)
    starts = record.free_starts.sum(axis=0)
    return record.counts * used_share + starts + _count_own_unknowns(estimate)


def _count_own_unknowns(estimate: Estimate) -> Floats:
    """Count the coefficients in each state's equation, (d,), plus its share of the parameters.

    The measured states share the parameters equally.
    """
    layout = estimate.layout
    equations, _ = layout.locate_coefficients(estimate.estimated)
    coefficients = np.bincount(equations, minlength=layout.equations)
    n_parameters = len(layout.locate_parameters(estimate.estimated))
    is_measured = estimate.problem.record.counts > 0
    shares: Floats = np.where(is_measured, n_parameters / np.count_nonzero(is_measured), 0.0)
    return shares + coefficients


def count_degrees_of_freedom(estimate: Estimate) -> Floats:
    """Measure how many measurements of each state, (d,), the fit uses up.

    The count is the slope, in the log of that state's precision, of the Occam factors of the state
    and the coefficients. With exact equations, that is the state's part of the hat matrix's trace.

    Each slope costs a factorization. So states of like precision that together use up next to
    nothing are measured as one group, and share the result as their approximate counts do. The
    approximate counts serve alone if all the states form one group, if the user gave the noise, or
    if a factorization fails.
    """
    problem = estimate.problem
    approximate = approximate_dof(estimate)
    groups = _group_states(estimate, approximate)
    if estimate.settings.noise is not None or not groups:
        return approximate

    # Coefficients that use up next to nothing are only counted, which spares the Schur complement.
    counts = problem.record.counts
    space = estimate.space
    used = np.zeros(len(approximate))
    if len(space.free) < NEGLIGIBLE_USED_SHARE * counts[counts > 0].min():
        space = Space.from_point(estimate.point.unknowns)
        used += _count_own_unknowns(estimate)
    subproblem = build_subproblem(problem, estimate.point, space)
    try:
        here = _sum_occam_factors(estimate, subproblem, np.ones(len(used)))
        for group in groups:
            divisors = np.ones(len(used))
            divisors[group] = LEVEL_NUDGE
            nudged = _sum_occam_factors(estimate, subproblem, divisors)
            slope = (nudged - here) / (2 * np.log(LEVEL_NUDGE))
            shares = np.maximum(approximate[group], 1.0)
            used[group] += slope * shares / shares.sum()
    except np.linalg.LinAlgError:
        return approximate
    return used


def _group_states(estimate: Estimate, approximate: Floats) -> list[Ints]:
    """Sort the measured states by precision, and split them into groups to be measured together.

    There are no groups if the whole fit uses up too little to be worth measuring.
    """
    problem = estimate.problem
    counts = problem.record.counts
    most_drift = counts.sum() * problem.record.step / problem.tau.min()
    negligible = NEGLIGIBLE_USED_SHARE * counts[counts > 0].min()
    n_groups = int((approximate.sum() + most_drift) / negligible) + 1
    if n_groups == 1:
        return []
    by_precision = [j for j in np.argsort(problem.noise / problem.spread) if counts[j]]
    return np.array_split(by_precision, min(n_groups, len(by_precision)))


def _sum_occam_factors(estimate: Estimate, subproblem: Subproblem, divisors: Floats) -> float:
    """Return log det H + log det S - log det H₀, with each noise level divided by its divisor.

    S is the Schur complement on the coefficients.
    """
    problem = estimate.problem
    noise = problem.noise / divisors
    scale = problem.scale / np.where(is_drift_in_own_level(estimate), divisors, 1.0)
    parts = subproblem.parts.map(_with_levels, noise, scale)
    if not len(subproblem.space.free):
        prior, posterior = parts.sum(Linearization.logdets, prior_noise(problem))
        return float(posterior - prior)
    reduced = eliminate_state(replace(subproblem, parts=parts))
    posterior = reduced.logdet + reduced.compute_coefficient_logdet()
    prior = parts.sum(Linearization.logdets, prior_noise(problem), False)[0]
    return float(posterior - prior)


def _with_levels(part: Linearization, noise: Floats, scale: Floats) -> Linearization:
    """Return one worker's linearization with other units for its data and for its equations."""
    return replace(part, noise=noise, scale=scale)
