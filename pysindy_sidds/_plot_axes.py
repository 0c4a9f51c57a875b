"""Make or check the Matplotlib axes that `_plots.py` draws on, and set up an axis of time.

Matplotlib is optional, so it is imported only within the functions that need it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._arrays import Floats
from ._read.times import to_utc

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An axis of time has few ticks, so that long labels do not run together in a narrow panel: at most
# this many intervals for numbers, and between these counts of ticks for dates.
MOST_NUMBER_INTERVALS = 5
FEWEST_DATE_TICKS = 3
MOST_DATE_TICKS = 7


def prepare_axes(
    given: Any, shape: tuple[int, ...], size: tuple[float, float], **options: Any
) -> np.ndarray:
    """Return the `given` axes as an array of that `shape`, or new ones if none were given.

    A new figure has that `size` in inches, and takes the `options` of `pyplot.subplots`.
    """
    if given is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                'Plots need Matplotlib: install the extra, pip install ".[plot]".'
            ) from error
        _, given = pyplot.subplots(*shape, figsize=size, layout="constrained", **options)
    axes = np.asarray(given, dtype=object)
    if axes.size != np.prod(shape):
        raise ValueError(f"This plot needs axes of shape {shape}; got {axes.shape}.")
    return axes if axes.shape == shape else axes.reshape(shape)


def restore_times(elapsed: Floats, origin: Any) -> Any:
    """Return a run's times as they were given, from its entries of `Data.t` and `Data.origins`.

    Dates with a time zone come back in UTC, and timedeltas as seconds since the first.
    """
    if origin is None or isinstance(origin, float):
        return elapsed + (origin or 0.0)
    microseconds = np.rint(1e6 * elapsed).astype("m8[us]")
    return to_utc(origin) + microseconds


def label_time_axis(ax: Axes, origin: Any) -> None:
    """Label the x axis for a run that starts at `origin`. Dates keep their own time zone."""
    if origin is None or isinstance(origin, float):
        ax.set_xlabel("time since the first sample, s" if origin is None else "time")
        ax.locator_params("x", nbins=MOST_NUMBER_INTERVALS)
        return
    from matplotlib import dates

    zone = getattr(origin, "tzinfo", None)
    locator = dates.AutoDateLocator(zone, minticks=FEWEST_DATE_TICKS, maxticks=MOST_DATE_TICKS)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
