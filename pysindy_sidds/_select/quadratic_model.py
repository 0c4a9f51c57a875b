"""Fit and score subsets of terms on a quadratic model of the objective.

One linearization gives the objective as a quadratic in every candidate's coefficient. Fitting a
subset is then a small dense solve, which never touches the data. This module holds that linear
algebra, and `subset_search.py` decides which subsets to try.

Shapes are given for c candidates, of which a subset keeps s.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._arrays import Floats, Mask
from .._solver.kkt.direct_back_end import factor_with_shift
from .._unknowns.inequalities import Inequalities
from .criterion import criterion

# This much on the diagonal keeps dependent columns solvable. The Hessian has a unit diagonal.
RIDGE = 1e-12
# The ℓ0 IRLS that suggests subsets lowers ε in this many steps, from the largest squared
# coefficient to this share of one unit of χ², which is far under any price.
IRLS_STEPS = 25
LAST_EPSILON = 1e-2
# It drops no term while ε is over this many times the term's penalty, since the ridge is then
# still too even to have told the terms apart.
DROPPING_EPSILON = 100


@dataclass(frozen=True, eq=False)
class Subset:
    """A subset holds the terms in `keep`, (c,), at their best coefficients `theta`, (c,).

    `value` is the objective there. The `score` is infinite if the subset cannot meet the limits.
    """

    keep: Mask
    theta: Floats
    value: float
    score: float


class SubsetFit(NamedTuple):
    """A fit holds a `subset`, and what is needed to score its neighbours without fitting them.

    Attributes
    ----------
    slope : (c,) half the gradient of the Lagrangian, which is the objective's without limits.
    inverse : (s, s) the inverse of the subset's block of the Hessian.
    """

    subset: Subset
    slope: Floats
    inverse: Floats


class FullFit(NamedTuple):
    """The full fit has every term, at the coefficients `theta`, where the objective is `value`.

    `losses` is (c,): what dropping each term would add to that. The limits are ignored.
    """

    theta: Floats
    value: float
    losses: Floats


@dataclass(eq=False)
class QuadraticModel:
    """The objective at ``theta + δ`` is modelled as ``value + 2 gradientᵀ δ + δᵀ hessian δ``.

    Attributes
    ----------
    hessian, gradient, theta : (c, c), (c,) and (c,), scaled so that the Hessian's diagonal is 1.
    prices, count : each term's price, (c,), and the number of values, for the `criterion`.
    floor : the objective is taken as at least this, so that no term is added to fit rounding.
    forced : (c,) the entries that every subset holds.
    limits : the inequalities within which every subset is fitted.
    """

    hessian: Floats
    gradient: Floats
    theta: Floats
    value: float
    prices: Floats
    count: float
    floor: float
    forced: Mask | bool = False
    limits: Inequalities | None = None

    @property
    def current(self) -> Mask:
        """Return the subset, (c,), at which the objective was linearized."""
        return np.asarray((self.theta != 0) | self.forced)

    @cached_property
    def full_fit(self) -> FullFit:
        """Return the fit with every term, whose objective no subset can beat."""
        inverse = _invert(self.hessian)
        delta = -inverse @ self.gradient
        theta = self.theta + delta
        value = max(self.value + float(delta @ self.gradient), self.floor)
        return FullFit(theta, value, theta**2 / np.diag(inverse))

    @property
    def least(self) -> float:
        """Return the objective with every term."""
        return self.full_fit.value

    def fit_subset(self, keep: Mask) -> SubsetFit:
        """Minimize the quadratic within the limits, with the terms outside `keep` at zero."""
        inside = np.flatnonzero(keep)
        rows = self.hessian[inside]
        inverse = _invert(rows[:, inside])

        # First take the other terms to zero, and then make Newton's step in those that are kept.
        delta = np.where(keep, 0.0, -self.theta)
        dropped = np.flatnonzero(delta)
        slope = self.gradient + delta[dropped] @ self.hessian[dropped]
        delta[inside] = -inverse @ slope[inside]
        theta = np.where(keep, self.theta + delta, 0.0)

        push_of_limits = np.zeros_like(delta)
        is_feasible = True
        if self.limits and not self.limits.hold(theta):
            factor = factor_with_shift(rows[:, inside], RIDGE)
            nearest = self.limits.select_columns(keep).find_nearest(theta[inside], factor)
            if nearest is None:
                is_feasible = False
            else:
                theta[inside], multipliers = nearest
                delta = theta - self.theta
                push_of_limits = multipliers @ self.limits.matrix

        slope += delta[inside] @ rows
        value = self.value + float(delta @ (self.gradient + slope))
        price = self.prices[inside].sum()
        score = float(criterion(max(value, self.floor), price, len(inside), self.count))
        subset = Subset(keep, theta, value, score if is_feasible else np.inf)
        return SubsetFit(subset, slope - push_of_limits, inverse)

    def score_moves(self, fit: SubsetFit, banned: Mask) -> Floats:
        """Score every subset that is one add, drop or swap from a fitted one, as (s + 1, c + 1).

        Row i drops the subset's i-th term, and column j adds term j. The last row drops nothing,
        and the last column adds nothing. A move scores infinity if it changes nothing, drops a
        forced term or adds a `banned` one. Under limits the scores are the Lagrangian's, so they
        are only lower bounds.
        """
        keep = fit.subset.keep
        values = np.maximum(self._predict_objectives(fit), self.floor)

        kept_prices = self.prices[keep]
        added = np.append(np.where(keep | banned, np.inf, self.prices), 0.0)
        refunded = np.append(kept_prices, 0.0)[:, None]
        prices = kept_prices.sum() + (added - refunded)

        terms = np.full(values.shape, len(kept_prices))
        terms[-1] += 1
        terms[:, -1] -= 1

        scores = criterion(values, prices, terms, self.count)
        scores[-1, -1] = np.inf
        scores[:-1][(keep & self.forced)[keep]] = np.inf
        return scores

    def _predict_objectives(self, fit: SubsetFit) -> Floats:
        """Predict the objective after each move of `score_moves`, by updating the one inverse."""
        subset, slope, inverse = fit
        inside = np.flatnonzero(subset.keep)
        regression, curvature = self._regress_on_subset(fit)
        # Dropping a term holds its coefficient at zero, which takes this Lagrange multiplier.
        variance = np.diag(inverse)[:, None]
        theta = subset.theta[inside, None]
        multiplier = theta / variance

        values = np.full((len(inside) + 1, len(subset.keep) + 1), subset.value)
        values[:-1] += theta * multiplier
        values[-1, :-1] -= slope**2 / curvature
        slope_after_drop = slope - multiplier * regression
        curvature_after_drop = curvature + regression**2 / variance
        values[:-1, :-1] -= slope_after_drop**2 / curvature_after_drop
        return values

    def predict_logdets(self, fit: SubsetFit) -> Floats:
        """Return the log determinant of the Hessian's block after each move of `score_moves`.

        The last entry, where nothing moves, is that of the subset itself.
        """
        regression, curvature = self._regress_on_subset(fit)
        variance = np.diag(fit.inverse)[:, None]
        factors = np.ones((len(variance) + 1, len(curvature) + 1))
        factors[:-1, -1:] = variance
        factors[-1, :-1] = curvature
        factors[:-1, :-1] = variance * curvature + regression**2
        return np.log(factors) - np.linalg.slogdet(fit.inverse)[1]

    def _regress_on_subset(self, fit: SubsetFit) -> tuple[Floats, Floats]:
        """Regress every term on a subset, since only what that leaves of a term can be of use.

        Return the coefficients, (s, c), and the squared norm of what is left, (c,).
        """
        rows = self.hessian[fit.subset.keep]
        regression = fit.inverse @ rows
        left = np.maximum(1.0 - np.einsum("ij,ij->j", rows, regression), 0.0)
        return regression, left + RIDGE

    def suggest_subset(self, price_factor: float) -> Mask:
        """Return the terms, (c,), that survive an ℓ0 penalty of `price_factor` times their prices.

        The penalty is applied by iteratively reweighted least squares (IRLS). That starts from all
        the terms, so it can reach subsets that no single move leads to.
        """
        theta = self.full_fit.theta.copy()
        unit = self.least / self.count
        # Alone, a term survives this penalty if its squared coefficient is over 4 times `strength`.
        strength = price_factor * unit * self.prices / 4
        target = self.hessian @ self.theta - self.gradient
        alive = np.ones(len(theta), dtype=bool)
        first_epsilon = np.max(theta**2, initial=unit)
        for epsilon in np.geomspace(first_epsilon, LAST_EPSILON * unit, IRLS_STEPS):
            inside = np.flatnonzero(alive)
            ridge = strength[inside] / (theta[inside] ** 2 + epsilon)
            hessian = self.hessian[np.ix_(inside, inside)] + np.diag(ridge + RIDGE)
            theta[inside] = lapack.dposv(hessian, target[inside])[1]
            is_too_early = epsilon > DROPPING_EPSILON * strength
            alive &= (theta**2 > strength) | is_too_early | self.forced
            if not alive.any():
                break
        return alive


def _invert(matrix: Floats) -> Floats:
    """Invert a block of the Hessian, which may be empty or singular."""
    if not len(matrix):
        return matrix
    return lapack.dpotrs(factor_with_shift(matrix, RIDGE), np.eye(len(matrix)), lower=1)[0]
