"""The one score by which any two fits are compared."""

from __future__ import annotations

import numpy as np

from .._arrays import Floats
from .._estimate.estimate import Estimate
from .._noise.kinds.noise_model import NoiseModel
from .prices import linear_price, price_unknowns
from .subset_search import penalty

# A lead in score that leaves no doubt: the odds are e¹⁰.
CLEAR_EVIDENCE = 20.0
# A lead of this much for each value is beyond the doubt of a linearization or an unfinished solve.
PLAIN_EVIDENCE = 0.05


def score(estimate: Estimate, price: Floats) -> float:
    """-2 log of the marginal likelihood, where the `price` of a term stands for its coefficient and its prior odds."""
    free = estimate.estimated
    problem = estimate.problem
    terms = float(penalty(price[free].sum(), len(free), problem.record.residual_dof))
    return estimate.deviance + terms + noise_price(problem.noise_model)


def noise_price(model: NoiseModel) -> float:
    """BIC's price for the parameters of a model of the noise."""
    return float(model.size * np.log(model.record.counts.max()))


def evidence(estimate: Estimate, against: Estimate) -> float:
    """Twice the log odds of one fit against another, whether they differ in terms, noise, grid, τ or start."""
    linear = (linear_price(estimate) + linear_price(against)) / 2
    price = max(estimate.discount, against.discount) * price_unknowns(
        estimate.problem.basis, linear
    )
    ours, theirs = score(estimate, price), score(against, price)
    return 0.0 if ours == theirs else theirs - ours


def plain_evidence(estimate: Estimate) -> float:
    return max(CLEAR_EVIDENCE, PLAIN_EVIDENCE * estimate.problem.record.residual_dof)
