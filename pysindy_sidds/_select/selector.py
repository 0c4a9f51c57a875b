"""Define how terms are chosen: not at all, or by a search among subsets. `irls.py` adds a way.

The steps of a fit call the `Selector` in their settings, and never ask which one it is.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._arrays import Mask
from .._estimate.estimate import Estimate
from .._estimate.maximize_likelihood import maximize_likelihood
from .._unknowns.prior_knowledge import Contradiction
from .improve_terms import improve_terms

# The first regression adds this share of each term's own curvature, in case terms are dependent.
REGRESSION_DAMPING = 1e-9


@dataclass(frozen=True)
class Selector:
    """Keep every term, as ``alpha=0`` asks. The other selectors override what they do differently.

    Attributes
    ----------
    threshold : coefficients that are no larger are dropped at the end; None drops nothing.
    searches : whether terms enter and leave during the fit, so that few of them move at once.
    penalizes : whether the objective holds a penalty, so that it is no likelihood.
    """

    threshold: float | None = None
    searches: ClassVar[bool] = False
    penalizes: ClassVar[bool] = False

    @property
    def judges_by_size(self) -> bool:
        """Whether a term's fate depends on its coefficient's size, and so on the data's origin."""
        return self.penalizes or self.threshold is not None

    def start(self, estimate: Estimate) -> Estimate:
        """Give the first estimate its coefficients: the user's guess, or else a regression."""
        space = estimate.space
        unknowns = estimate.point.unknowns.copy()
        is_coefficient = ~estimate.layout.is_parameter(space.free)
        if estimate.settings.initial_guess is None and is_coefficient.any():
            reduced = estimate.reduce(space.subspace(is_coefficient))
            step = reduced.solve(reduced.gradient, REGRESSION_DAMPING)
            unknowns[space.free[is_coefficient]] -= step
        return estimate.with_unknowns(space, unknowns)

    def solve(self, estimate: Estimate) -> Estimate:
        """Solve roughly for the present terms, with any penalty that this selector adds."""
        return maximize_likelihood(estimate)

    def improve_terms(
        self, estimate: Estimate, price_factor: float, cautious: bool
    ) -> tuple[Estimate, bool]:
        """Look for better terms at the present τ, and tell whether they changed."""
        return estimate, False

    def is_settled(self, estimate: Estimate) -> bool:
        """Tell whether tighter equations are unlikely to change the terms."""
        return True

    def finish(self, estimate: Estimate) -> Estimate:
        """Make the last choice of terms, once τ and the noise are known."""
        if self.threshold is None:
            return estimate
        return drop_coefficients(estimate, np.abs(estimate.point.coef) <= self.threshold)

    def finish_again(self, estimate: Estimate) -> Estimate:
        """Repeat what is needed of `finish`, after a finished estimate was fitted to more data."""
        return self.finish(estimate)


@dataclass(frozen=True)
class SubsetSelector(Selector):
    """Search for the subset of terms that scores best, as ``alpha="auto"`` asks."""

    searches = True

    def start(self, estimate: Estimate) -> Estimate:
        """Start from the terms that are known or guessed. The search adds the others."""
        space = estimate.space
        is_guessed = estimate.point.unknowns[space.free] != 0
        keep = is_guessed | estimate.layout.is_parameter(space.free)
        return replace(estimate, space=space.subspace(keep))

    def improve_terms(
        self, estimate: Estimate, price_factor: float, cautious: bool
    ) -> tuple[Estimate, bool]:
        """Run one round of the search, with the prices multiplied by `price_factor`."""
        return improve_terms(estimate, price_factor, cautious)

    def is_settled(self, estimate: Estimate) -> bool:
        """Tell whether every subset that scores near this one has all of its terms."""
        return estimate.decisive


def drop_coefficients(estimate: Estimate, small: Mask) -> Estimate:
    """Hold the `small` coefficients, (d, k), at zero, unless an inequality keeps one from it."""
    knowledge = estimate.settings.knowledge
    unknowns = estimate.point.unknowns
    limits = knowledge.inequalities
    if limits:
        contributions = estimate.layout.get_coef(limits.matrix) * estimate.point.coef
        is_needed = contributions > limits.measure_slack(unknowns)[:, None, None]
        small = small & ~is_needed.any(axis=0)
    if not small.any():
        return estimate
    with suppress(Contradiction):
        space = knowledge.without(small).space(np.abs(unknowns))
        estimate = estimate.with_unknowns(space, unknowns)
        if not limits or limits.hold(estimate.point.unknowns):
            return estimate
    raise ValueError(
        "The threshold removes coefficients that `constraints` needs. Lower `threshold` or `alpha`."
    )
