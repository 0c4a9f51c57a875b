"""Search for the best subset of terms on a quadratic model of the objective.

The search is local: `Quadratic.descend` adds, drops or swaps one term at a time. Where a better
subset could lie beyond a local minimum, `Quadratic.explore` descends again from other starts. Every
subset on the way is remembered, so the runners-up come free. `quadratic_model.py` has the algebra.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Floats, Ints, Mask
from .criterion import criterion
from .quadratic_model import QuadraticModel, Subset, SubsetFit

# A subset within this much of the best score has odds of better than one to five.
CLOSE_SCORE = 3.0
# A subset is better than another only if its score is lower by this much, which changes no odds.
LEAST_IMPROVEMENT = 1e-3
# Of the moves that score this near the best, the first is taken. Rounding must not choose between
# subsets that fit alike.
TIED_SCORE = 1e-6
# The IRLS suggests a generous start and a strict one, at these factors on the prices.
RESTART_PRICE_FACTORS = (0.1, 1.0)
# The prices of the terms that are found to be required raise the bound that finds them, so it is
# applied this many times.
REQUIRED_PASSES = 2
# A χ² is more than chance if it is this many standard deviations above its mean.
CHANCE_DEVIATIONS = 3


@dataclass(eq=False)
class Quadratic(QuadraticModel):
    """This quadratic model can be searched, and remembers the subsets that it has fitted.

    A copy by `dataclasses.replace` remembers none, since their scores would no longer hold.
    """

    # Both are keyed by the bytes of masks: a subset's, and for a move also the banned terms'.
    _visited: dict[bytes, Subset] = field(default_factory=dict, init=False)
    _moves: dict[tuple[bytes, bytes], tuple[Mask, bool]] = field(default_factory=dict, init=False)

    def get_visited(self, keep: Mask) -> Subset:
        """Return the fit of a subset that the search has already visited."""
        return self._visited[keep.tobytes()]

    def ranked(self) -> list[Subset]:
        """List every subset visited so far, best first."""
        return sorted(self._visited.values(), key=lambda subset: subset.score)

    def descend(self, keep: Mask, banned: Mask | None = None) -> Subset:
        """Add, drop or swap one term at a time, never adding a `banned` one, until none helps."""
        if banned is None:
            banned = np.zeros_like(keep)
        keep = keep | self.forced
        previous = None
        while True:
            following, improves = self._find_best_move(keep, banned)
            subset = self.get_visited(keep)
            # A move's score is only a prediction, which rounding can spoil.
            if previous is not None and subset.score >= previous.score:
                return previous
            if not improves:
                return subset
            previous = subset
            keep = following

    def visit_neighbour(self) -> None:
        """Fit the best of the best subset's neighbours, which no descent would go to."""
        best = self.ranked()[0].keep
        none_banned = np.zeros_like(best)
        neighbour, _ = self._find_best_move(best, none_banned)
        self._find_best_move(neighbour, none_banned)

    def explore(self, equation: Ints) -> None:
        """Leave the best subset's basin, as far as a better one could lie outside it.

        None can if every term is required, and all the others together explain no more than chance
        would. Otherwise start afresh, and then look for ways around the doubtful terms until the
        best subset stays the same. `equation` is the equation of each entry, (c,).
        """
        explored = None
        has_restarted = False
        while (best := self.ranked()[0]) is not explored:
            doubtful = best.keep & ~self._find_required(best)
            if not doubtful.any() and not self.is_incomplete(best):
                break
            if has_restarted:
                self._try_without(doubtful, best.keep, equation)
                explored = best
            else:
                self._restart()
                has_restarted = True

    def _restart(self) -> None:
        """Descend from no terms at all, and from the subsets that the IRLS suggests."""
        self.descend(np.zeros(len(self.theta), dtype=bool))
        for price_factor in RESTART_PRICE_FACTORS:
            self.descend(self.suggest_subset(price_factor))

    def _try_without(self, doubtful: Mask, keep: Mask, equation: Ints) -> None:
        """Regrow each equation of `keep` that has a `doubtful` term; then ban each such in turn."""
        for row in np.unique(equation[doubtful]):
            self.descend(keep & (equation != row))
        for term in np.flatnonzero(doubtful):
            banned = np.arange(len(keep)) == term
            others = keep & ~banned
            substitutes = self.descend(others, banned).keep & ~keep
            if substitutes.any():
                self.descend(others | substitutes)

    def _find_required(self, best: Subset) -> Mask:
        """Find the terms without which no subset can score near `best`.

        Without such a term, even all the others together would not.
        """
        least_without = self.full_fit.value + self.full_fit.losses
        required = best.keep & self.forced
        for _ in range(REQUIRED_PASSES):
            bound = criterion(least_without, self.prices[required].sum(), 0, self.count)
            required |= best.keep & (bound > best.score + CLOSE_SCORE)
        return required

    def is_incomplete(self, best: Subset) -> bool:
        """Tell whether the terms outside `best` explain more together than they would by chance.

        With under two values for each candidate there is no telling, and the answer is yes.
        """
        n_candidates = len(best.keep)
        n_others = np.count_nonzero(~best.keep)
        gain = (self.count - n_candidates) * (max(best.value, self.floor) / self.least - 1)
        by_chance = n_others + CHANCE_DEVIATIONS * np.sqrt(2 * n_others)
        return bool(gain > by_chance or 2 * n_candidates > self.count)

    def _visit(self, keep: Mask) -> SubsetFit:
        """Fit a subset, and remember it. The first fit of each stays, so identity compares them."""
        fit = self.fit_subset(keep)
        self._visited.setdefault(keep.tobytes(), fit.subset)
        return fit

    def _find_best_move(self, keep: Mask, banned: Mask) -> tuple[Mask, bool]:
        """Visit `keep`, and return its best neighbour and whether that is better.

        The neighbour is `keep` itself if no move is allowed.
        """
        key = (keep.tobytes(), banned.tobytes())
        if key in self._moves:
            return self._moves[key]

        fit = self._visit(keep)
        scores = self.score_moves(fit, banned).ravel()
        if self.limits:
            scores = self._score_within_limits(keep, scores)
        best = int(np.argmax(scores <= scores.min() + TIED_SCORE))
        following = _apply_move(keep, best) if scores[best] < np.inf else keep
        self._moves[key] = following, bool(scores[best] < fit.subset.score - LEAST_IMPROVEMENT)
        return self._moves[key]

    def _score_within_limits(self, keep: Mask, bounds: Floats) -> Floats:
        """Fit the neighbours in the order of their lower `bounds`, until none can beat the best.

        Return their true scores, with infinity for those that were not worth fitting.
        """
        scores = np.full_like(bounds, np.inf)
        for move in np.argsort(bounds):
            if not bounds[move] < scores.min():
                break
            neighbour = _apply_move(keep, int(move))
            if neighbour.tobytes() not in self._visited:
                self._visit(neighbour)
            scores[move] = self.get_visited(neighbour).score
        return scores


def _apply_move(keep: Mask, move: int) -> Mask:
    """Return the subset after a `move`, which is a flat index into the table of `score_moves`."""
    inside = np.flatnonzero(keep)
    dropped, added = divmod(move, len(keep) + 1)
    following = keep.copy()
    if dropped < len(inside):
        following[inside[dropped]] = False
    if added < len(keep):
        following[added] = True
    return following
