"""Set the price of each term: the χ² that it must save to earn its place in the model.

All prices follow from that of a linear term. Where the residuals are not pure noise, a search
multiplies them by a factor, which the last two functions bound from below and from above.
"""

import numpy as np

from .._arrays import Floats
from .._estimate.estimate import Estimate
from .._library.basis import Basis
from .._solver.objective import Objective, State

# Added to a term's price for each degree past the first. There are many more terms of high
# degree, and without this one of them replaces a true linear term by chance.
DEGREE_PRICE = 5.0
# Among terms of low degree, a state's own growth or decay is commoner than a link to another
# state, and a constant is rarer. In the textbook benchmark, twice the log odds are 1.3 and 3.3.
OWN_DISCOUNT = 1.5
CONSTANT_PRICE = 2.0
# Up to this many candidates are all priced, which then costs about as much as the rest of the fit.
# More are screened.
MOST_PRICED = 300
# Data whose variance is under this many times its noise's barely varies beyond that noise.
WEAK_SNR = 2
# An integrator at SciPy's default tolerance errs by a few thousandths of the motion.
INTEGRATION_ERROR = 3e-3
# It may leave the rates off by up to this share.
INTEGRATED_RATE_ERROR = 0.03
# A linear term that lowers the objective by about this share is worth its price, however inexact
# the model is.
PLAIN_GAIN_SHARE = 0.1
# On a short record that share is a small χ², so prices may always be raised by this factor.
ALWAYS_ALLOWED_FACTOR = 3.0


def price_unknowns(basis: Basis, linear: float) -> Floats:
    """Price each of the flat unknowns, if a linear term costs `linear`. A parameter does too."""
    extra = np.where(basis.degree, DEGREE_PRICE * (basis.degree - 1), CONSTANT_PRICE)
    discount = np.where(basis.own, OWN_DISCOUNT, 0.0)
    return basis.layout.join(linear + extra - discount, linear)


def linear_price(estimate: Estimate) -> float:
    """Return the χ² that a linear term must save. It does not depend on units.

    That is log(N SNR), for N values whose variance is SNR times their noise's. Data that barely
    varies beyond its noise is searched in vain more often than not, so there the price also counts
    the candidates, among which one may fit by chance. A large library always counts those past
    `MOST_PRICED`, as the extended BIC does, so that a false term is no likelier for them.
    """
    n_values = estimate.problem.record.counts.sum()
    snr = max(_measure_misfit_of_mean(estimate) / estimate.unit / n_values, 1.0)
    for_weak_signal = 2 * np.log(estimate.layout.n_coefficients) * max(WEAK_SNR - snr, 0)
    return float(np.log(n_values * snr) + for_weak_signal + price_large_library(estimate))


def price_large_library(estimate: Estimate) -> float:
    """Return what each term pays for the candidates past `MOST_PRICED`."""
    return float(2 * np.log(max(estimate.settings.knowledge.candidates / MOST_PRICED, 1.0)))


def compute_cautious_factor(estimate: Estimate, least: float) -> float:
    """Compute the factor on prices that keeps out terms no larger than an integration error.

    Such an error depends on the state, so small terms would fit part of it on any amount of data.
    `least` is the objective with every term.
    """
    problem = estimate.problem
    motion = problem.parts.sum(_measure_motion, estimate.point.states)
    gain = INTEGRATION_ERROR**2 * min(motion, _measure_misfit_of_mean(estimate))
    return float(problem.record.residual_dof * gain / least / linear_price(estimate))


def compute_highest_factor(estimate: Estimate) -> float:
    """Compute the highest factor on prices at which a plainly useful linear term still enters."""
    plain_gain = PLAIN_GAIN_SHARE * estimate.problem.record.residual_dof
    return max(ALWAYS_ALLOWED_FACTOR, plain_gain / linear_price(estimate))


def _measure_motion(objective: Objective, state: State) -> float:
    """Measure by how much one worker's state would violate equations that have no terms."""
    return objective.violation(objective.grid.left_side(state.z))


def _measure_misfit_of_mean(estimate: Estimate) -> float:
    """Measure the misfit of a state that stays at its mean."""
    problem = estimate.problem
    return float(problem.record.counts @ (problem.spread / problem.noise) ** 2)
