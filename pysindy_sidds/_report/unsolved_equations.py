"""Check that the fitted state truly solves the equations that the user is shown.

The solver enforces them only on a grid, and extends a formula beyond its domain. Either can hide a
difference. The `Defect` is the distance from an independent integration. Each check returns a
warning that names the cause and says what to try, or None. `choose_warnings.py` lists them.
"""

import numpy as np

from .._dynamics.independent_check import Defect
from .._dynamics.refinement import can_refine, tolerable_stencil_cost
from .._dynamics.stencil_error import measure_stencil_cost
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .._select.prices import INTEGRATION_ERROR
from .advice import advise_narrowing

# With a model error, the stencil's error is blamed once it costs this many times what refinement
# tolerates. The margin keeps a grid that was only just too coarse from warning.
STENCIL_COST_MARGIN = 2.0
# A state is plainly outside a domain if a move by this many noise levels does not bring it back.
DOMAIN_MARGIN = 2.0


def check_coarse_grid(estimate: Estimate, defect: Defect) -> str | None:
    """Warn if a grid that may not be refined is to blame for an error of the fit.

    It is to blame if the independent check fails, or if the stencil's error accounts for what was
    taken for model error.
    """
    if can_refine(estimate, choosing=False):
        return None
    if defect.passes and (estimate.exact or _has_tolerable_stencil_error(estimate)):
        return None
    if estimate.settings.oversample:
        remedy = "Raise oversample, or leave it automatic"
    else:
        remedy = "Set a higher oversample"
    grid = estimate.problem.grid
    return (
        f"The grid is too coarse for this motion: with oversample={grid.oversample} and a stencil "
        f"of {grid.stencil} points, the error of the derivative shows in the fit and may bias it. "
        f"An independent integration departs from denoised_ by {defect.size:.2g} noise levels. "
        f"{remedy}."
    )


def _has_tolerable_stencil_error(estimate: Estimate) -> bool:
    """Tell whether the stencil's error costs too little to be the source of the model error."""
    allowed = STENCIL_COST_MARGIN * tolerable_stencil_cost(estimate)
    return measure_stencil_cost(estimate, allowed)[0] <= allowed


def check_defect(defect: Defect, settings: Settings) -> str | None:
    """Warn if an independent integration of the fitted equations departs from the fitted state."""
    if defect.passes:
        return None
    return (
        "The fitted state does not solve the fitted equations: an independent integration departs "
        f"from it by {defect.size:.2g} noise levels. The equations are unstable along the data, or "
        "have corners or rates that the grid cannot follow. Do not simulate them. "
        f"{advise_narrowing(settings)}"
    )


def check_domain(estimate: Estimate) -> str | None:
    """Warn if a term stays outside its domain when any state is moved by its noise, either way."""
    problem = estimate.problem
    point = estimate.point
    if not point.basis.is_formula.any():
        return None
    # Data with no noise still has the error of the integrator that made it.
    levels = np.maximum(problem.scale * np.sqrt(estimate.unit), INTEGRATION_ERROR * problem.spread)
    shifts = np.diag(DOMAIN_MARGIN * levels)
    # This has the shape (shifts, terms, nodes).
    is_outside = [
        point.basis.outside(problem.grid.inputs(point.z + shift))
        for shift in np.vstack([shifts, -shifts])
    ]
    stays_outside = np.all(is_outside, axis=0).any(axis=1) & point.coef.any(axis=0)
    if not stays_outside.any():
        return None
    term = estimate.settings.terms[np.argmax(stays_outside)]
    return (
        f"The state leaves the domain of {term!r}: it takes a root, power or logarithm of a "
        "negative number, by more than the noise explains. The fit extended the term by a straight "
        "line. Check the data's zero, or write abs(...) or max(..., 0) to say what is meant."
    )
