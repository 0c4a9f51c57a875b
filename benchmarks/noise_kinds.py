"""Draw measurements with each kind of noise.

Every function takes the true state, the noise's share and a generator.
"""

import numpy as np
from scipy import signal

# Samples made and thrown away at each end, so that a filter's start does not show.
MARGIN = 100
FILTERS = {
    "white": lambda w: w,
    "sensor's lag": lambda w: signal.lfilter([1], [1, -0.9], w, axis=0),
    "moving average": lambda w: signal.lfilter(np.ones(5), 1, w, axis=0),
    "Savitzky-Golay": lambda w: signal.savgol_filter(w, 11, 3, axis=0),
    "Butterworth": lambda w: signal.filtfilt(*signal.butter(4, 0.3), w, axis=0),
}


def filtered(name: str, x: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """The noise has that `share` of each state's standard deviation once it is filtered."""
    impulse = np.eye(2 * MARGIN + 1)[MARGIN]
    noise = FILTERS[name](rng.standard_normal((len(x) + 2 * MARGIN, x.shape[1])))[MARGIN:-MARGIN]
    return x + share * x.std(axis=0) * noise / np.linalg.norm(FILTERS[name](impulse))


def proportional(x: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    return x * (1 + share * rng.standard_normal(x.shape))


def counts(x: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Draw Poisson counts of a state that is not negative.

    They are in the unit at which their noise has that `share`.
    """
    unit = share**2 * x.var(axis=0) / x.mean(axis=0)
    return rng.poisson(x / unit) * unit
