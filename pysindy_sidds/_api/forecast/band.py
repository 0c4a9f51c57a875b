"""Define `Forecast`, the public result of a forecast, and find its band from the draws."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._arrays import Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    """A forecast is the path that a model predicts, with a band that holds its doubts.

    Attributes
    ----------
    t : (times,) as they were given.
    names : those of the states.
    path : (times, states) the simulation of the fitted equations.
    lower, upper : (times, states) each true value lies between them with the probability `level`.
        They are infinite where too many draws have diverged.
    draws : (draws, times, states) paths that are all equally plausible. One that has diverged is
        infinite in the states that ran away, and NaN in the others.
    """

    t: np.ndarray[Any, Any]
    names: list[str]
    path: Floats
    lower: Floats
    upper: Floats
    draws: Floats = field(repr=False)
    level: float = 0.95


def find_band(path: Floats, draws: Floats, level: float) -> tuple[Floats, Floats]:
    """Return the lower and upper ends that hold a further draw with that probability, and `path`.

    A draw that is not known could be on either side, so it counts against both.
    """
    lower = _find_low_quantile(draws, (1 - level) / 2)
    upper = -_find_low_quantile(-draws, (1 - level) / 2)
    return np.fmin(lower, path), np.fmax(upper, path)


def _find_low_quantile(draws: Floats, share: float) -> Floats:
    """Find what that `share` of further draws fall under. NumPy's would be NaN among infinities."""
    ordered = np.sort(np.where(np.isnan(draws), -np.inf, draws), axis=0)
    # A further draw falls under the i-th of n with the probability i / (n + 1).
    rank = share * (len(draws) + 1) - 1
    if rank < 0:  # The draws are too few to reach so far, so their tail is taken to be normal.
        middle = np.median(ordered, axis=0)
        reach = (ordered[0] - middle) * ndtri(share) / ndtri(1 / (len(draws) + 1))
        return np.where(np.isfinite(reach), middle + reach, ordered[0])
    below, above = ordered[int(rank)], ordered[int(np.ceil(rank))]
    return np.where(np.isfinite(below + above), below + rank % 1 * (above - below), below)
