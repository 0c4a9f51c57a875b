"""Search for the best subset of terms on a quadratic model of the objective."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from .._arrays import Floats, Ints, Mask
from .._constants import ROUGH
from .._solver.kkt.direct_back_end import shifted_cholesky
from .._unknowns.inequalities import Inequalities

# Keeps dependent columns solvable. The Hessian has a unit diagonal.
RIDGE = 1e-12
# The values of ε in the ℓ0 IRLS that suggests subsets.
IRLS_STEPS = 25
# A runner-up within this much of the best score has odds of better than one to five.
CLOSE_SCORE = 3.0


def criterion(objective: ArrayLike, price: ArrayLike, terms: ArrayLike, count: float) -> Floats:
    """The score of a model of `count` values whose `terms` cost `price` in all. Lower is better.

    The logarithm makes it blind to the overall noise level.
    """
    return count * np.log(objective) + penalty(price, terms, count)


def penalty(price: ArrayLike, terms: ArrayLike, count: float) -> Floats:
    """The price grows as the terms use up the values, by the factor that corrects Akaike's criterion."""
    return np.multiply(price, count) / np.maximum(count - 1 - np.asarray(terms), 1e-3)


@dataclass(frozen=True, eq=False)
class Subset:
    keep: Mask
    theta: Floats
    value: float
    score: float


@dataclass(eq=False)
class Quadratic:
    """The objective ``value + 2 gradientᵀ δ + δᵀ hessian δ`` at ``theta + δ``.

    Subsets are compared by `criterion`, with the objective taken as at least `floor`. Each holds the
    `forced` entries, and is fitted within the `limits`.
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
    seen: dict[bytes, Subset] = field(default_factory=dict)
    _next: dict[tuple[bytes, bytes], tuple[Mask, bool]] = field(default_factory=dict)

    @property
    def current(self) -> Mask:
        return np.asarray((self.theta != 0) | self.forced)

    def ranked(self) -> list[Subset]:
        """Every subset visited so far, best first."""
        return sorted(self.seen.values(), key=lambda subset: subset.score)

    def descend(self, keep: Mask, banned: Mask | None = None) -> Subset:
        """Add, drop or swap one term at a time, never adding a `banned` one, until none helps."""
        banned = np.zeros_like(keep) if banned is None else banned
        keep, previous = keep | self.forced, None
        while True:
            following, improves = self._step(keep, banned)
            subset = self.seen[keep.tobytes()]
            if previous is not None and subset.score >= previous.score:
                return previous
            if not improves:
                return subset
            previous, keep = subset, following

    def visit_neighbour(self) -> None:
        """Score the subset one move from the best that comes nearest it, where no descent would go."""
        keep = self.ranked()[0].keep
        self._step(self._step(keep, np.zeros_like(keep))[0], np.zeros_like(keep))

    def _step(self, keep: Mask, banned: Mask) -> tuple[Mask, bool]:
        key = (keep.tobytes(), banned.tobytes())
        if key not in self._next:
            self._next[key] = self._best_move(keep, banned)
        return self._next[key]

    def explore(self, equation: Ints) -> None:
        """Leave the best subset's basin, as far as a better one could lie outside it.

        None can if every term is required, and all the others together explain no more
        than chance would. Otherwise start afresh, regrow equations, and ban terms in turn.
        """
        explored, restarted = None, False
        while (best := self.ranked()[0]) is not explored:
            doubtful = best.keep & ~self._required(best)
            if not doubtful.any() and not self.incomplete(best):
                break
            if not restarted:
                for keep in (np.zeros_like(best.keep), self._irls(ROUGH), self._irls(1.0)):
                    self.descend(keep)
                restarted = True
                continue
            explored = best
            for row in np.unique(equation[doubtful]):
                self.descend(best.keep & (equation != row))
            for term in np.flatnonzero(doubtful):
                banned = np.arange(len(best.keep)) == term
                detour = self.descend(best.keep & ~banned, banned).keep & ~best.keep
                if detour.any():
                    self.descend(best.keep & ~banned | detour)

    @cached_property
    def _dense(self) -> tuple[Floats, float, Floats]:
        """With every term: theta, the objective, and what dropping each term would add to it."""
        inverse = _inverse(self.hessian)
        delta = -inverse @ self.gradient
        theta = self.theta + delta
        return (
            theta,
            max(self.value + float(delta @ self.gradient), self.floor),
            theta**2 / np.diag(inverse),
        )

    @property
    def least(self) -> float:
        """The objective with every term."""
        return self._dense[1]

    def _required(self, best: Subset) -> Mask:
        """The terms without which no subset can score near `best`, for even all the others would not."""
        _, value, loss = self._dense
        required = best.keep & self.forced
        for _ in range(2):
            bound = criterion(value + loss, self.prices[required].sum(), 0, self.count)
            required |= best.keep & (bound > best.score + CLOSE_SCORE)
        return required

    def incomplete(self, best: Subset) -> bool:
        """Whether the terms outside `best` explain more together than they would by chance."""
        others = np.count_nonzero(~best.keep)
        gain = (self.count - len(best.keep)) * (max(best.value, self.floor) / self.least - 1)
        return bool(gain > others + 3 * np.sqrt(2 * others) or 2 * len(best.keep) > self.count)

    def _fit(self, keep: Mask) -> tuple[Subset, Floats, Floats]:
        """The subset, fitted; the Lagrangian's gradient there, halved; and the inverse of its block of the Hessian."""
        inside = np.flatnonzero(keep)
        rows = self.hessian[inside]
        inverse = _inverse(rows[:, inside])
        delta = np.where(keep, 0.0, -self.theta)
        moved = np.flatnonzero(delta)
        slope = self.gradient + delta[moved] @ self.hessian[moved]
        delta[inside] = -inverse @ slope[inside]
        theta, push, is_feasible = (
            np.where(keep, self.theta + delta, 0.0),
            np.zeros_like(delta),
            True,
        )
        if self.limits and not self.limits.hold(theta):
            nearest = self.limits.columns(keep).nearest(
                theta[inside], shifted_cholesky(rows[:, inside], RIDGE)
            )
            is_feasible = nearest is not None
            if nearest is not None:
                theta[inside], multipliers = nearest
                delta, push = theta - self.theta, multipliers @ self.limits.matrix
        slope += delta[inside] @ rows
        value = self.value + float(delta @ (self.gradient + slope))
        score = float(
            criterion(max(value, self.floor), self.prices[inside].sum(), len(inside), self.count)
        )
        subset = self.seen.setdefault(
            keep.tobytes(), Subset(keep, theta, value, score if is_feasible else np.inf)
        )
        return subset, slope - push, inverse

    def _best_move(self, keep: Mask, banned: Mask) -> tuple[Mask, bool]:
        """Fit `keep`, and price all its neighbours from the one factor: the best, and whether it is better."""
        here, slope, inverse = self._fit(keep)
        inside, theta, value = np.flatnonzero(keep), here.theta, here.value
        rows, price = self.hessian[inside], self.prices[inside]

        # Row i drops inside[i] and column j adds j. The last row and column do nothing.
        regression, variance = inverse @ rows, np.diag(inverse)[:, None]
        curvature = np.maximum(1.0 - np.einsum("ij,ij->j", rows, regression), 0.0) + RIDGE
        multiplier = theta[inside, None] / variance
        values = np.full((len(inside) + 1, len(keep) + 1), value)
        values[:-1] += theta[inside, None] * multiplier
        values[-1, :-1] -= slope**2 / curvature
        values[:-1, :-1] -= (slope - multiplier * regression) ** 2 / (
            curvature + regression**2 / variance
        )
        cost = (
            np.append(np.where(keep | banned, np.inf, self.prices), 0.0)
            - np.append(price, 0.0)[:, None]
        )
        terms = np.full(values.shape, len(inside))
        terms[-1] += 1
        terms[:, -1] -= 1
        scores = criterion(np.maximum(values, self.floor), price.sum() + cost, terms, self.count)
        scores[-1, -1] = np.inf
        scores[:-1][(keep & self.forced)[inside]] = np.inf

        def neighbour(move: int) -> Mask:
            following, (i, j) = keep.copy(), divmod(move, len(keep) + 1)
            following[inside[i : i + 1]] = False
            following[j : j + 1] = True
            return following

        scores = scores.ravel()
        if self.limits:
            # These are the Lagrangian's scores, so they are lower bounds: fit until none can beat the best so far.
            bounds, scores = scores, np.full_like(scores, np.inf)
            for move in takewhile(lambda move: bounds[move] < scores.min(), np.argsort(bounds)):
                other = neighbour(int(move))
                scores[move] = (self.seen.get(other.tobytes()) or self._fit(other)[0]).score
        # Rounding must not choose between subsets that fit alike.
        best = int(np.argmax(scores <= scores.min() + 1e-6))
        return neighbour(best) if scores[best] < np.inf else keep, bool(
            scores[best] < here.score - 1e-3
        )

    def _irls(self, weight: float) -> Mask:
        """The terms that survive the ℓ0 IRLS at `weight` times their prices, started from all of them."""
        theta, unit = self._dense[0].copy(), self.least / self.count
        strength = weight * unit * self.prices / 4
        alive, target = np.ones(len(theta), dtype=bool), self.hessian @ self.theta - self.gradient
        for epsilon in np.geomspace(np.max(theta**2, initial=unit), 1e-2 * unit, IRLS_STEPS):
            inside = np.flatnonzero(alive)
            ridge = strength[inside] / (theta[inside] ** 2 + epsilon)
            hessian = self.hessian[np.ix_(inside, inside)] + np.diag(ridge + RIDGE)
            theta[inside] = lapack.dposv(hessian, target[inside])[1]
            alive &= (theta**2 > strength) | (epsilon > 100 * strength) | self.forced
            if not alive.any():
                break
        return alive


def _inverse(matrix: Floats) -> Floats:
    if not len(matrix):
        return matrix
    return lapack.dpotrs(shifted_cholesky(matrix, RIDGE), np.eye(len(matrix)), lower=1)[0]
