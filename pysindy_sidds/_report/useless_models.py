"""Check for a model that cannot predict at all: one that diverges, or that explains nothing.

Each check returns a warning that names the cause and says what to try, or None.
`choose_warnings.py` lists them.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.stats import norm

from .._constants import FALSE_ALARMS
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .._select.prediction import measure_distance
from .advice import advise, has_library

# A state that is this far from the data, in units of their spread, explains next to none of them.
UNEXPLAINED_DISTANCE = 0.9
# Fewer rows than this cannot show a correlation.
FEWEST_ROWS = 8


def check_divergence(simulation_error: float, settings: Settings) -> str | None:
    """Warn if a simulation of the fit's own record diverges."""
    if simulation_error < np.inf:
        return None
    advice = "Check the signs of the terms."
    if has_library(settings):
        negative = ("bounds", "keep the damping terms negative with bounds")
        advice = advise(settings, "try a library of lower degree", negative)
    return (
        "The model diverges: simulated from its fitted start, it leaves the data far behind, or "
        "leaves a term's domain, before the record ends. Use it only for short forecasts. "
        f"{advice} A system that only feedback holds in place truly does this."
    )


def check_nothing_explained(estimate: Estimate, settings: Settings) -> str | None:
    """Warn if the fit takes all the variation of the data for noise, though it is unlike noise."""
    problem = estimate.problem
    distance = measure_distance(estimate, problem.grid.sampling @ estimate.point.z)
    if distance < UNEXPLAINED_DISTANCE or not _plainly_moves(estimate):
        return None
    advice = "Sample faster, or check the equations and their guesses."
    if has_library(settings):
        advice = advise(settings, "sample faster", ("initial_guess", "give an initial_guess"))
    if "noise" not in settings.given:
        advice += " If the sensors only share their noise, give its covariance as noise."
    return (
        "The model explains nothing: it takes all the variation of the data for noise, though the "
        "data plainly moves. The samples may be too far apart to follow the motion, or the model "
        f"may lack its terms. {advice}"
    )


def _plainly_moves(estimate: Estimate) -> bool:
    """Tell whether the residuals are correlated beyond chance, in time or between the states.

    Each is compared with the weighted others, which removes any correlation that the user gave.
    """
    record = estimate.problem.record
    residual = estimate.point.residual
    weighted = (record.precision @ residual.ravel()).reshape(residual.shape)
    measured = np.flatnonzero(record.counts >= FEWEST_ROWS)
    pairs = [(residual[:-1, j], weighted[1:, j]) for j in measured]
    pairs += [(residual[:, i], weighted[:, j]) for i, j in combinations(measured, 2)]
    for first, second in pairs:
        products = first * second
        # Without a correlation, their sum is about normal with this deviation.
        deviation = (
            np.linalg.norm(first)
            * np.linalg.norm(second)
            / np.sqrt(np.count_nonzero(products) or 1)
        )
        if abs(products.sum()) > norm.isf(FALSE_ALARMS / 2 / len(pairs)) * deviation:
            return True
    return False
