"""Check a forecast for draws that diverge, and for a path that leaves the region of the data."""

from __future__ import annotations

import numpy as np

from ..._arrays import Floats
from ..optimizer import SIDDSOptimizer
from .kept import Kept

# A value is outside the data's region if it is beyond their range by this share of that range.
REGION_MARGIN = 0.5


def check_draws(path: Floats, draws: Floats, level: float) -> str | None:
    """Warn if the `path` diverges, or so many `draws` do that the band has no bound."""
    is_lost = ~np.isfinite(draws).all(axis=2)
    is_unbounded = is_lost.sum(axis=0) >= max(int((1 - level) / 2 * (len(draws) + 1)), 1)
    is_broken = ~np.isfinite(path).all(axis=1)
    if not (is_unbounded | is_broken).any():
        return None
    row = np.argmax(is_unbounded | is_broken)
    also = ", and so does the fitted model" if is_broken.any() else ""
    return (
        f"The forecast diverges: {is_lost[:, -1].sum()} of {len(draws)} draws run away or leave a "
        f"term's domain{also}. The band means little from row {row} of t on. Forecast a shorter "
        "time, or fit data that covers where the draws go."
    )


def check_region(
    names: list[str], path: Floats, u: Floats, optimizer: SIDDSOptimizer, kept: Kept
) -> str | None:
    """Warn if the `path` or the inputs `u`, which have those `names`, leave the data's range."""
    denoised = np.concatenate(optimizer._denoised_runs)
    low = np.append(np.nanmin(denoised, axis=0), kept.input_range[0])
    high = np.append(np.nanmax(denoised, axis=0), kept.input_range[1])
    # The range of a state at rest is that of its noise.
    noise = np.append(np.nan_to_num(optimizer.noise_std_), np.zeros(u.shape[1]))
    margin = np.maximum(REGION_MARGIN * (high - low), noise)
    values = np.hstack([path, u])
    is_outside = np.isfinite(values) & ((values < low - margin) | (values > high + margin))
    if not is_outside.any():
        return None
    row, column = np.argwhere(is_outside)[0]
    return (
        f"The forecast leaves the region of the data: {names[column]!r} is "
        f"{values[row, column]:.4g} at row {row} of t, but was fitted only from {low[column]:.4g} "
        f"to {high[column]:.4g}. The band holds only if the equations are the same out there."
    )
