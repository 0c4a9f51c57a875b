"""Give each term the probability that it belongs in its equation, and list the rival models.

`weigh_subsets.py` scores the subsets. This module joins the searches of a fit, and restates their
subsets as sets of the model's coefficients.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints, Mask
from .._estimate.estimate import Estimate
from .._unknowns.space import Space
from .improve_terms import build_candidate_quadratic
from .prices import linear_price, price_unknowns
from .refit_subsets import Search
from .weigh_subsets import TEMPERATURE, SubsetPosterior, choose_prior_widths

# Terms are compared at no more than this many points, which bounds the time on a long record.
MOST_COMPARED_POINTS = 10_000
# A term is lost in the noise if it is under this share of what the noise changes it by.
CLEAR_SHARE = 0.3
# This many rivals are reported. They are sought among this many subsets, of which some may turn
# out to be the same set of terms.
MOST_RIVALS = 5
SUBSETS_FOR_RIVALS = 100
# A forecast knows the other sets by draws. Each has one part in this many of the probability.
ALL_DRAWS = 256


@dataclass(frozen=True, eq=False)
class TermProbabilities:
    """These are the probabilities of sets of terms. A set may be listed more than once.

    Attributes
    ----------
    chosen : (d, k) the terms of the model.
    sets : (sets, d k) ones for the coefficients that each set has.
    probabilities : (sets,) they add up to 1, or are NaN if they could not be found.
    draws : (draws, unknowns) from the posterior of the sets that were not chosen.
    log_weight : the log of the sets' total weight, before it was scaled to 1.
    """

    chosen: Mask
    sets: sparse.csr_array
    probabilities: Floats
    draws: sparse.csr_array
    log_weight: float = 0.0

    @classmethod
    def without_rivals(cls, estimate: Estimate, probability: float = 1.0) -> TermProbabilities:
        """Return the estimate's own terms alone, with that `probability`."""
        chosen = _mark_terms(estimate)
        sets = sparse.csr_array(chosen.reshape(1, -1).astype(float))
        no_draws = sparse.csr_array((0, estimate.layout.size))
        return cls(chosen, sets, np.array([probability]), no_draws)

    @cached_property
    def inclusion(self) -> Floats:
        """Return the probability of each term, (d, k). One that every set has gets exactly 1."""
        total = self.probabilities @ self.sets
        is_in_all = self.sets.sum(axis=0) == len(self.probabilities)
        total = np.where(is_in_all & ~np.isnan(total), 1.0, total)
        return np.minimum(total, 1.0).reshape(self.chosen.shape)

    def blend(self, other: TermProbabilities, share: float) -> TermProbabilities:
        """Give that `share` of the probability to the sets of `other`."""
        draws = [
            each.draws[thin_rows(each.draws.shape[0], own)]
            for each, own in ((self, 1 - share), (other, share))
        ]
        return replace(
            self,
            sets=sparse.vstack([self.sets, other.sets], format="csr"),
            probabilities=np.append((1 - share) * self.probabilities, share * other.probabilities),
            draws=sparse.vstack(draws, format="csr"),
        )

    def list_rivals(self) -> list[tuple[Mask, float]]:
        """List the likeliest other sets of terms, (d, k), each with its probability."""
        rows = np.argsort(-self.probabilities, kind="stable")[:SUBSETS_FOR_RIVALS]
        sets = (self.sets[rows].toarray() > 0).reshape(-1, *self.chosen.shape)
        totals: dict[bytes, float] = {}
        for terms, probability in zip(sets, self.probabilities[rows].tolist(), strict=True):
            totals[terms.tobytes()] = totals.get(terms.tobytes(), 0.0) + probability
        totals.pop(self.chosen.tobytes(), None)
        best = sorted(totals, key=totals.__getitem__, reverse=True)[:MOST_RIVALS]
        return [(np.frombuffer(key, bool).reshape(self.chosen.shape), totals[key]) for key in best]


def weigh_terms(estimate: Estimate) -> TermProbabilities:
    """Weigh the sets of terms that the `estimate` could have had. Without a choice there is one."""
    priced, integrated = weigh_under_each_prior(estimate)
    return priced.blend(integrated, 0.5)


def weigh_under_each_prior(estimate: Estimate) -> tuple[TermProbabilities, TermProbabilities]:
    """Weigh them at the search's prices, and with the coefficients integrated out."""
    selector = estimate.settings.selector
    has_chosen = selector.searches or selector.judges_by_size
    if not has_chosen or not estimate.settings.knowledge.candidates:
        return (TermProbabilities.without_rivals(estimate),) * 2
    try:
        estimate = estimate if estimate.searches else _search_anew(estimate)
        widths = choose_prior_widths(estimate, estimate.point.coef, _sample_clear_terms(estimate))
        posteriors = [SubsetPosterior.build(estimate, each, widths) for each in estimate.searches]
        priced = [each.with_search_prices() for each in posteriors]
        return weigh_subsets(estimate, priced), weigh_subsets(estimate, posteriors)
    except np.linalg.LinAlgError:
        return (TermProbabilities.without_rivals(estimate, np.nan),) * 2


def thin_rows(count: int, share: float) -> Ints:
    """Pick that `share` of `count` rows, evenly and rounding down."""
    kept = int(share * count)
    return ((np.arange(kept) + 0.5) * count / max(kept, 1)).astype(int)


def sample_terms(estimate: Estimate, shift: Floats | float = 0.0) -> Floats:
    """Evaluate the terms at evenly picked nodes, (k, points), with any `shift` of the state.

    One that is undefined counts as 0.
    """
    variables = estimate.problem.grid.inputs(estimate.point.z + shift)
    terms = estimate.point.basis.values(variables[:, thin_points(variables.shape[1])])
    return np.nan_to_num(terms, posinf=0.0, neginf=0.0)


def _sample_clear_terms(estimate: Estimate) -> Floats:
    """Sample the terms, with zeros for a candidate that is lost in the noise of the states.

    A state at rest makes such terms. Any coefficient would fit, and none would mean anything.
    """
    problem = estimate.problem
    terms = sample_terms(estimate)
    blur = sample_terms(estimate, problem.noise * (problem.record.counts > 0)) - terms
    is_clear = np.linalg.norm(terms, axis=1) > CLEAR_SHARE * np.linalg.norm(blur, axis=1)
    return terms * (is_clear | estimate.point.coef.any(axis=0))[:, None]


def thin_points(count: int) -> slice:
    """Pick evenly from `count` points, so that at most `MOST_COMPARED_POINTS` are left."""
    return slice(None, None, math.ceil(count / MOST_COMPARED_POINTS))


def _search_anew(estimate: Estimate) -> Estimate:
    """Give the estimate a search, if its terms did not come straight from one."""
    if not np.isfinite(estimate.point.objective):
        raise np.linalg.LinAlgError("the objective is not finite")
    linear = linear_price(estimate)
    term_price = estimate.term_price or linear
    inflation = term_price / linear
    prices = inflation * price_unknowns(estimate.problem.basis, linear)
    search = Search(*build_candidate_quadratic(estimate, prices), inflation)
    return replace(estimate, searches=(search,), term_price=term_price)


def weigh_subsets(estimate: Estimate, posteriors: list[SubsetPosterior]) -> TermProbabilities:
    """Turn the scores of the `posteriors`, whose searches share one space, into probabilities."""
    found: dict[bytes, tuple[float, SubsetPosterior]] = {}
    for posterior in posteriors:
        for key, score in posterior.score_subsets().items():
            found.setdefault(key, (score, posterior))
    if not found:
        raise np.linalg.LinAlgError("no subset has a finite score")
    space = posteriors[0].search.space
    subsets = np.array([np.frombuffer(key, bool) for key in found])
    scores, sources = zip(*found.values(), strict=True)
    weights = np.exp((min(scores) - np.array(scores)) / TEMPERATURE)

    # The first subset is the chosen one, which gets no draws.
    rng = np.random.default_rng(0)
    counts = np.diff(np.rint(ALL_DRAWS * np.cumsum(weights) / weights.sum())).astype(int)
    draws = [sources[i].draw(subsets[i], counts[i - 1], rng) for i in 1 + np.flatnonzero(counts)]
    theta = np.vstack([np.empty((0, len(space.free))), *draws])
    return TermProbabilities(
        chosen=_mark_terms(estimate),
        sets=_mark_sets(estimate, space, subsets),
        probabilities=weights / weights.sum(),
        draws=_to_unknowns(space, theta),
        log_weight=np.log(weights.sum()) - min(scores) / TEMPERATURE,
    )


def _mark_terms(estimate: Estimate) -> Mask:
    """Mark the terms of a model, (d, k). A written one counts even if a bound holds it at zero."""
    return np.asarray((estimate.point.coef != 0) | estimate.point.basis.written.any(axis=0))


def _mark_sets(estimate: Estimate, space: Space, subsets: Mask) -> sparse.csr_array:
    """Restate the `subsets`, (sets, c), of the coordinates of `space` as sets of coefficients."""
    layout = estimate.layout
    moves = replace(space, offset=np.abs(space.offset), ties=np.abs(space.ties))
    is_written = layout.join(estimate.point.basis.written.any(axis=0), False)
    moves = replace(moves, offset=moves.offset + is_written)
    marks = _to_unknowns(moves, subsets.astype(float))[:, : layout.n_coefficients]
    return sparse.csr_array(marks > 0, dtype=float)


def _to_unknowns(space: Space, theta: Floats) -> sparse.csr_array:
    """Do as `Space.vector` does for each row of `theta`, and keep only what is not zero."""
    columns = np.union1d(space.columns, np.flatnonzero(space.offset))
    values = np.tile(space.offset[columns], (len(theta), 1))
    values[:, np.searchsorted(columns, space.free)] += theta
    values[:, np.searchsorted(columns, space.tied)] += theta @ space.ties.T
    row, column = np.nonzero(values)
    entries = (values[row, column], (row, columns[column]))
    return sparse.csr_array(entries, shape=(len(theta), len(space.offset)))
