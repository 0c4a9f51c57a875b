"""Run the continuation from several starts where one may not do, and keep the best fit."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._constants import ROUGH
from ..._data.record import Record
from ..._estimate.estimate import ROUGH_VALUES, Estimate
from ..._estimate.fit_quality import relative_residual, relative_violation
from ..._estimate.settings import Settings
from ..._library.basis import Basis
from ..._noise.diagnostics import measure_variance_inflation
from ..._select.score import CLEAR_EVIDENCE, evidence
from ..continuation import tighten
from ..start.first_estimate import make_first_estimate
from ..start.hold_redundant_parameters import hold_redundant_parameters

# A record of up to this many values is short: its motion may pass for noise, and restarts are cheap.
SHORT_RECORD = 300
# Each restart's oversample, its first τ in sampling steps, and the factor on prices until τ is final.
# Fine grids see motion between the samples, and low prices keep terms that matter only once τ is tight.
RESTARTS = ((3, 0.1, 0.3), (6, 0.1, 1.0), (6, 0.3, 0.3))
# Pairs of other guesses for the parameters, and the most that they differ from the user's by.
GUESS_PAIRS, GUESS_RANGE = 5, 10.0


def best_fit(record: Record, basis: Basis, settings: Settings) -> Estimate:
    first = make_first_estimate(record, basis, settings)
    held = hold_redundant_parameters(first)
    if held is not settings:
        settings, first = held, make_first_estimate(record, basis, held)
    best = tighten(first)
    if settings.selector.penalizes:
        return best
    if record.counts.sum() <= SHORT_RECORD and not _is_clear(best):
        best = _from_finer_grids(best, basis)
    return (
        _from_other_guesses(best, basis) if np.isnan(settings.knowledge.parameters).any() else best
    )


def _from_finer_grids(best: Estimate, basis: Basis) -> Estimate:
    """The restarts end early once two of them agree."""
    record = best.problem.record
    for number, (oversample, steps, discount) in enumerate(RESTARTS):
        with suppress(np.linalg.LinAlgError):
            first = make_first_estimate(record, basis, best.settings, oversample, smoothed=False)
            first = first.with_problem(tau=np.full_like(first.problem.tau, steps * record.step))
            best, agrees = _better(tighten(replace(first, marginal=True, discount=discount)), best)
            if number and agrees:
                break
    return best


def _from_other_guesses(best: Estimate, basis: Basis) -> Estimate:
    """While the fit is poor, or lacks a term whose parameter may have been guessed badly, and until three agree.

    The guesses come in pairs, each as far above the user's as the other is below.
    """
    record, settings, fits, agreements = best.problem.record, best.settings, [best], 0
    exponents = np.random.default_rng(0).uniform(-1, 1, (GUESS_PAIRS, len(settings.guesses)))
    exponents[0] = 2 / 3
    pairs = GUESS_PAIRS if record.counts.sum() <= ROUGH_VALUES else int(not _is_close(best))
    for exponent in np.stack([exponents, -exponents], axis=1)[:pairs].reshape(
        -1, len(settings.guesses)
    ):
        is_whole = len(best.estimated) == len(best.space.free)
        if agreements >= 2 or (
            is_whole and _is_clear(best) and measure_variance_inflation(best) == 1
        ):
            break
        unknowns = best.layout.join(0.0, settings.guesses * GUESS_RANGE**exponent)
        with suppress(np.linalg.LinAlgError):
            other = tighten(make_first_estimate(record, basis.at(unknowns)[0], settings))
            agreements = max(agreements, sum(_better(other, earlier)[1] for earlier in fits))
            best, fits = _better(other, best)[0], [*fits, other]
    return best


def _better(other: Estimate, best: Estimate) -> tuple[Estimate, bool]:
    """The better fit, and whether the two agree. Between parameters that fit alike, the user's guesses decide."""
    lead = evidence(other, against=best) + equality_odds(other) - equality_odds(best)
    ours, theirs = best.point.unknowns, other.point.unknowns
    has_parameters = best.layout.n_parameters > 0
    agrees = abs(lead) < 1 or (has_parameters and np.allclose(ours, theirs, rtol=ROUGH / 2, atol=0))
    return other if lead > has_parameters else best, agrees


def equality_odds(estimate: Estimate) -> float:
    """The prior's lead for the equality. It fades if the coefficients have run away and set the state free again."""
    return CLEAR_EVIDENCE / 2 / (1 + max(estimate.occam_factor, 0.0)) if estimate.exact else 0.0


def _is_clear(estimate: Estimate) -> bool:
    return (
        estimate.exact and estimate.settings.selector.is_settled(estimate) and _is_close(estimate)
    )


def _is_close(estimate: Estimate) -> bool:
    problem, point = estimate.problem, estimate.point
    violation = 0.0 if estimate.exact else relative_violation(problem, point)
    return not estimate.failure and bool(
        max(relative_residual(problem, point).max(), violation) < ROUGH
    )
