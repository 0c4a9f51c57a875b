"""Find the subsets of terms that the data leave possible, and how likely each is.

This is Bayesian model averaging, on the quadratic of the last search, under two priors. One is that
of the search's own prices, which let a term be small, but take it to be unlike all the others. In
the other each coefficient is about as large as its equation allows, and is integrated out. A term
that nearly repeats others is hard to detect, so the data say little against it, and only the
integral shows that.

`term_probabilities.py` turns the scores into probabilities. Shapes are given for c candidates.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._arrays import Floats, Mask
from .._estimate.estimate import Estimate
from .._solver.kkt.direct_back_end import factor_with_shift
from .prices import DEGREE_PRICE, price_large_library
from .quadratic_model import RIDGE, QuadraticModel
from .refit_subsets import Search

# A subset's weight is exp(-score / TEMPERATURE). Bayes' rule has 2 here, and is too confident,
# since real equations do not follow the prior and not every subset is found. This and the next
# three numbers were set on random sparse systems, and none is critical.
TEMPERATURE = 3.5
# At one standard deviation of its prior, a term is this many times as large as its equation's rate.
PRIOR_WIDTH = 30.0
# The prior's odds against a linear term, as twice their log, and against each further degree.
TERM_ODDS = 2.0
DEGREE_ODDS = 2.5

# The walk starts from this many of the search's best subsets, which lie in several basins.
MOST_SEEDS = 10
# It scores the neighbours of at least this many subsets, and of at most this many.
FEWEST_VISITS = 5
MOST_VISITS = 40
# In between, it ends once the best subset not yet visited has this share of the best one's weight.
LEAST_VISITED_SHARE = 0.01
# A visit keeps this many neighbours at most, and only those that trail the chosen subset by under
# this much. Any other has odds of a few in a million.
MOST_NEIGHBOURS = 300
NEGLIGIBLE_SCORE = 50.0
# Where their scores cannot be predicted, only this many are kept, and each is fitted.
MOST_FITTED = 50


@dataclass(frozen=True, eq=False)
class SubsetPosterior:
    """This is the quadratic of a `search`, with the prior of each coefficient added.

    Attributes
    ----------
    quadratic : its prices are the prior's odds, and each term's own share of the integral.
    size : (c,) the quadratic's coordinates over those of the search's space.
    unit : what one unit of χ² is in the quadratic's value, allowing for the search's inflation.
    integrates : whether a score has the rest of that integral, which is a log determinant.
    """

    search: Search
    quadratic: QuadraticModel
    size: Floats
    unit: float
    integrates: bool = True

    @classmethod
    def build(cls, estimate: Estimate, search: Search, widths: Floats) -> SubsetPosterior:
        """Give the unknowns priors of these `widths`. A width of zero rules a candidate out."""
        old, free = search.quadratic, search.space.free
        unit = search.inflation * max(old.value, old.floor) / old.count
        ridge = unit / (np.where(widths[free] > 0, widths[free], np.inf) * search.size) ** 2
        growth = np.sqrt(1 + ridge)

        # Of the search's prices, only what tells one term from another is kept.
        extra_degrees = np.maximum(estimate.problem.basis.degree - 1, 0)
        by_degree = (DEGREE_ODDS - DEGREE_PRICE) * extra_degrees
        odds = estimate.layout.join(TERM_ODDS + price_large_library(estimate) + by_degree, 0)[free]
        occam = np.log(growth**2 / np.where(ridge > 0, ridge, growth**2))
        prices = old.prices - (estimate.term_price or 0.0) + search.inflation * (odds + occam)

        quadratic = replace(
            old,
            hessian=(old.hessian + np.diag(ridge)) / np.outer(growth, growth),
            gradient=(old.gradient + ridge * old.theta) / growth,
            theta=old.theta * growth,
            value=old.value + float(ridge @ old.theta**2),
            prices=np.where((widths[free] > 0) | old.current, prices, np.inf),
            limits=old.limits and old.limits.rescale(growth),
        )
        return cls(search, quadratic, search.size * growth, unit)

    def with_search_prices(self) -> SubsetPosterior:
        """Return the posterior in which the search's own prices stand for the whole integral."""
        prices = np.where(self.quadratic.prices < np.inf, self.search.quadratic.prices, np.inf)
        return replace(self, quadratic=replace(self.quadratic, prices=prices), integrates=False)

    def score_subsets(self) -> dict[bytes, float]:
        """Walk best first from the seeds, and return scores by the bytes of each subset's mask.

        A score is -2 log of the subset's posterior, up to a constant that the searches of one fit
        share. The chosen subset comes first.
        """
        seeds = [subset.keep for subset in self.search.quadratic.ranked()[:MOST_SEEDS]]
        scores = {keep.tobytes(): self._score(keep) for keep in (self.quadratic.current, *seeds)}
        waiting = dict(scores)
        for visit in range(MOST_VISITS):
            key = min(waiting, key=waiting.__getitem__, default=None)
            if key is None:
                break
            share = np.exp((min(scores.values()) - waiting.pop(key)) / TEMPERATURE)
            if visit >= FEWEST_VISITS and share < LEAST_VISITED_SHARE:
                break
            for keep, score in zip(*self._score_neighbours(np.frombuffer(key, bool)), strict=True):
                if (new := keep.tobytes()) not in scores:
                    scores[new] = waiting[new] = score
        return {key: score for key, score in scores.items() if score < np.inf}

    def draw(self, keep: Mask, count: int, rng: np.random.Generator) -> Floats:
        """Draw the coordinates of the search's space, (count, c), given the subset `keep`."""
        quadratic = self.quadratic
        inside = np.flatnonzero(keep)
        draws = np.zeros((count, len(keep)))
        if not len(inside):
            return draws
        mean = quadratic.fit_subset(keep).subset.theta
        factor = factor_with_shift(quadratic.hessian[inside][:, inside], RIDGE)
        white = np.sqrt(self.unit) * rng.standard_normal((len(inside), count))
        draws[:, inside] = mean[inside] + lapack.dtrtrs(factor, white, lower=1, trans=1)[0].T
        if quadratic.limits:
            draws[[not quadratic.limits.hold(theta) for theta in draws]] = mean
        return draws / self.size

    @cached_property
    def _chosen_score(self) -> float:
        return self._score(self.quadratic.current)

    def _score(self, keep: Mask) -> float:
        """Fit one subset, and return its score."""
        fit = self.quadratic.fit_subset(keep)
        score = fit.subset.score / self.search.inflation
        if self.integrates:
            score -= np.linalg.slogdet(fit.inverse)[1]
        return float(score + self._correct(keep[None])[0])

    def _score_neighbours(self, keep: Mask) -> tuple[Mask, list[float]]:
        """Return the best subsets that are one add, drop or swap from `keep`, and their scores."""
        quadratic = self.quadratic
        fit = quadratic.fit_subset(keep)
        table = quadratic.score_moves(fit, np.zeros_like(keep)) / self.search.inflation
        if self.integrates:
            table += quadratic.predict_logdets(fit)
        scores = table.ravel()
        moves = np.flatnonzero(scores < self._chosen_score + NEGLIGIBLE_SCORE)
        moves = moves[np.argsort(scores[moves], kind="stable")[:MOST_NEIGHBOURS]]

        # A spare last column takes the moves that drop nothing, or add nothing.
        neighbours = np.tile(np.append(keep, False), (len(moves), 1))
        dropped, added = np.divmod(moves, len(keep) + 1)
        neighbours[np.arange(len(moves)), np.flatnonzero(np.append(keep, True))[dropped]] = False
        neighbours[np.arange(len(moves)), added] = True
        neighbours = neighbours[:, :-1]
        predicted = (scores[moves] + self._correct(neighbours)).tolist()
        # Under limits the table has only lower bounds. Among dependent terms, rounding spoils it.
        if predicted and (quadratic.limits or self._score(neighbours[0]) > predicted[0] + 1):
            neighbours = neighbours[:MOST_FITTED]
            return neighbours, [self._score(neighbour) for neighbour in neighbours]
        return neighbours, predicted

    def _correct(self, subsets: Mask) -> Floats:
        """Return how much the quadratic overrates each of the `subsets`, as far as is known.

        One that makes all the changes of a subset which lost its refit is taken to share its error.
        """
        errors = np.zeros(len(subsets))
        for keep, error in self.search.overrated:
            is_changed = keep != self.quadratic.current
            is_alike = np.all(subsets[:, is_changed] == keep[is_changed], axis=1)
            errors[is_alike] = np.fmax(errors[is_alike], error / self.search.inflation)
        return errors


def choose_prior_widths(estimate: Estimate, coef: Floats, terms: Floats) -> Floats:
    """Return the width of each unknown's prior, given `coef` and the `terms`, (k, points).

    An equation's rate counts as at least its largest term, since terms may all but cancel, and as
    at least what takes the state across its spread in the course of the record. The width is zero
    for a term that is zero throughout or redundant, and infinite for a parameter.
    """
    problem = estimate.problem
    sizes = np.sqrt(np.mean(terms**2, axis=1))
    largest_term = np.max(np.abs(coef) * sizes, axis=1)
    rates = np.sqrt(np.mean((coef @ terms) ** 2, axis=1))
    rates = np.max([rates, largest_term, problem.spread / problem.record.duration], axis=0)
    widths = PRIOR_WIDTH * rates[:, None] / np.where(sizes > 0, sizes, np.inf)
    return estimate.layout.join(np.where(find_redundant_terms(estimate), 0.0, widths), np.inf)


def find_redundant_terms(estimate: Estimate) -> Mask:
    """Mark the unused candidates, (d, k), that only repeat a lower power of a switched input.

    For an input of n levels, uⁿ is a sum of the lower powers whatever the state does: on and off,
    u² is u. Such a term makes no other model.
    """
    basis, layout = estimate.problem.basis, estimate.layout
    is_allowed = estimate.settings.knowledge.known != 0
    redundant = np.zeros((layout.equations, layout.terms), dtype=bool)
    for column, u in enumerate(estimate.problem.record.u.T, start=layout.equations):
        levels = len(np.unique(u))
        for term in np.flatnonzero((basis.powers[:, column] >= levels) & (levels > 1)):
            others = np.delete(basis.powers - basis.powers[term], column, axis=1)
            is_lower = basis.is_monomial & ~others.any(axis=1) & (basis.powers[:, column] < levels)
            # If one of the levels is zero, the power 0 is not needed.
            redundant[:, term] |= is_allowed[:, is_lower].sum(axis=1) >= levels - (0 in u)
    return redundant & (estimate.point.coef == 0)
