"""Weigh a model error that the data suggest, but not clearly enough for the fit to adopt it.

A fit keeps exact equations unless the evidence against them is overwhelming. That suits the
coefficients, but not a forecast: random forces that barely show in a record can still carry its
future far off, and can bring in false terms. So the probabilities and the band count such a drift
by its own probability.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, expit

from ..._arrays import Ints
from ..._dynamics.model_error import equality_tau, find_exact_equations
from ..._estimate.estimate import Estimate
from ..._noise.degrees_of_freedom import is_strongly_coupled
from ..._noise.diagnostics import exceeds_integration_error
from ..._select.compare_fits import evidence
from ..refit import update_terms_of_inexact_fit
from ..tune_model_error import refit_at
from .noise_kinds import refund_jitter

# A drift is sought if the slow part of the residuals is so large that white noise would reach it
# with at most this probability. The fit has taken up some of that part, so few clean records pay.
SCREENING_LEVEL = 0.5
# A drift that matters shows more plainly in more values, so past this many the level falls too.
SCREENED_VALUES = 100
# It is tried in the equations of at most this many states.
MOST_EQUATIONS = 3
# τ starts at this share of the equality's, where the state begins to have some freedom, and is
# divided by the second number at each step.
FIRST_TAU_SHARE = 0.04
TAU_STEP = 2.5
# The prior's odds against the best drift that is found, as twice their log.
DRIFT_ODDS = 6.0
# A drift that is less probable than this is ignored. Clean data gives many such by chance.
LEAST_PROBABILITY = 0.15


def find_weak_drift(estimate: Estimate, white: Estimate) -> tuple[Estimate, float] | None:
    """Return the best fit in which the state of an exact `estimate` drifts, and its probability.

    Correlated noise looks much like a drift, so its rival is the earlier fit for `white` noise.
    Return None if there is no sign of a drift, or if the user has ruled one out.
    """
    settings = estimate.settings
    is_open = settings.model_error is None and not settings.selector.penalizes
    is_exact = find_exact_equations(estimate).all()
    if not (is_open and is_exact and exceeds_integration_error(estimate)):
        return None
    start = estimate
    if not estimate.problem.noise_model.is_independent:
        is_chosen = len(settings.noise_models) > 1
        if not is_chosen or white.problem.record is not estimate.problem.record:
            return None
        start = white
    with suppress(np.linalg.LinAlgError):
        if best := _fit_drift(start):
            lead = evidence(best, against=estimate) - refund_jitter(estimate)
            probability = float(expit((lead - DRIFT_ODDS) / 2))
            if probability > LEAST_PROBABILITY and not best.failure:
                return best, probability
    return None


def _fit_drift(start: Estimate) -> Estimate | None:
    """Let the likeliest equation drift, unless one already does. Return None if none is likely."""
    if not find_exact_equations(start).all():
        return start
    if is_strongly_coupled(start):
        return None  # With stiff rates, rounding in the Occam factor can pass for weak evidence.
    fits = [_loosen(start, equation) for equation in _list_suspects(start)]
    best = max(fits, key=lambda fit: evidence(fit, against=start), default=None)
    return best and update_terms_of_inexact_fit(best)


def _list_suspects(estimate: Estimate) -> Ints:
    """List the states whose residuals have too much power at their lowest 1, 2, 4, ... frequencies.

    If there are any, the unmeasured states follow, since they may be the source.
    """
    problem = estimate.problem
    record = problem.record
    standardized = estimate.point.residual * problem.noise_model.root_weights
    chances = np.ones(len(record.counts))
    for state in np.flatnonzero(record.counts):
        power = np.abs(np.fft.rfft(standardized[record.seen[:, state], state])[1:]) ** 2
        counts = 2 ** np.arange(int(np.log2(max(len(power), 1))))
        if len(counts) and power.any():
            slow_power = np.cumsum(power)[counts - 1] / power.mean()
            chances[state] = len(counts) * chdtrc(2 * counts, 2 * slow_power).min()
    level = SCREENING_LEVEL * min(SCREENED_VALUES / record.counts.max(), 1.0)
    suspects = np.argsort(chances)[: np.sum(chances < level / np.sum(record.counts > 0))]
    if len(suspects):
        suspects = np.append(suspects, np.flatnonzero(record.counts == 0))
    return suspects[:MOST_EQUATIONS]


def _loosen(exact: Estimate, equation: int) -> Estimate:
    """Lower the τ of one `equation` step by step, and return the fit that scores best."""
    best = fit = replace(exact.with_own_budget(), exact=False, decisive=False)
    tau = exact.problem.tau.copy()
    tau[equation] = FIRST_TAU_SHARE * equality_tau(exact.problem.grid)
    is_first = True
    while tau[equation] > exact.problem.record.step:
        fit = refit_at(fit, tau.copy())
        if not (is_first or evidence(fit, against=best) > 0):
            break
        best, is_first = fit, False
        tau[equation] /= TAU_STEP
    return best
