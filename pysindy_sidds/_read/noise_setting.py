"""Read `noise_model`, and refuse a kind of noise that the data or the other settings rule out.

The kinds themselves are in `_noise/kinds/`. The fit chooses among those that are left.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats, Mask
from .._data.record import Record
from .._noise.kinds.by_name import KINDS
from .._noise.kinds.cumulative import Cumulative, find_totals
from .._noise.kinds.noise_model import NoiseModel
from .._noise.kinds.proportional_and_counts import Counts
from .plain_settings import read_choice

# Counts less a background can be negative, but only a little: their negative values may make up
# this share of the sum of all the magnitudes.
NEGATIVE_SHARE_OF_COUNTS = 0.05


def read_noise_models(
    params: Mapping[str, Any], record: Record, states: list[str]
) -> tuple[type[NoiseModel], ...]:
    """Return the kinds of noise that the fit may choose from, given the optimizer's `params`.

    "auto" allows every kind that suits the data, but takes `noise` and `weights` at their word:
    if either is given, it allows only white noise.
    """
    name = read_choice("noise_model", params["noise_model"], ("auto", *KINDS))
    signed = _are_signed(record.y)
    if name == "auto" and params["noise"] is None and params["weights"] is None:
        return tuple(kind for kind in KINDS.values() if is_possible(kind, record))
    kind = KINDS.get(name, NoiseModel)
    if kind is not NoiseModel and _has_correlations(record):
        raise ValueError(
            f"noise_model={name!r} estimates the noise's covariance, so it cannot also be given by "
            "a matrix in noise or weights. Give only standard deviations and a weight for each "
            "value, or leave noise_model at 'auto'."
        )
    if kind is Counts and signed.any():
        raise ValueError(
            "noise_model='counts' takes the variance from the value, but "
            f"{states[np.argmax(signed)]!r} is well below zero, which a count cannot be. "
            "Use 'proportional', or 'auto'."
        )
    if not is_possible(kind, record):
        raise ValueError(
            "noise_model='cumulative' needs a running total: a state that only rises, with no "
            "replicates and no long gaps. No state is one. Use 'auto'."
        )
    return (kind,)


def is_possible(kind: type[NoiseModel], record: Record) -> bool:
    """Tell whether the values of a `record` could have that `kind` of noise."""
    if kind is Counts:
        return not _are_signed(record.y).any()
    return kind is not Cumulative or bool(find_totals(record).any())


def _are_signed(y: Floats) -> Mask:
    """Mark the states, (d,), whose measurements `y`, (m, d), are too negative to be counts."""
    negative_sum = np.nansum(np.minimum(y, 0.0), axis=0)
    return negative_sum < -NEGATIVE_SHARE_OF_COUNTS * np.nansum(np.abs(y), axis=0)


def _has_correlations(record: Record) -> bool:
    """Tell whether the precision has entries off its diagonal, which has one for each value."""
    return bool(record.precision.count_nonzero() > record.counts.sum())
