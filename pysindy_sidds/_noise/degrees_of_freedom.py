"""Count the measurements of each state that a fit uses up, so that its noise level is unbiased."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._constants import NEGLIGIBLE
from .._estimate.estimate import Estimate
from .._estimate.likelihood import prior_noise
from .._solver.kkt.direct_back_end import eliminate_state
from .._solver.kkt.linearization import Linearization
from .._solver.kkt.subproblem import build_subproblem
from .._solver.objective import Objective

# At rates of this much in a sampling step, one state's data fit another, and a rough count fails.
COUPLED = 0.5


def count_coupled_nodes(objective: Objective) -> Ints:
    return np.sum(objective.row_rates * objective.grid.sampling_step[:, None] > COUPLED, axis=0)


def is_drift_in_own_level(estimate: Estimate) -> Mask:
    """The states whose equation is weighed in their own noise level, so that its violation is evidence of that level.

    Without that evidence, a level that is too low tightens its equation, which lowers it further.
    """
    return (estimate.problem.scale == estimate.problem.noise) & (
        not estimate.settings.loss.is_robust
    )


def approximate_dof(estimate: Estimate) -> Floats:
    """Per state: a start for each run, its own coefficients, and a drift every 2 τ unless that is counted as noise."""
    problem, record = estimate.problem, estimate.problem.record
    ratio = record.step / problem.tau * problem.scale / problem.noise
    drift = np.where(is_drift_in_own_level(estimate), 0.0, ratio / np.hypot(2.0, ratio))
    return record.counts * drift + record.free_starts.sum(axis=0) + _own_coefficients(estimate)


def count_degrees_of_freedom(estimate: Estimate) -> Floats:
    """Per state, the slope of the Occam factors of the state and the coefficients in that state's log precision.

    With exact equations, that is its part of the hat matrix's trace. Like states that together use up next to nothing
    are measured together, and share the result as their rough counts do.
    """
    problem, rough = estimate.problem, approximate_dof(estimate)
    counts = problem.record.counts
    drift = counts.sum() * problem.record.step / problem.tau.min()
    groups = int((rough.sum() + drift) / (NEGLIGIBLE * counts[counts > 0].min())) + 1
    if estimate.settings.noise is not None or groups == 1:
        return rough
    sub, tied = (
        build_subproblem(problem, estimate.point, estimate.space),
        is_drift_in_own_level(estimate),
    )
    prior = prior_noise(problem)

    def log_determinants(factors: Floats) -> float:
        parts = sub.parts.map(_at_levels, problem.noise / factors, problem.scale / factors**tied)
        reduced = eliminate_state(replace(sub, parts=parts))
        return float(
            reduced.logdet
            + reduced.coefficient_logdet()
            - parts.sum(Linearization.logdets, prior, False)[0]
        )

    nudge, used = 1.05, np.zeros(len(counts))
    try:
        here = log_determinants(np.ones(len(counts)))
        by_precision = [j for j in np.argsort(problem.noise / problem.spread) if counts[j]]
        for group in np.array_split(by_precision, min(groups, len(by_precision))):
            total = (
                log_determinants(np.where(np.isin(np.arange(len(counts)), group), nudge, 1.0))
                - here
            ) / (2 * np.log(nudge))
            shares = np.maximum(rough[group], 1.0)
            used[group] = total * shares / shares.sum()
    except np.linalg.LinAlgError:
        return rough
    return used


def _at_levels(part: Linearization, noise: Floats, scale: Floats) -> Linearization:
    return replace(part, noise=noise, scale=scale)


def _own_coefficients(estimate: Estimate) -> Floats:
    """(d,) the measured states share the parameters."""
    layout = estimate.layout
    measured = estimate.problem.record.counts > 0
    equations = layout.locate_coefficients(estimate.estimated)[0]
    parameters = len(layout.locate_parameters(estimate.estimated))
    own = np.bincount(equations, minlength=layout.equations)
    return np.asarray(own + measured * parameters / measured.sum())
