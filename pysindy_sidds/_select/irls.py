"""Choose terms by the paper's Algorithm 1: an ℓp penalty, by iteratively reweighted least squares.

The penalty α R_p(c) is replaced by the quadratic α Σ (c₀² + ε)^(p/2 - 1) c² around the present
coefficients c₀. As ε falls, that pins the coefficients of useless terms ever nearer to zero.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Floats, Mask
from .._estimate.estimate import Estimate
from .._solver.acceptance.liu_yuan import LiuYuan
from .._solver.acceptance.plain_decrease import plain_decrease
from .._unknowns.layout import Layout
from .selector import Selector, drop_coefficients

# The paper's schedule: ε falls tenfold each time the SQP loop converges.
EPSILONS = 10.0 ** -np.arange(9)
# A stage ends when its steps are a tenth of a standard error, which is this much χ².
STAGE_TOLERANCE = 0.1**2
# Reweighting converges only linearly, so a stage may take this many steps.
MOST_STAGE_STEPS = 30
# A coefficient that the penalty has pinned is within ten √ε of zero.
PINNED_SQUARE = 100 * EPSILONS[-1]


@dataclass(frozen=True, kw_only=True)
class PenaltySelector(Selector):
    """Add `alpha` times the penalty of order `p` to the objective, as a numeric alpha asks."""

    alpha: float
    p: float
    penalizes = True

    def solve(self, estimate: Estimate) -> Estimate:
        """Solve with the penalty at its first ε, where it stays while τ is raised."""
        return estimate.solve(ridge=partial(self._weigh, estimate.layout, EPSILONS[0]))

    def finish(self, estimate: Estimate) -> Estimate:
        """Lower ε stage by stage, and drop what is under the threshold, or else is pinned."""
        equality = estimate.settings.equality
        for epsilon in EPSILONS:
            estimate = estimate.solve(
                "irls",
                float(epsilon),
                ridge=partial(self._weigh, estimate.layout, epsilon),
                tol=STAGE_TOLERANCE,
                max_iter=MOST_STAGE_STEPS,
                predictive=False,
                relax=equality,
                search=LiuYuan() if equality else plain_decrease,
            )
        if self.threshold is not None:
            return super().finish(estimate)
        return drop_coefficients(estimate, self._find_pinned(estimate))

    def finish_again(self, estimate: Estimate) -> Estimate:
        """Leave the terms as they are, since the penalty has made its choice."""
        return estimate

    def _weigh(self, layout: Layout, epsilon: float, unknowns: Floats) -> Floats:
        """Return the weights of the quadratic that stands in for the penalty near `unknowns`."""
        alphas = layout.join(self.alpha, 0.0)  # Parameters have no penalty.
        return alphas * (unknowns**2 + epsilon) ** (self.p / 2 - 1)

    def _find_pinned(self, estimate: Estimate) -> Mask:
        """Find the coefficients, (d, k), that are all but zero and save less χ² than they cost."""
        space, layout = estimate.space, estimate.layout
        weights = self._weigh(layout, EPSILONS[-1], estimate.point.unknowns)
        solved = estimate.reduce(ridge=weights).solve(space.directions.T)
        variance = np.zeros(layout.size)
        variance[space.columns] = np.einsum("ij,ji->i", space.directions, solved)
        # Tied coefficients share the weight that pins them.
        ties = 1 + np.count_nonzero(estimate.settings.knowledge.matrix, axis=1).max(initial=0)
        coef = estimate.point.coef
        penalty = ties * self.alpha * np.abs(coef) ** self.p
        return (coef**2 <= PINNED_SQUARE) & (coef**2 <= penalty * layout.get_coef(variance))
