"""Run the continuation from several starts where one may not do, and keep the best fit."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._estimate.estimate import Estimate, Settings
from .._problem.basis import Basis
from .._problem.record import Record
from .._start.start import start
from .._terms.prices import CLEAR_EVIDENCE, evidence
from .continuation import tighten

# A record of up to this many values is short: its motion may pass for noise, and restarts are cheap.
SHORT_RECORD = 300
# The first fit is taken as it is if it leaves less than this share of every state's spread.
CLOSE_FIT = 0.1
# Each restart's oversample, its first τ in sampling steps, and the factor on prices until τ is final.
# Fine grids see motion between the samples, and low prices keep terms that matter only once τ is tight.
RESTARTS = ((3, 0.1, 0.3), (6, 0.1, 1.0), (6, 0.3, 0.3))


def best_fit(record: Record, basis: Basis, settings: Settings) -> Estimate:
    """The restarts end early once two of them agree."""
    best = tighten(start(record, basis, settings))
    if record.counts.sum() > SHORT_RECORD or settings.alpha or _is_clear(best):
        return best
    for number, (oversample, steps, discount) in enumerate(RESTARTS):
        with suppress(np.linalg.LinAlgError):
            first = start(record, basis, settings, oversample, smoothed=False)
            first = first.changed(tau=np.full_like(first.problem.tau, steps * record.step))
            other = tighten(replace(first, marginal=True, discount=discount))
            lead = evidence(other, against=best) + equality_odds(other) - equality_odds(best)
            best = other if lead > 0 else best
            if number and abs(lead) < 1:
                break
    return best


def equality_odds(estimate: Estimate) -> float:
    """The prior's lead for the equality. It fades if the coefficients have run away and set the state free again."""
    return CLEAR_EVIDENCE / 2 / (1 + max(estimate.occam, 0.0)) if estimate.exact else 0.0


def _is_clear(estimate: Estimate) -> bool:
    problem = estimate.problem
    left = np.sqrt(np.mean(estimate.point.residual**2, axis=0)) * problem.noise / problem.spread
    settled = estimate.decisive or estimate.settings.alpha is not None
    return estimate.exact and not estimate.failure and settled and bool(left.max() < CLOSE_FIT)
