"""Hold what is known of a finished fit, for the checks that `choose_warnings.py` lists."""

from __future__ import annotations

from dataclasses import dataclass

from .._dynamics.independent_check import Defect
from .._estimate.estimate import Estimate
from .._noise.average_over_noise import NoiseDoubt
from .._select.term_probabilities import TermProbabilities
from .._unknowns.covariance import Covariance


@dataclass(frozen=True, eq=False)
class Findings:
    """The findings are a fit, and the figures that were worked out from it.

    Attributes
    ----------
    model, state : the fit that gave the coefficients, and the one that gave the state and the
        noise. They are the same, unless the model was chosen for its predictions.
    defect : that of the independent check of the `state`.
    covariance : that of the coefficients, which has been multiplied by `variance_inflation`.
    """

    model: Estimate
    state: Estimate
    defect: Defect
    covariance: Covariance
    variance_inflation: float
    simulation_error: float
    terms: TermProbabilities
    noise_doubt: NoiseDoubt
