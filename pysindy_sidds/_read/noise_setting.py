"""Read `noise_model`, and refuse a kind of noise that the data or the other settings rule out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats, Mask
from .._constants import ROUGH
from .._data.record import Record
from .._noise.kinds.by_name import KINDS
from .._noise.kinds.noise_model import NoiseModel
from .._noise.kinds.proportional_and_counts import Counts
from .plain_settings import choice


def read_noise_models(
    params: Mapping[str, Any], record: Record, states: list[str]
) -> tuple[type[NoiseModel], ...]:
    """The kinds that may be chosen. "auto" takes `noise` and `weights` at their word."""
    name, signed = (
        choice("noise_model", params["noise_model"], ("auto", *KINDS)),
        are_signed(record.y),
    )
    if name == "auto" and params["noise"] is None and params["weights"] is None:
        return tuple(kind for kind in KINDS.values() if kind is not Counts or not signed.any())
    kind = KINDS.get(name, NoiseModel)
    if kind is not NoiseModel and record.precision.count_nonzero() > record.counts.sum():
        raise ValueError(
            f"noise_model={name!r} estimates the noise's covariance, so it cannot also be given by a matrix in noise "
            "or weights. Give only standard deviations and a weight for each value, or leave noise_model at 'auto'."
        )
    if kind is Counts and signed.any():
        raise ValueError(
            f"noise_model='counts' takes the variance from the value, but {states[np.argmax(signed)]!r} is well "
            "below zero, which a count cannot be. Use 'proportional', or 'auto'."
        )
    return (kind,)


def are_signed(y: Floats) -> Mask:
    """(d,) the states that cannot be counts. Those less a background can be negative, but only a little."""
    return np.nansum(np.minimum(y, 0.0), axis=0) < -ROUGH / 2 * np.nansum(np.abs(y), axis=0)
