"""List the kinds of noise by the names that users give them, and that a result stores."""

import numpy as np

from ..._arrays import Floats
from ..._result import SIDDSResult
from .correlated import Correlated
from .cumulative import Cumulative
from .noise_model import NoiseModel
from .proportional_and_counts import Counts, Proportional

KINDS: dict[str, type[NoiseModel]] = {
    kind.name: kind for kind in (NoiseModel, Correlated, Proportional, Counts, Cumulative)
}


def compute_envelope(result: SIDDSResult, states: Floats) -> Floats:
    """Compute the noise at those `states`, (m, d), over its RMS in the fit that gave the `result`.

    A model error counts in that local level. It is 1 for a state that was not measured.
    """
    noise = np.array(result.noise_std)
    deviations = KINDS[result.noise_model].compute_deviations(
        result.noise_parameters, noise, states
    )
    return np.nan_to_num(deviations / noise, nan=1.0, posinf=0.0)
