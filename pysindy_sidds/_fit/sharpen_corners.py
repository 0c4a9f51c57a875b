"""Undo the rounding of a formula's corners, once the terms are known.

A fit starts with abs, sign, min and max rounded off, and with roots and logarithms extended past
the edge of their domain, so that Newton's method has slopes to follow. This step narrows that
rounding until it no longer changes the fit. A library without formulas passes straight through.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._dynamics.refinement import can_refine, divide_steps
from .._estimate.estimate import Estimate
from .._noise.diagnostics import measure_variance_inflation
from .._report.standard_errors import find_open_space
from .._solver.kkt.direct_back_end import Direct
from .._solver.kkt.subproblem import build_subproblem
from .continuation import tighten_again
from .refit import solve_roughly

# The widths that are tried in turn, as shares of each argument's size. The start has 0.1, and each
# is a quarter of the last: after a larger change, the last solution says little of the next.
WIDTHS = 0.1 / 4.0 ** np.arange(1, 8)
# A narrower corner has changed nothing if it gains less than this many rough tolerances.
IDLE_GAIN = 4
# The grid is halved at most this often for the sake of the standard errors,
MOST_HALVINGS = 4
# until they are within this share of what the data alone would give.
ERROR_SHORTFALL = 0.1


def sharpen_corners(estimate: Estimate) -> Estimate:
    """Refit with ever less rounding of the corners, until the fit stops changing.

    The grid follows the corners, and a model error that the rounding caused is tightened away.
    """
    meets_a_corner = False
    for width in WIDTHS:
        problem, point = estimate.problem, estimate.point
        # The samples show the arguments' sizes. Nodes would not, as they crowd at the corners.
        at_samples = np.hstack([problem.grid.sampling @ point.z, problem.record.u]).T
        basis = point.basis.round_corners(at_samples, width)
        if basis is point.basis or estimate.is_exhausted:
            break
        trial = estimate.with_problem(basis=basis)
        change = problem.violation(trial.point.h - point.h)
        meets_a_corner |= change > 0
        if not change > estimate.rough_tolerance * estimate.unit:
            break
        trial = tighten_again(solve_roughly(trial))
        if trial.failure and not estimate.failure:
            break
        is_unchanged = _is_unchanged(trial, estimate)
        estimate = trial
        if is_unchanged:
            break
    if meets_a_corner and estimate.exact:
        return _resolve_corners(estimate)
    return estimate


def _resolve_corners(estimate: Estimate) -> Estimate:
    """Halve every step of the grid until what is known of the unknowns comes from the data.

    At a corner the stencil's error changes quickly with the unknowns. Tight equations take that for
    information: it draws them to where the error vanishes, so the check passes, and it narrows
    their standard errors.
    """
    with suppress(np.linalg.LinAlgError):
        for _ in range(MOST_HALVINGS):
            if estimate.is_exhausted or not can_refine(estimate, choosing=False):
                break
            if np.sqrt(max(_measure_data_share(estimate), 0.0)) > 1 - ERROR_SHORTFALL:
                break
            halves = np.full(len(estimate.point.z), 2.0)
            estimate = solve_roughly(divide_steps(estimate, halves, choosing=False))
    return estimate


def _measure_data_share(estimate: Estimate) -> float:
    """Return the least share of the unknowns' information, in any direction, that the data give.

    The information is the Schur complement S. The data's part of it is the χ² by which the fitted
    values change when an unknown moves and the state follows.
    """
    problem = estimate.problem
    space = find_open_space(estimate)
    kkt = Direct(build_subproblem(problem, estimate.point, space))
    responses = (kkt.response(step).rows() for step in np.eye(len(space.free)))
    at_samples = [problem.grid.sampling @ dz / problem.noise for dz in responses]
    changes = np.reshape(at_samples, (-1, problem.y.size)).T
    from_data = changes.T @ (problem.noise_model.precision @ changes)
    shares = np.linalg.eigvals(kkt.reduced.solve(from_data))
    return float(shares.real.min(initial=1.0))


def _is_unchanged(estimate: Estimate, before: Estimate) -> bool:
    """Tell whether the unknowns moved by under a standard error, and the score hardly gained."""
    step = (estimate.point.unknowns - before.point.unknowns)[estimate.space.free]
    try:
        squares = step @ estimate.reduce().hessian @ step / estimate.unit
        squares /= measure_variance_inflation(estimate)
    except np.linalg.LinAlgError:
        return True
    if not squares < 1:
        return False
    return before.deviance - estimate.deviance < IDLE_GAIN * estimate.rough_tolerance
