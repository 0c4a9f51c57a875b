"""Measure how much a short record's errors grow, because its noise is only roughly known.

A fit takes the likeliest kind of noise and the likeliest levels as known. From six values they can
be far off: a level can collapse to a fortieth of the truth. So here the levels are integrated out,
under a prior that ties them loosely together, for each kind that the data might have. The fit
itself stays as it is, and the result is its mean squared error over all of those. The same integral
tells whether a single value is a mistake. `reweighing.py` predicts each refit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import qmc, t

from .._arrays import Floats, Ints
from .._estimate.estimate import Estimate
from .._solver.problem import LEAST_NOISE
from .._unknowns.space import Space
from .kinds.noise_model import NoiseModel
from .reweighing import LinearFit

# A state's level counts as known beyond this many values, where its doubt would add under 2% to an
# error. The states with the fewest values are taken first, up to the second number in all.
MOST_STATE_VALUES = 60
MOST_VALUES = 240
# In the prior, the logs of the states' levels, over their spreads, scatter by this much.
LEVEL_SCATTER = 1.0
# No level is more than this many times its state's spread. Without a limit, the mean squared error
# is infinite where only one or two values are to spare.
LARGEST_LEVEL = 2.0
# In the prior, white noise is this many times as likely as any one other kind.
WHITE_WEIGHT = 2.0
# The prior's probability that any one value is a mistake.
MISTAKE_RATE = 1e-4
# None is suspected unless the others have this many to spare. Fewer often fit closely by chance.
FEWEST_SPARE_VALUES = 4

# The levels are integrated by importance sampling, with these numbers of points in turn. Each round
# takes its centre and its width from the last one, and the first has this width in the log.
SAMPLES_BY_ROUND = (64, 64, 64, 512)
FIRST_WIDTH = 1.0
# The points follow Student's t with this many degrees of freedom, for tails that are heavy enough.
PROPOSAL_DOF = 4
# A round is at least this share as wide as the last, in case a few points had all the weight.
LEAST_NARROWING = 0.3
# An account gets no last round if it trails by this much in log probability.
HOPELESS = 12.0


@dataclass(frozen=True, eq=False)
class NoiseDoubt:
    """This is what the doubt about the noise adds to a fit's own figures.

    Attributes
    ----------
    added_root : (columns, q) times its transpose, this is to be added to the covariance.
    widening : (d,) the factor on each state's noise level, at its last value; at least 1.
    suspect : the place in the flat record of the value that is likeliest to be a mistake.
    suspicion : the probability that it is one.
    """

    added_root: Floats
    widening: Floats
    suspect: int = 0
    suspicion: float = 0.0


@dataclass(frozen=True, eq=False)
class _Account:
    """An account is a `precision` of the m values, up to a level for each group of them.

    A `mistake` is the index of a value that tells nothing. `log_prior` includes its density.
    """

    precision: Floats
    log_prior: float
    mistake: int | None = None


@dataclass(frozen=True, eq=False)
class _Samples:
    """These are s points of one account: log levels, (s, g), and what a refit makes of each."""

    account: _Account
    log_levels: Floats
    log_weights: Floats
    shift: Floats
    covariance: Floats

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.log_weights))


def average_over_noise(estimate: Estimate, space: Space) -> NoiseDoubt:
    """Return the doubt about the noise, for the unknowns in `space`. It is none if it was given."""
    problem = estimate.problem
    no_doubt = NoiseDoubt(np.empty((len(space.columns), 0)), np.ones(len(problem.noise)))
    entries = _list_doubted_values(estimate)
    has_noise = (problem.noise > 2 * LEAST_NOISE * problem.spread) & (problem.record.counts > 0)
    if not (len(entries) and has_noise.any() and np.isfinite(estimate.point.objective)):
        return no_doubt
    try:
        return _Integral(estimate, LinearFit.build(estimate, space, entries)).summarize()
    except np.linalg.LinAlgError:
        return no_doubt


def _list_doubted_values(estimate: Estimate) -> Ints:
    """List the places in the flat record of the values whose level is in doubt."""
    record, settings = estimate.problem.record, estimate.settings
    counts = record.counts
    if settings.tied_noise:  # One level serves all the states.
        is_short = np.full(len(counts), counts.sum() <= MOST_STATE_VALUES)
    else:
        values_up_to = np.sum(counts * (counts <= counts[:, None]), axis=1)
        is_short = (counts <= MOST_STATE_VALUES) & (values_up_to <= MOST_VALUES)
    return np.flatnonzero(record.seen & is_short & (settings.noise is None))


class _Integral:
    """This integrates one fit over the levels, in groups of values that share one."""

    def __init__(self, estimate: Estimate, fit: LinearFit) -> None:
        problem = estimate.problem
        self._estimate = estimate
        self._fit = fit
        self._states = fit.entries % len(problem.noise)
        labels = self._states * (not estimate.settings.tied_noise)
        self._members = labels == np.unique(labels)[:, None]
        # Each value's spread, and each group's, in the fit's noise levels.
        self._spreads = (problem.spread / problem.noise)[self._states]
        self._log_spreads = np.log(np.max(self._members * self._spreads, axis=1))
        self._is_whole_record = len(fit.entries) == problem.record.counts.sum()

    def summarize(self) -> NoiseDoubt:
        """Integrate every account, and average the errors over them."""
        rough = [self._locate(account) for account in self._list_kinds()]
        least = max(each.log_evidence for each in rough) - HOPELESS
        rough += [self._locate(account) for account in self._list_mistakes(rough)]
        samples = [
            self._refine(each, SAMPLES_BY_ROUND[-1]) for each in rough if each.log_evidence > least
        ]
        if not np.isfinite(least):
            raise np.linalg.LinAlgError("no account of the noise has a finite likelihood")
        # A mistake raises the level that is fitted, so the errors already allow for it.
        kinds = [each for each in samples if each.account.mistake is None]
        shares = softmax([each.log_evidence for each in kinds])
        moments = [self._measure_moments(each) for each in kinds]
        squares, variances = (np.tensordot(shares, each, 1) for each in zip(*moments, strict=True))

        # The errors are only ever widened. Under the fit's own noise, `squares` is the identity.
        excess, directions = np.linalg.eigh(squares - np.eye(len(squares)))
        added_root = self._fit.moves @ directions[:, excess > 0] * np.sqrt(excess[excess > 0])
        widening = np.ones(len(self._estimate.problem.noise))
        ratios = np.sqrt(np.maximum(variances * np.diag(self._fit.precision), 1.0))
        for state in np.unique(self._states):
            widening[state] = ratios[self._states == state][-1]

        suspicions = np.zeros(len(ratios))
        for each, share in zip(samples, softmax([e.log_evidence for e in samples]), strict=True):
            if each.account.mistake is not None:
                suspicions[each.account.mistake] += share
        suspect = int(self._fit.entries[np.argmax(suspicions)])
        return NoiseDoubt(added_root, widening, suspect, float(suspicions.max()))

    def _list_kinds(self) -> Iterator[_Account]:
        """List the fitted noise and, if it was chosen from these values alone, the other kinds.

        Within a kind, every shape is as likely as any other.
        """
        problem, kinds = self._estimate.problem, self._estimate.settings.noise_models
        is_open = len(kinds) > 1 and self._is_whole_record
        if not is_open or problem.noise_model.size:
            yield _Account(self._fit.precision, 0.0)
        if not is_open:
            return
        record = problem.record
        fitted = problem.grid.sampling @ self._estimate.point.z + record.origin
        # Under the wrong kind of noise, the fit may be far off where the values are small.
        sizes = np.hypot(fitted, record.y + record.origin) / np.sqrt(2)
        sizes = np.where(record.seen, sizes, np.abs(fitted))
        for kind in (kind for kind in kinds if kind.is_independent):
            shapes = kind.list_variances(sizes)
            odds = WHITE_WEIGHT if kind is NoiseModel else 1.0
            for variance in shapes:
                weights = np.ravel(variance.mean(axis=0) / variance)[self._fit.entries]
                if np.isfinite(weights).all():
                    yield _Account(np.diag(weights), np.log(odds / len(shapes)))

    def _list_mistakes(self, kinds: list[_Samples]) -> Iterator[_Account]:
        """Under each of those `kinds`, leave out the value that the others predict the worst."""
        fit = self._fit
        spare = len(fit.entries) - 1 - fit.n_free * self._is_whole_record
        if self._estimate.settings.loss.is_robust or spare < FEWEST_SPARE_VALUES:
            return
        for samples in kinds:
            precision = samples.account.precision
            if np.count_nonzero(precision) > len(precision):
                continue  # A correlated value cannot simply be given no weight.
            best = int(np.argmax(samples.log_weights))
            weights = np.diag(precision) / np.exp(2 * samples.log_levels[best] @ self._members)
            leverage = weights * np.sum(fit.modes @ samples.covariance[best] * fit.modes, axis=1)
            squares = weights * (fit.residual + fit.modes @ samples.shift[best]) ** 2
            worst = int(np.argmax(squares / np.maximum(1 - leverage, MISTAKE_RATE)))
            without = precision.copy()
            without[worst, worst] = 0.0
            # A mistaken value could be anywhere within its state's spread.
            log_prior = samples.account.log_prior + np.log(MISTAKE_RATE / self._spreads[worst])
            yield _Account(without, log_prior, worst)

    def _locate(self, account: _Account) -> _Samples:
        """Find roughly where an account's levels lie, starting from those of a refit under it."""
        fit = self._fit
        ones = np.ones(1)
        relative = account.precision / np.outer(self._spreads, self._spreads)
        relative *= len(relative) / (fit.residual @ relative @ fit.residual)
        residual = fit.residual + fit.modes @ fit.solve(relative[None], ones[None], ones)[1][0]
        squares = self._members @ (residual * (account.precision @ residual))
        centre = np.log(squares / self._members.sum(axis=1)) / 2
        # A level that has collapsed starts where the prior would have it.
        pooled = logsumexp(2 * (centre - self._log_spreads), b=1 / len(centre)) / 2
        centre = np.maximum(centre, self._log_spreads + pooled - LEVEL_SCATTER)
        samples = self._sample(account, centre, FIRST_WIDTH, SAMPLES_BY_ROUND[0])
        for count in SAMPLES_BY_ROUND[1:-1]:
            samples = self._refine(samples, count)
        return samples

    def _refine(self, last: _Samples, count: int) -> _Samples:
        """Sample again, where the `last` round found the weight."""
        weights = softmax(last.log_weights)
        centre = weights @ last.log_levels
        width = np.sqrt(weights @ (last.log_levels - centre) ** 2)
        width = np.maximum(width, LEAST_NARROWING * last.log_levels.std(axis=0))
        return self._sample(last.account, centre, width, count)

    def _sample(
        self, account: _Account, centre: Floats, width: Floats | float, count: int
    ) -> _Samples:
        """Weigh that `count` of points about the `centre`, by posterior over density."""
        points, log_density = _get_points(len(centre), count)
        log_levels = centre + width * points
        log_density = log_density - np.log(np.broadcast_to(width, centre.shape)).sum()

        is_used = np.diag(account.precision) > 0
        blocks = account.precision * self._members[:, :, None]
        # A drift is in proportion to the noise, unless other values have a say in it.
        looseness = np.exp(2 * log_levels.mean(axis=1) * self._is_whole_record)
        deviance, shift, covariance = self._fit.solve(blocks, np.exp(2 * log_levels), looseness)
        deviance += 2 * log_levels @ (self._members & is_used).sum(axis=1)
        deviance -= np.linalg.slogdet(account.precision[is_used][:, is_used])[1]

        relative = log_levels - self._log_spreads
        scatter = relative - relative.mean(axis=1, keepdims=True)
        deviance += np.sum((scatter / LEVEL_SCATTER) ** 2, axis=1)
        log_weights = account.log_prior - deviance / 2 - log_density - np.log(count)
        is_possible = np.isfinite(log_weights) & (relative.max(axis=1) < np.log(LARGEST_LEVEL))
        log_weights = np.where(is_possible, log_weights, -np.inf)
        return _Samples(account, log_levels, log_weights, shift, covariance)

    def _measure_moments(self, samples: _Samples) -> tuple[Floats, Floats]:
        """Return the mean squares of the modes, (r, r), and the mean variance of each value."""
        weights = softmax(samples.log_weights)
        kept = weights > 0
        weights, shift = weights[kept], samples.shift[kept]
        squares = np.tensordot(weights, samples.covariance[kept], 1) + shift.T * weights @ shift
        levels = weights @ np.exp(2 * samples.log_levels[kept]) @ self._members
        return squares, levels / np.diag(samples.account.precision)


@cache
def _get_points(dimensions: int, count: int) -> tuple[Floats, Floats]:
    """Return evenly spread points of Student's t, (count, dimensions), and their log density."""
    uniform = qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count
    points = t.ppf(uniform, PROPOSAL_DOF)
    return points, t.logpdf(points, PROPOSAL_DOF).sum(axis=1)
