"""Pictures of a fit. Matplotlib is imported only when one has to make its own axes."""

from __future__ import annotations

import datetime
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.stats import norm

from ._api.new_data import columns_of, fitted_optimizer
from ._api.round_to_error import format_to_error
from ._arrays import Floats
from ._data.segments import LONG_GAP
from ._noise.kinds.by_name import KINDS
from ._read.data import read_data
from ._result import coefficient_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_denoised(
    model: Any, x: Any, t: Any, *, trajectory: int = 0, axes: Any = None
) -> np.ndarray:
    """The measurements with the denoised state, and beside them the residuals.

    Parameters
    ----------
    model : a fitted `SIDDS`, `pysindy.SINDy` or `SIDDSOptimizer`
    x, t : what it was fitted to
    trajectory : int
        Which one to show, of several.
    axes : (states, 2) Matplotlib axes, optional

    Returns
    -------
    The axes, (states, 2).
    """
    optimizer, data = fitted_optimizer(model), read_data(x, t, states=columns_of(model)[0])
    runs = optimizer._denoised_runs
    shapes, fitted = [run.shape for run in data.x], [run.shape for run in runs]
    if shapes != fitted:
        raise ValueError(
            f"x must be the data that was fitted, of shapes {fitted[:5]}; got {shapes[:5]}."
        )
    if not -len(runs) <= trajectory < len(runs):
        raise ValueError(f"trajectory must be from 0 to {len(runs) - 1}; got {trajectory}.")
    y, z, elapsed = data.x[trajectory], runs[trajectory], data.t[trajectory]
    times, result = _clock(elapsed, data.origins[trajectory]), optimizer.result_
    levels = KINDS[result.noise_model].compute_deviations(
        result.noise_parameters, optimizer.noise_std_, z
    )
    axes = _axes(
        axes, (y.shape[1], 2), (10, 0.9 + 1.3 * y.shape[1]), sharex=True, width_ratios=(3, 2)
    )
    # The line is broken where there are no rows, so that it shows nothing that was not estimated.
    gaps = 1 + np.flatnonzero(np.diff(elapsed) > LONG_GAP * np.median(np.diff(np.unique(elapsed))))
    dots = {
        "marker": ".",
        "linestyle": "none",
        "color": "0.55",
        "markersize": 2.5 if len(y) > 200 else 6,
    }
    for j, (left, right) in enumerate(axes):
        left.plot(times, y[:, j], label="measured", **dots)
        left.plot(
            np.insert(times, gaps, times[gaps]),
            np.insert(z[:, j], gaps, np.nan),
            lw=1.2,
            label="denoised",
        )
        left.set_ylabel(optimizer._state_names[j])
        if np.isnan(optimizer.noise_std_[j]):
            right.text(
                0.5, 0.5, "not measured", ha="center", va="center", transform=right.transAxes
            )
            right.set_yticks([])
        else:
            right.fill_between(times, -2 * levels[:, j], 2 * levels[:, j], alpha=0.15, linewidth=0)
            right.plot(times, y[:, j] - z[:, j], **dots)
    which = f"trajectory {trajectory % len(runs)}" if len(runs) > 1 else None
    axes[0, 0].legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2,
        frameon=False,
        markerscale=2,
        title=which,
    )
    axes[0, 1].set_title(f"residual, and ±2 noise levels ({result.noise_model})", fontsize="medium")
    for ax in axes[-1]:
        _label_time(ax, data.origins[trajectory])
    return axes


def plot_coefficients(model: Any, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each coefficient that is not zero, and each parameter, with its interval at `level`. Returns the axes."""
    optimizer = fitted_optimizer(model)
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1; got {level!r}.")
    equation, term = np.nonzero(optimizer.coef_)
    places = [
        (optimizer._state_names[i], optimizer._term_names[k])
        for i, k in zip(equation, term, strict=True)
    ]
    names = [f"({state})':  {name}" for state, name in places] + list(optimizer.parameters_)
    bounded = [coefficient_name(*place) for place in places] + list(optimizer.parameters_)
    values = np.append(optimizer.coef_[equation, term], list(optimizer.parameters_.values()))
    std = np.append(optimizer.coef_std_[equation, term], list(optimizer.parameter_std_.values()))
    reach, rows = norm.isf((1 - level) / 2) * std, np.arange(len(values))
    groups = np.append(equation, [len(optimizer.coef_)] * len(optimizer.parameters_))
    axis: Axes = _axes(ax, (1,), (7, 1.2 + 0.24 * max(len(values), 2)))[0]
    for group in np.unique(groups):
        own, marker = groups == group, "o" if group < len(optimizer.coef_) else "s"
        axis.errorbar(values[own], rows[own], xerr=reach[own], fmt=marker, markersize=4, capsize=3)
    # An interval is often narrower than its dot, so it is written out too.
    for row, (value, half, name) in enumerate(zip(values, reach, bounded, strict=True)):
        held = (
            "at bound"
            if name in optimizer.result_.active_bounds
            else "fixed"
            if not half
            else "unknown"
        )
        text = (
            f"{format_to_error(value, half)} ± {format_to_error(half, half)}"
            if 0 < half < np.inf
            else f"{value:.5g}, {held}"
        )
        axis.text(
            1.02, row, text, va="center", fontsize="small", transform=axis.get_yaxis_transform()
        )
    axis.axvline(0, color="0.7", linewidth=0.8, zorder=0)
    axis.set_yticks(rows, names)
    shown = "coefficient or parameter" if optimizer.parameters_ else "coefficient"
    shown += " (rates per second)" * bool(optimizer.result_.time_unit)
    axis.set_ylim(max(len(rows), 1) - 0.4, -0.6)
    axis.set_xlabel(
        f"{shown}, with its {100 * level:g}% interval", labelpad=14
    )  # Clear of a power of ten.
    return axis


def plot_convergence(model: Any, *, axes: Any = None) -> np.ndarray:
    """Misfit, violation, optimality and terms by iteration, with each stage marked. Returns the four axes."""
    steps = fitted_optimizer(model).result_.iterations
    axes = _axes(axes, (4,), (8, 6.5), sharex=True)
    for ax, field, label in zip(
        axes,
        ("misfit", "constraint_violation", "optimality", "n_terms"),
        ("misfit", "violation", "optimality", "terms"),
        strict=True,
    ):
        values = np.array([getattr(step, field) for step in steps])
        ax.plot(1 + np.arange(len(steps)), values, ".-")
        ax.set_ylabel(label)
        if field != "n_terms" and values.any():
            ax.set_yscale("log", nonpositive="mask")
    first = 0.5
    names = (step.stage if step.epsilon is None else f"ε = {step.epsilon:.0e}" for step in steps)
    for i, (name, members) in enumerate(groupby(names)):
        last = first + len(list(members))
        for ax in axes[: 4 * (i % 2)]:
            ax.axvspan(first, last, color="0.9", zorder=0, linewidth=0)
        where = axes[0].get_xaxis_transform()
        axes[0].text(
            (first + last) / 2,
            1.03,
            name,
            rotation=90,
            ha="center",
            fontsize="small",
            transform=where,
        )
        first = last
    axes[-1].set_xlabel("iteration")
    axes[-1].locator_params(integer=True, min_n_ticks=1)
    return axes


def _clock(elapsed: Floats, origin: Any) -> Any:
    """The times as they were given, from `Data.t` and `Data.origins`. Dates with a time zone come in UTC."""
    if origin is None or isinstance(origin, float):
        return elapsed + (origin or 0.0)
    if getattr(origin, "tzinfo", None):
        origin = origin.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return np.datetime64(origin, "us") + np.rint(1e6 * elapsed).astype("m8[us]")


def _label_time(ax: Axes, origin: Any) -> None:
    if origin is None or isinstance(origin, float):
        ax.set_xlabel("time since the first sample, s" if origin is None else "time")
        ax.locator_params("x", nbins=5)
        return
    from matplotlib import dates

    zone = getattr(origin, "tzinfo", None)
    locator = dates.AutoDateLocator(zone, minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))


def _axes(
    given: Any, shape: tuple[int, ...], size: tuple[float, float], **options: Any
) -> np.ndarray:
    if given is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                'Plots need Matplotlib: install the extra, pip install ".[plot]".'
            ) from error
        given = pyplot.subplots(*shape, figsize=size, layout="constrained", **options)[1]
    axes = np.asarray(given, dtype=object)
    if axes.size != np.prod(shape):
        raise ValueError(f"This plot needs axes of shape {shape}; got {axes.shape}.")
    return axes if axes.shape == shape else axes.reshape(shape)
