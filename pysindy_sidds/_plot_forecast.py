"""Draw a forecast with its band."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._api.forecast.band import Forecast
from ._plot_axes import label_time_axis, prepare_axes, restore_times
from ._read.times import read_times

# This many of the draws are shown, as thin lines. They show how the band's paths hang together.
SHOWN_DRAWS = 5


def plot_forecast(band: Forecast, *, axes: Any = None) -> np.ndarray:
    """Plot each state's path, its band and a few of its draws.

    Parameters
    ----------
    band : what `SIDDS.forecast` returned
    axes : (states,) Matplotlib axes, optional

    Returns
    -------
    The axes, (states,). To show measurements too, plot them on these.
    """
    if not isinstance(band, Forecast):
        raise TypeError(f"band must come from model.forecast(t); got {type(band).__name__}.")
    elapsed, origin = read_times(band.t, 0, band.path[:, :1])
    times = restore_times(elapsed, origin)
    axes = prepare_axes(axes, (len(band.names),), (8, 0.9 + 1.5 * len(band.names)), sharex=True)
    for j, ax in enumerate(axes):
        (line,) = ax.plot(times, band.path[:, j], label="forecast", zorder=3)
        ends = np.array([band.lower[:, j], band.upper[:, j]])
        # A band that has no bound is drawn as far as anything finite goes.
        shown = np.append(ends, band.path[:, j])
        if np.isfinite(shown).any():
            ends = np.clip(ends, *np.quantile(shown[np.isfinite(shown)], [0, 1]))
        label = f"{100 * band.level:g}% band"
        ax.fill_between(times, *ends, color=line.get_color(), alpha=0.2, lw=0, label=label)
        draws = np.clip(band.draws[:SHOWN_DRAWS, :, j].T, ends.min(), ends.max())
        ax.plot(times, draws, color=line.get_color(), alpha=0.35, lw=0.5)
        ax.set_ylabel(band.names[j])
    axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    label_time_axis(axes[-1], origin)
    return axes
