"""Sharpen the rounded corners of formulas, and the edges of their domains, until that no longer changes the fit."""

from contextlib import suppress

import numpy as np

from .._constants import ROUGH, STAGE_FACTOR
from .._dynamics.refinement import can_refine, divide_steps
from .._estimate.estimate import Estimate
from .._noise.diagnostics import measure_variance_inflation
from .._report.standard_errors import find_open_space
from .._solver.kkt.direct_back_end import Direct
from .._solver.kkt.subproblem import build_subproblem
from .continuation import tighten_again
from .refit import ROUNDS, fitted


def sharpened(estimate: Estimate) -> Estimate:
    """The widths shrink as τ grew. The grid follows them, and a model error that they caused is tightened away."""
    meets_a_corner = False
    for share in ROUGH / STAGE_FACTOR ** np.arange(1, ROUNDS):
        problem, point = estimate.problem, estimate.point
        # The samples show the arguments' sizes. Nodes would not, as they crowd at the corners.
        basis = point.basis.round_corners(
            np.hstack([problem.grid.sampling @ point.z, problem.record.u]).T, share
        )
        if basis is point.basis or estimate.is_exhausted:
            break
        trial = estimate.with_problem(basis=basis)
        change = problem.violation(trial.point.h - point.h)
        meets_a_corner |= change > 0
        if not change > estimate.rough_tolerance * estimate.unit:
            break
        trial = tighten_again(fitted(trial))
        if trial.failure and not estimate.failure:
            break
        estimate, before = trial, estimate
        if _is_unchanged(estimate, before):
            break
    return _resolved(estimate) if meets_a_corner and estimate.exact else estimate


def _resolved(estimate: Estimate) -> Estimate:
    """Halve every step until what is known of the unknowns comes from the data.

    At a corner the stencil's error changes quickly with the unknowns. Tight equations take that for information: it
    draws them to where the error vanishes, so the check passes, and it narrows their standard errors.
    """
    with suppress(np.linalg.LinAlgError):
        for _ in range(ROUNDS // 2):
            if estimate.is_exhausted or not can_refine(estimate, choosing=False):
                break
            if (
                np.sqrt(max(_data_share(estimate), 0.0)) > 1 - ROUGH
            ):  # The standard errors are then roughly right.
                break
            estimate = fitted(
                divide_steps(estimate, np.full(len(estimate.point.z), 2.0), choosing=False)
            )
    return estimate


def _data_share(estimate: Estimate) -> float:
    """The least share of S, in any direction, that is due to the change in the fitted values."""
    problem, space = estimate.problem, find_open_space(estimate)
    kkt = Direct(build_subproblem(problem, estimate.point, space))
    responses = (kkt.response(step).rows() for step in np.eye(len(space.free)))
    changes = np.reshape(
        [problem.grid.sampling @ dz / problem.noise for dz in responses], (-1, problem.y.size)
    ).T
    shares = np.linalg.eigvals(
        kkt.reduced.solve(changes.T @ (problem.noise_model.precision @ changes))
    )
    return float(shares.real.min(initial=1.0))


def _is_unchanged(estimate: Estimate, before: Estimate) -> bool:
    """Whether the unknowns moved by under a standard error, and the score hardly gained. Less is then left to come."""
    step = (estimate.point.unknowns - before.point.unknowns)[estimate.space.free]
    with suppress(np.linalg.LinAlgError):
        squares = (
            step
            @ estimate.reduce().hessian
            @ step
            / estimate.unit
            / measure_variance_inflation(estimate)
        )
        return bool(
            squares < 1 and before.deviance - estimate.deviance < 4 * estimate.rough_tolerance
        )
    return True
