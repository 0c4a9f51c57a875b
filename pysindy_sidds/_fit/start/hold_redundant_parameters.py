"""Hold one parameter for each rescaling of the unmeasured states that the parameters can undo.

If v is unmeasured in x' = a v, v' = -b x, then halving v and b while doubling a changes nothing
that was measured. Loose equations would shrink such a state without end, since its violation
shrinks with it. So the fit holds a parameter at its guess, and releases it for the final report.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ..._arrays import Floats, Ints
from ..._estimate.estimate import Estimate
from ..._estimate.settings import Settings
from ..._solver.kkt.direct_back_end import Reduced
from ..._solver.kkt.linearization import Linearization
from ..._solver.kkt.subproblem import build_subproblem

# A rescaling is a symmetry if the unknowns can undo all but this share of the squared violation
# that it causes. A true symmetry leaves only the error of the computation.
SYMMETRY_TOLERANCE = 1e-9
# A symmetry moves a parameter if it changes it by more than this share of its value. The tolerance
# above is on squares, hence the root.
LEAST_PARAMETER_CHANGE = np.sqrt(SYMMETRY_TOLERANCE)


def hold_redundant_parameters(first: Estimate) -> Settings:
    """Return the settings of the `first` estimate, with redundant parameters known as guessed.

    If none is redundant, they are the very same object.
    """
    settings = first.settings
    is_parameter = first.layout.is_parameter(first.space.free)
    if not is_parameter.any():
        return settings
    steps = _find_symmetries(first)[:, is_parameter]
    if not steps.size:
        return settings

    # Pivoting picks, for each independent symmetry, the parameter that it changes by the greatest
    # share. A parameter at zero is never picked, since holding it would fix no scale.
    free = first.space.free[is_parameter]
    unknowns = first.point.unknowns
    relative_steps = steps / np.where(unknowns[free] != 0, unknowns[free], np.inf)
    triangle, order = qr(relative_steps, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > LEAST_PARAMETER_CHANGE)
    held = free[order[:rank]]

    parameters = settings.knowledge.parameters.copy()
    parameters[first.layout.locate_parameters(held)] = unknowns[held]
    return replace(settings, knowledge=replace(settings.knowledge, parameters=parameters))


def release_held_parameters(estimate: Estimate, settings: Settings) -> Estimate:
    """Free the parameters that the user's `settings` leave open, so that their errors show it."""
    held = estimate.settings.knowledge
    if np.array_equal(settings.knowledge.parameters, held.parameters, equal_nan=True):
        return estimate
    released = replace(held, parameters=settings.knowledge.parameters)
    point = estimate.point
    space = released.without(point.coef == 0).space(np.abs(point.unknowns))
    return replace(estimate, settings=replace(estimate.settings, knowledge=released), space=space)


def _find_symmetries(first: Estimate) -> Floats:
    """Find the steps of the unknowns that undo a rescaling of the unmeasured states.

    Returns a row for each symmetry, in the coordinates of the estimate's space.
    """
    problem = first.problem
    space = first.space
    # A known start fixes a state's scale, unless it is zero.
    has_known_scale = np.nan_to_num(problem.record.initial).any(axis=0)
    scalable = np.flatnonzero((problem.record.counts == 0) & ~has_known_scale)
    if not len(scalable) or not np.isfinite(first.point.objective):
        return np.empty((0, len(space.free)))
    changes = _differentiate_by_scales(first, scalable)

    # Undo each change as far as least squares can. K is the derivative of the violation by the
    # unknowns, and W is its weight.
    subproblem = build_subproblem(problem, first.point, space)
    hessian = subproblem.parts.sum(Linearization.KWK)
    quadratics = [
        Reduced(*space.reduce(hessian, subproblem.KT(problem.weight * change)), 0.0, 0.0)
        for change in changes
    ]
    steps = np.array([quadratic.solve(-quadratic.gradient) for quadratic in quadratics])
    remainders = changes + np.array([subproblem.K(space.directions @ step) for step in steps])

    # A symmetry may rescale several states at once. It is a combination that leaves no remainder.
    sizes = np.sqrt([max(problem.violation(change), np.finfo(float).tiny) for change in changes])
    rows = (remainders * np.sqrt(problem.weight)).reshape(len(scalable), -1) / sizes[:, None]
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    combinations = vectors[:, squares < SYMMETRY_TOLERANCE].T / sizes
    largest = np.abs(combinations).max(axis=1, keepdims=True, initial=0.0)
    return (combinations / largest) @ steps


def _differentiate_by_scales(first: Estimate, states: Ints) -> Floats:
    """Return how stretching each of these `states` changes the violation h, (states, n, d).

    The part that merely stretches the violation of the state's own equation is left out.
    """
    point = first.point
    jacobian = first.problem.jacobian(point)
    right_sides = first.problem.grid.left_side(point.z) - point.h
    changes = []
    for j in states:
        own_right_side = np.where(np.arange(len(jacobian)) == j, right_sides, 0.0)
        changes.append(own_right_side - (jacobian[:, j] * point.z[:, j]).T)
    return np.array(changes)
