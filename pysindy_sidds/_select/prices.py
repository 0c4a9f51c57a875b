"""What a term costs, and the one score by which any two fits are compared."""

import numpy as np

from .._arrays import Floats
from .._constants import ROUGH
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
# Up to this many candidates are all priced, which then costs about as much as the rest of the fit. More are screened.
MOST_PRICED = 300
# An integrator at SciPy's default tolerance errs by a few thousandths of the motion.
INTEGRATION_ERROR = 3e-3


def price_unknowns(basis: Basis, linear: float) -> Floats:
    """The price of each unknown. A parameter costs what a linear term does."""
    extra = np.where(basis.degree, DEGREE_PRICE * (basis.degree - 1), CONSTANT_PRICE)
    return basis.layout.join(linear + extra - OWN_DISCOUNT * basis.own, linear)


def linear_price(estimate: Estimate) -> float:
    """log(N SNR): the χ² that a linear term must save. It does not depend on units.

    Data that barely varies beyond its noise is searched in vain more often than not, so
    there the price also counts the candidates, among which one may fit by chance. A large library
    always counts those past `MOST_PRICED`, as the extended BIC does, so that a false term is no likelier for them.
    """
    values = estimate.problem.record.counts.sum()
    snr = max(_variance(estimate) / estimate.unit / values, 1.0)
    extended = 2 * np.log(max(estimate.settings.knowledge.candidates / MOST_PRICED, 1.0))
    return float(
        np.log(values * snr)
        + 2 * np.log(estimate.layout.n_coefficients) * max(2 - snr, 0)
        + extended
    )


def cautious_factor(estimate: Estimate, least: float) -> float:
    """The factor on prices that keeps out terms no larger than an integration error, if `least` is the best objective.

    Such an error depends on the state, so small terms would fit part of it on any amount of data.
    """
    problem = estimate.problem
    motion = problem.parts.sum(_motion, estimate.point.states)
    gain = INTEGRATION_ERROR**2 * min(motion, _variance(estimate))
    return float(problem.record.residual_dof * gain / least / linear_price(estimate))


def _motion(objective: Objective, state: State) -> float:
    return objective.violation(objective.grid.left_side(state.z))


def highest_factor(estimate: Estimate) -> float:
    """However inexact the model, a linear term that plainly lowers the objective is worth its price."""
    return max(3.0, ROUGH * estimate.problem.record.residual_dof / linear_price(estimate))


def _variance(estimate: Estimate) -> float:
    """The misfit of a state that stays at its mean."""
    problem = estimate.problem
    return float(problem.record.counts @ (problem.spread / problem.noise) ** 2)
