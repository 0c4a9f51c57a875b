"""Hold one parameter for each way of rescaling the unmeasured states that the parameters can undo.

Otherwise loose equations would shrink such a state without end, since its violation shrinks with it.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ..._arrays import Floats
from ..._constants import ACCURACY
from ..._estimate.estimate import Estimate
from ..._estimate.settings import Settings
from ..._solver.kkt.direct_back_end import Reduced
from ..._solver.kkt.linearization import Linearization
from ..._solver.kkt.subproblem import build_subproblem


def hold_redundant_parameters(first: Estimate) -> Settings:
    """The settings, with those parameters known at their guesses."""
    settings, space, point = first.settings, first.space, first.point
    is_parameter = first.layout.is_parameter(space.free)
    steps = _symmetries(first)[:, is_parameter] if is_parameter.any() else np.empty((0, 0))
    if not steps.size:
        return settings
    free = space.free[is_parameter]
    triangle, order = qr(
        steps / np.where(point.unknowns[free], point.unknowns[free], np.inf),
        mode="r",
        pivoting=True,
    )
    held = free[order[: np.count_nonzero(np.abs(np.diag(triangle)) > np.sqrt(ACCURACY))]]
    parameters = settings.knowledge.parameters.copy()
    parameters[first.layout.locate_parameters(held)] = point.unknowns[held]
    return replace(settings, knowledge=replace(settings.knowledge, parameters=parameters))


def release_held_parameters(estimate: Estimate, settings: Settings) -> Estimate:
    """With the parameters open that the user's `settings` leave open, so that the covariance shows them as such."""
    knowledge, point = (
        replace(estimate.settings.knowledge, parameters=settings.knowledge.parameters),
        estimate.point,
    )
    if np.array_equal(knowledge.parameters, estimate.settings.knowledge.parameters, equal_nan=True):
        return estimate
    space = knowledge.without(point.coef == 0).space(np.abs(point.unknowns))
    return replace(estimate, settings=replace(estimate.settings, knowledge=knowledge), space=space)


def _symmetries(first: Estimate) -> Floats:
    """The steps in the space's coordinates, as rows, that leave the equations as they were after a rescaling."""
    problem, point, record = first.problem, first.point, first.problem.record
    hidden = np.flatnonzero((record.counts == 0) & ~np.nan_to_num(record.initial).any(axis=0))
    if not len(hidden) or not np.isfinite(point.objective):
        return np.empty((0, len(first.space.free)))
    sub, jacobian = build_subproblem(problem, point, first.space), problem.jacobian(point)
    rates, weight = problem.grid.left_side(point.z) - point.h, problem.weight
    # What stretching each state does to the violation, beyond stretching its own.
    changes = np.array(
        [
            rates * (np.arange(len(jacobian)) == j) - (jacobian[:, j] * point.z[:, j]).T
            for j in hidden
        ]
    )
    hessian = sub.parts.sum(Linearization.KWK)
    reduced = [
        Reduced(*first.space.reduce(hessian, sub.KT(weight * change)), 0.0, 0.0)
        for change in changes
    ]
    steps = np.array([each.solve(-each.gradient) for each in reduced])
    left = changes + np.array([sub.K(first.space.directions @ step) for step in steps])
    sizes = np.sqrt([max(problem.violation(change), np.finfo(float).tiny) for change in changes])
    rows = (left * np.sqrt(weight)).reshape(len(hidden), -1) / sizes[:, None]
    values, vectors = np.linalg.eigh(rows @ rows.T)
    combinations = vectors[:, values < ACCURACY].T / sizes
    return (combinations / np.abs(combinations).max(axis=1, keepdims=True, initial=0.0)) @ steps
