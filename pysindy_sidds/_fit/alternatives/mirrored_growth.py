"""Try the damping that is the mirror image of a growth, where random forces drive the state.

A record that only such forces keep moving looks alike forward and backward in time. So a damping of
either sign fits it, and the score cannot tell which is right. But only one would stay bounded.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._estimate.estimate import Estimate
from ..._noise.diagnostics import has_white_residuals
from ..._select.compare_fits import CLEAR_EVIDENCE, evidence, plain_evidence
from ..._select.prediction import measure_simulation_error
from ..._select.term_probabilities import thin_points
from ..._unknowns.space import Space
from ..refit import solve_roughly, update_terms_of_inexact_fit
from ..tune_model_error import fit_model_error_by_equation
from .alternative import Alternative

# The prior's lead for decay over growth, as twice the log odds. A growth that diverges needs more.
BOUNDED_ODDS = CLEAR_EVIDENCE / 2
# An unknown is changed by this share of itself, to take a finite difference.
NUDGE = 1e-4


class MirroredGrowth(Alternative[Floats]):
    """Start again from the nearest unknowns at which the growing modes decay as fast."""

    def propose(self, estimate: Estimate) -> Iterator[Floats]:
        is_open = len(estimate.space.free) and not estimate.settings.selector.penalizes
        if not is_open or estimate.exact or estimate.settings.model_error is not None:
            return
        is_finite = np.isfinite(estimate.point.objective)
        if is_finite and _grows(estimate) and has_white_residuals(estimate):
            yield estimate.point.unknowns[estimate.space.free]

    def refit(self, best: Estimate, change: Floats) -> Estimate | None:
        growth = _measure_growth(best, change)
        nudges = NUDGE * change
        nudged = np.array([_measure_growth(best, change + step) for step in np.diag(nudges)])
        slope = (nudged - growth) / np.where(nudges != 0, nudges, np.inf)
        # This is the move that costs the least χ² for what it does to the growth.
        direction = best.reduce().solve(slope)
        mirrored = best.space.vector(change - 2 * growth * direction / (slope @ direction))
        if not np.isfinite(mirrored).all():
            return None
        # The state moves first, or it would pull the unknowns back.
        held = best.with_own_budget().with_unknowns(Space.from_point(mirrored), mirrored).solve()
        if evidence(best, against=held) > plain_evidence(best):
            return None  # The growth is real, as that of chaos is.
        start = replace(held, marginal=True).with_unknowns(best.space, mirrored)
        return fit_model_error_by_equation(update_terms_of_inexact_fit(solve_roughly(start)))

    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        if _grows(trial):
            return False
        deficit = evidence(best, against=trial)
        if deficit < BOUNDED_ODDS:
            return True
        return (
            deficit < plain_evidence(best) and measure_simulation_error(best, quick=True) == np.inf
        )


def _grows(estimate: Estimate) -> bool:
    """Tell whether the modes of the mean Jacobian grow by a factor of e within the record."""
    growth = _measure_growth(estimate, estimate.point.unknowns[estimate.space.free])
    return growth * estimate.problem.record.duration > 1


def _measure_growth(estimate: Estimate, theta: Floats) -> float:
    """Add up the growth rates of the path's mean Jacobian, at the coordinates `theta`."""
    basis, coef = estimate.point.basis.at(estimate.space.vector(theta))
    variables = estimate.problem.grid.inputs(estimate.point.z)
    jacobian = basis.jacobian(variables[:, thin_points(variables.shape[1])], coef).mean(axis=2)
    return float(np.maximum(np.linalg.eigvals(np.nan_to_num(jacobian)).real, 0.0).sum())
