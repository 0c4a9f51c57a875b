"""Sharpen the rounded corners of formulas, and the edges of their domains, until that no longer changes the fit."""

from contextlib import suppress

import numpy as np

from .._errors.model_error import variance_inflation
from .._estimate.estimate import Estimate
from .._start.start import FIRST_ROUNDING
from .continuation import tighten_again
from .refit import ROUNDS, TAU_FACTOR, fitted


def sharpened(estimate: Estimate) -> Estimate:
    """The widths shrink as τ grew. The grid follows them, and a model error that they caused is tightened away."""
    for share in FIRST_ROUNDING / TAU_FACTOR ** np.arange(1, ROUNDS):
        problem, point = estimate.problem, estimate.point
        basis = point.basis.smoothed(problem.grid.inputs(point.z), share)
        if basis is point.basis or estimate.exhausted:
            break
        trial = estimate.changed(basis=basis)
        if not problem.violation(trial.point.h - point.h) > estimate.rough_tolerance * estimate.unit:
            break
        trial = tighten_again(fitted(trial))
        if trial.failure and not estimate.failure:
            break
        estimate, before = trial, estimate
        if _is_unchanged(estimate, before):
            break
    return estimate


def _is_unchanged(estimate: Estimate, before: Estimate) -> bool:
    """Whether the unknowns moved by under a standard error, and the score hardly gained. Less is then left to come."""
    step = (estimate.point.unknowns - before.point.unknowns)[estimate.space.free]
    with suppress(np.linalg.LinAlgError):
        squares = step @ estimate.reduced().hessian @ step / estimate.unit / variance_inflation(estimate)
        return bool(squares < 1 and before.deviance - estimate.deviance < 4 * estimate.rough_tolerance)
    return True
