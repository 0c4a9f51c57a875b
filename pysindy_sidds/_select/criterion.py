"""Define the information criterion that trades the objective against the prices of the terms.

The search among subsets applies it to a quadratic model, and `compare_fits.py` applies the same
penalty to whole fits. Both functions broadcast, so that many subsets are scored at once.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats

# A model that leaves no values to spare counts as leaving this many. Its penalty is then huge, but
# finite and positive.
LEAST_SPARE_VALUES = 1e-3


def criterion(objective: ArrayLike, price: ArrayLike, terms: ArrayLike, count: float) -> Floats:
    """Score a model of `count` values whose `terms` cost `price` in all. Lower is better.

    The logarithm of the `objective` makes the score blind to the overall noise level.
    """
    return count * np.log(objective) + compute_penalty(price, terms, count)


def compute_penalty(price: ArrayLike, terms: ArrayLike, count: float) -> Floats:
    """Raise the total `price` of that many `terms` as they use up the `count` values.

    The factor is the one that corrects Akaike's criterion for short records.
    """
    spare = np.maximum(count - 1 - np.asarray(terms), LEAST_SPARE_VALUES)
    return np.multiply(price, count) / spare
