"""Compare any two fits of the same data by one score.

The score is -2 log of the marginal likelihood, plus the prices of the terms and of the noise's
parameters. Lower is better, and a difference in score is twice the log odds.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Floats
from .._data.record import Record, measure_spread
from .._estimate.estimate import Estimate
from .._noise.kinds.noise_model import NoiseModel
from .criterion import compute_penalty
from .prices import linear_price, price_unknowns

# A lead in score that leaves no doubt: the odds are e¹⁰.
CLEAR_EVIDENCE = 20.0
# A lead of this much for each value is beyond the doubt of a linearization or an unfinished solve.
PLAIN_EVIDENCE_PER_VALUE = 0.05


def score(estimate: Estimate, price: Floats) -> float:
    """Score a fit, given the `price` of each unknown.

    A term's price stands for its coefficient, which is not integrated out, and for its prior odds.
    """
    free = estimate.estimated
    problem = estimate.problem
    terms = float(compute_penalty(price[free].sum(), len(free), problem.record.residual_dof))
    others = noise_price(problem.noise_model) + timing_price(problem.record)
    return estimate.deviance + terms + others


def timing_price(record: Record) -> float:
    """Return the price of the inputs' dead times, each of which needs clear evidence."""
    return CLEAR_EVIDENCE * np.count_nonzero(record.timing.delays)


def noise_price(model: NoiseModel) -> float:
    """Return BIC's price for the parameters of a `model` of the noise."""
    return float(model.size * np.log(model.record.counts.max()))


def evidence(estimate: Estimate, against: Estimate) -> float:
    """Return twice the log odds of one fit against another. It is positive if the first is better.

    They may differ in terms, noise, grid, τ or start, so both are scored at the same prices.
    """
    linear = (linear_price(estimate) + linear_price(against)) / 2
    discount = max(estimate.discount, against.discount)
    price = discount * price_unknowns(estimate.problem.basis, linear)
    ours = score(estimate, price)
    theirs = score(against, price)
    # Two infinite scores are a tie, where their difference would be NaN.
    return 0.0 if ours == theirs else theirs - ours


def score_across_states(estimate: Estimate) -> float:
    """Score a fit so that it compares with fits of the same data that have other hidden states.

    The deviance takes the start of each run as free, and counts a value less for each, at the scale
    of its state. That is undone here, and each start is priced like a linear term instead. Noise
    levels count in the data's spreads, so the score does not depend on units.
    """
    problem = estimate.problem
    record = problem.record
    if not np.isfinite(estimate.point.objective):
        return np.inf
    n_values = int(record.counts.sum())
    misfit = n_values * np.log(max(estimate.point.objective, problem.least_objective) / n_values)
    levels = 2 * record.counts @ np.log(problem.noise / measure_spread(record.y))
    deviance = misfit + levels + problem.noise_model.logdet + estimate.occam_factor

    linear = linear_price(estimate)
    starts = int(record.free_starts.sum())
    prices = price_unknowns(problem.basis, linear)[estimate.estimated]
    penalty = compute_penalty(prices.sum() + starts * linear, len(prices) + starts, n_values)
    return float(deviance + penalty + noise_price(problem.noise_model) + timing_price(record))


def plain_evidence(estimate: Estimate) -> float:
    """Return the lead in score that leaves no doubt even if it was only roughly computed."""
    return max(CLEAR_EVIDENCE, PLAIN_EVIDENCE_PER_VALUE * estimate.problem.record.residual_dof)
