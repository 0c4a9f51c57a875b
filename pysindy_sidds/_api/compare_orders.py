"""Tell whether a fit with more unmeasured states is better than one with fewer.

More states can always mimic fewer, and a part of whatever those leave unexplained. So the fit with
fewer stands unless the other is clearly better. `choose_order.py` makes the fits.
"""

from __future__ import annotations

import numpy as np

from .._fit.alternatives.output_error_fits import CLEAR_GAIN, TIE
from .._noise.kinds.by_name import KINDS
from .._report.outcome import Outcome
from .._result import SIDDSResult
from .._select.compare_fits import CLEAR_EVIDENCE, PLAIN_EVIDENCE_PER_VALUE
from .._select.prices import INTEGRATED_RATE_ERROR, INTEGRATION_ERROR

# The prior's lead for the fit with fewer states, as twice the log odds. It comes on top of the
# prices of the further starts and terms.
FEWER_STATES_ODDS = CLEAR_EVIDENCE / 2


def is_worth_more_states(higher: Outcome, lower: Outcome) -> bool:
    """Tell whether the fit of the `higher` order is clearly better than that of the `lower`."""
    # Residuals that are correlated in time overstate a lead in score.
    inflation = min(higher.result.variance_inflation, lower.result.variance_inflation)
    lead = (_get_score(lower) - _get_score(higher)) / inflation
    if _is_as_close_as_an_integrator(lower.result) and not _is_exact(higher.result):
        return False
    # The score of an inexact fit is only rough, since its model error is a crude account too.
    rough = max(CLEAR_EVIDENCE, PLAIN_EVIDENCE_PER_VALUE * (lower.result.n_values or 0))
    is_likelier = lead > (FEWER_STATES_ODDS if _is_exact(higher.result) else rough)
    if higher.prediction_error == np.inf:
        return is_likelier and lower.result.simulation_error == np.inf
    if higher.prediction_error is None or lower.prediction_error is None:
        return is_likelier
    if is_likelier:
        # Chaos and random forces limit how well any model predicts, so a tie will do.
        return higher.prediction_error < TIE * lower.prediction_error
    # One record can be predicted by luck, as a random walk is by a slow oscillation.
    return lead > 0 and higher.prediction_error < CLEAR_GAIN * lower.prediction_error


def leaves_little_to_explain(outcome: Outcome) -> bool:
    """Tell whether a fit shows no trace of a further state, in its equations or its residuals."""
    result = outcome.result
    is_uncorrelated = KINDS[result.noise_model].is_independent and result.variance_inflation == 1
    return (_is_exact(result) and is_uncorrelated) or _is_as_close_as_an_integrator(result)


def _get_score(outcome: Outcome) -> float:
    return np.inf if outcome.result.score is None else outcome.result.score


def _is_exact(result: SIDDSResult) -> bool:
    return result.converged and not result.model_error


def _is_as_close_as_an_integrator(result: SIDDSResult) -> bool:
    """Tell whether all that a fit misses could be the error of a simulation that made the data.

    That error is smooth, so more states would fit a good part of it.
    """
    follows_data = np.nanmax(1 - np.array(result.r_squared), initial=0.0) < INTEGRATION_ERROR**2
    return bool(follows_data and result.constraint_violation < INTEGRATED_RATE_ERROR)
