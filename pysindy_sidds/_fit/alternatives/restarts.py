"""Run the continuation from the first guess, and from other starts where one may not do.

A short record is restarted on finer grids, and a model with parameters from other guesses.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..._arrays import Floats
from ..._data.record import Record
from ..._estimate.estimate import Estimate
from ..._estimate.fit_quality import relative_residual, relative_violation
from ..._estimate.settings import Settings
from ..._library.basis import Basis
from ..._noise.diagnostics import measure_variance_inflation
from ..._select.compare_fits import evidence
from ..continuation import tighten
from ..start.first_estimate import make_first_estimate
from ..start.hold_redundant_parameters import hold_redundant_parameters
from .alternative import Alternative, equality_odds, try_alternative

# Up to this many values, a record is short: its motion may pass for noise, and restarts are cheap.
SHORT_RECORD = 300
# Other guesses for the parameters come in this many pairs, within this factor of the user's.
GUESS_PAIRS = 5
GUESS_RANGE = 10.0
# The first pair moves every parameter by this power of that factor.
FIRST_EXPONENT = 2 / 3
# On a record of more values than this, only the first pair is tried, and only if the fit is poor.
LONG_RECORD = 10_000
# The guessing ends when a fit agrees with this many earlier ones.
ENOUGH_AGREEMENTS = 2
# Two fits agree if their scores are this close, or their unknowns are within this share.
SAME_SCORE = 1
SAME_UNKNOWNS = 0.05
# A fit is close if its residuals and its violation are under this share of the motion.
CLOSE_FIT = 0.1


@dataclass(frozen=True)
class Restart:
    """A start on a finer grid, which sees motion between the samples.

    Attributes
    ----------
    oversample : the nodes in each sampling step.
    steps : the first τ, in sampling steps.
    discount : the factor on prices until τ is final. It keeps terms that matter only then.
    """

    oversample: int
    steps: float
    discount: float


RESTARTS = (Restart(3, 0.1, 0.3), Restart(6, 0.1, 1.0), Restart(6, 0.3, 0.3))


def fit_from_starts(record: Record, basis: Basis, settings: Settings) -> Estimate:
    """Fit the `record` for white noise, from as many starts as it needs, and return the best."""
    first = make_first_estimate(record, basis, settings)
    held = hold_redundant_parameters(first)
    if held is not settings:
        settings = held
        first = make_first_estimate(record, basis, settings)
    best = tighten(first)
    if settings.selector.penalizes:
        return best
    if record.counts.sum() <= SHORT_RECORD and not _is_clear(best):
        best = try_alternative(best, FinerGrids(basis))
    if np.isnan(settings.knowledge.parameters).any():
        best = try_alternative(best, OtherGuesses(basis, best))
    return best


@dataclass(eq=False)
class FinerGrids(Alternative[Restart]):
    """Start again from the unsmoothed data, until a later restart agrees with the best fit."""

    basis: Basis
    has_agreed: bool = False

    def propose(self, estimate: Estimate) -> Iterator[Restart]:
        for number, restart in enumerate(RESTARTS):
            self.has_agreed = False
            yield restart
            if number and self.has_agreed:
                return

    def refit(self, best: Estimate, change: Restart) -> Estimate:
        record = best.problem.record
        first = make_first_estimate(
            record, self.basis, best.settings, change.oversample, smoothed=False
        )
        first = first.with_problem(tau=np.full_like(first.problem.tau, change.steps * record.step))
        trial = tighten(replace(first, marginal=True, discount=change.discount))
        self.has_agreed = _agree(trial, best)
        return trial

    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        return _beats(trial, best)


class OtherGuesses(Alternative[Floats]):
    """Start again from other parameters, while the fit is in doubt and until three fits agree.

    The guesses come in pairs, one as far above the user's as the other is below.
    """

    def __init__(self, basis: Basis, first: Estimate) -> None:
        self._basis = basis
        self._best = first
        self._fits = [first]
        self._agreements = 0

    def propose(self, estimate: Estimate) -> Iterator[Floats]:
        guesses = estimate.settings.guesses
        exponents = np.random.default_rng(0).uniform(-1, 1, (GUESS_PAIRS, len(guesses)))
        exponents[0] = FIRST_EXPONENT
        if estimate.problem.record.counts.sum() > LONG_RECORD:
            exponents = exponents[: 0 if is_close(estimate) else 1]
        for exponent, sign in product(exponents, (1, -1)):
            if self._agreements >= ENOUGH_AGREEMENTS or _is_beyond_doubt(self._best):
                return
            yield guesses * GUESS_RANGE ** (sign * exponent)

    def refit(self, best: Estimate, change: Floats) -> Estimate:
        basis = self._basis.at(best.layout.join(0.0, change))[0]
        trial = tighten(make_first_estimate(best.problem.record, basis, best.settings))
        agreements = sum(_agree(trial, earlier) for earlier in self._fits)
        self._agreements = max(self._agreements, agreements)
        self._fits.append(trial)
        return trial

    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        return _beats(trial, best)

    def adopt(self, trial: Estimate, change: Floats) -> Estimate:
        self._best = trial
        return trial


def _measure_lead(trial: Estimate, other: Estimate) -> float:
    """Return the evidence for `trial` against `other`, with the prior's lead for the equality."""
    return evidence(trial, against=other) + equality_odds(trial) - equality_odds(other)


def _beats(trial: Estimate, best: Estimate) -> bool:
    """Tell whether the `trial` wins. Among parameters that fit alike, the user's guesses stand."""
    margin = SAME_SCORE if best.layout.n_parameters else 0
    return _measure_lead(trial, best) > margin


def _agree(trial: Estimate, other: Estimate) -> bool:
    """Tell whether two fits have found the same minimum."""
    if abs(_measure_lead(trial, other)) < SAME_SCORE:
        return True
    return other.layout.n_parameters > 0 and np.allclose(
        other.point.unknowns, trial.point.unknowns, rtol=SAME_UNKNOWNS, atol=0
    )


def _is_beyond_doubt(estimate: Estimate) -> bool:
    """Tell whether a fit is clear, has white residuals, and uses every parameter.

    A term that is left out may only have had a bad guess for its parameter.
    """
    uses_all = len(estimate.estimated) == len(estimate.space.free)
    return uses_all and _is_clear(estimate) and measure_variance_inflation(estimate) == 1


def _is_clear(estimate: Estimate) -> bool:
    """Tell whether a fit is exact and close, with terms that no rival comes near."""
    is_settled = estimate.settings.selector.is_settled(estimate)
    return estimate.exact and is_settled and is_close(estimate)


def is_close(estimate: Estimate) -> bool:
    """Tell whether a fit has converged, and follows both the data and its equations."""
    problem, point = estimate.problem, estimate.point
    violation = 0.0 if estimate.exact else relative_violation(problem, point)
    miss = max(relative_residual(problem, point).max(), violation)
    return not estimate.failure and bool(miss < CLOSE_FIT)
