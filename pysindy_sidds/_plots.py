"""Draw pictures of a fit: its denoised state, its coefficients and its convergence.

Matplotlib is optional. It is imported only when a picture has to make its own axes or to label
dates, which `_plot_axes.py` does.
"""

from __future__ import annotations

from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.stats import norm

from ._api.describe_terms import format_probability, list_left_out
from ._api.fitted_model import get_columns, get_fitted_optimizer
from ._api.round_to_error import format_to_error
from ._arrays import Floats
from ._data.segments import LONG_GAP
from ._noise.kinds.by_name import KINDS
from ._plot_axes import label_time_axis, prepare_axes, restore_times
from ._read.data import read_data
from ._result import Iteration, name_coefficient

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A run with more samples than this gets smaller dots, so that they do not merge.
MANY_SAMPLES = 200
# A term that was left out is plotted if it is more probable than this.
LEAST_PLOTTED_PROBABILITY = 0.05
# The axis of the coefficients is lengthened by this share, to make room for their probabilities.
PROBABILITY_COLUMN = 0.12
# An error message lists the shapes of at most this many runs.
MOST_LISTED_RUNS = 5
# The panels of `plot_convergence`, from the top: the field of `Iteration` in each, and its label.
CONVERGENCE_PANELS = {
    "misfit": "misfit",
    "constraint_violation": "violation",
    "optimality": "optimality",
    "n_terms": "terms",
}


def plot_denoised(
    model: Any, x: Any, t: Any, *, trajectory: int = 0, axes: Any = None
) -> np.ndarray:
    """Plot the measurements with the denoised state, and beside them the residuals.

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
    optimizer = get_fitted_optimizer(model)
    states, _ = get_columns(model)
    data = read_data(x, t, states=states)
    runs = optimizer._denoised_runs
    _check_trajectory(data.x, runs, trajectory)
    y = data.x[trajectory]
    z = runs[trajectory]
    origin = data.origins[trajectory]
    times = restore_times(data.t[trajectory], origin)
    result = optimizer.result_
    kind = KINDS[result.noise_model]
    levels = kind.compute_deviations(result.noise_parameters, optimizer.noise_std_, z)

    n_states = y.shape[1]
    size = (10, 0.9 + 1.3 * n_states)
    axes = prepare_axes(axes, (n_states, 2), size, sharex=True, width_ratios=(3, 2))
    gaps = _find_long_gaps(data.t[trajectory])
    dot_size = 2.5 if len(y) > MANY_SAMPLES else 6
    dots = {"marker": ".", "linestyle": "none", "color": "0.55", "markersize": dot_size}
    for j, (left, right) in enumerate(axes):
        left.plot(times, y[:, j], label="measured", **dots)
        # NaN breaks the line where there are no rows, so it shows nothing that was not estimated.
        line = np.insert(z[:, j], gaps, np.nan)
        left.plot(np.insert(times, gaps, times[gaps]), line, lw=1.2, label="denoised")
        left.set_ylabel(optimizer._state_names[j])
        if np.isnan(optimizer.noise_std_[j]):
            _mark_not_measured(right)
        else:
            right.fill_between(times, -2 * levels[:, j], 2 * levels[:, j], alpha=0.15, linewidth=0)
            right.plot(times, y[:, j] - z[:, j], **dots)

    title = f"trajectory {trajectory % len(runs)}" if len(runs) > 1 else None
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    axes[0, 0].legend(**above, ncols=2, frameon=False, markerscale=2, title=title)
    axes[0, 1].set_title(f"residual, and ±2 noise levels ({result.noise_model})", fontsize="medium")
    for ax in axes[-1]:
        label_time_axis(ax, origin)
    return axes


def _check_trajectory(measured: list[Floats], denoised: list[Floats], trajectory: int) -> None:
    """Raise a `ValueError` unless the runs have the fitted shapes and include `trajectory`."""
    given = [run.shape for run in measured]
    fitted = [run.shape for run in denoised]
    if given != fitted:
        raise ValueError(
            f"x must be the data that was fitted, of shapes {fitted[:MOST_LISTED_RUNS]}; "
            f"got {given[:MOST_LISTED_RUNS]}."
        )
    if not -len(denoised) <= trajectory < len(denoised):
        raise ValueError(f"trajectory must be from 0 to {len(denoised) - 1}; got {trajectory}.")


def _find_long_gaps(t: Floats) -> np.ndarray:
    """Find the rows that follow a gap in the times `t` which is far longer than the usual step."""
    usual_step = np.median(np.diff(np.unique(t)))
    return 1 + np.flatnonzero(np.diff(t) > LONG_GAP * usual_step)


def _mark_not_measured(ax: Axes) -> None:
    """Say in the panel of a state's residuals that it has none."""
    ax.text(0.5, 0.5, "not measured", ha="center", va="center", transform=ax.transAxes)
    ax.set_yticks([])


def plot_coefficients(model: Any, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot each coefficient that is not zero, and each parameter, with its interval at `level`.

    Each term that was chosen has its probability beside it, and the likely ones that were left out
    come last. `model` is as in `plot_denoised`. Return the axes, which are `ax` if given.
    """
    optimizer = get_fitted_optimizer(model)
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1; got {level!r}.")
    parameters = optimizer.parameters_
    equation, term = np.nonzero(optimizer.coef_)
    places = [
        (optimizer._state_names[i], optimizer._term_names[k])
        for i, k in zip(equation, term, strict=True)
    ]
    labels = [f"({state})':  {name}" for state, name in places] + list(parameters)
    names = [name_coefficient(*place) for place in places] + list(parameters)
    values = np.append(optimizer.coef_[equation, term], list(parameters.values()))
    std = np.append(optimizer.coef_std_[equation, term], list(optimizer.parameter_std_.values()))
    margins = norm.isf((1 - level) / 2) * std
    rows = np.arange(len(values))
    inclusion = optimizer.inclusion_probability_
    left_out = list_left_out(optimizer.coef_, inclusion, LEAST_PLOTTED_PROBABILITY)
    labels += [f"({optimizer._state_names[i]})':  {optimizer._term_names[k]}" for i, k in left_out]

    axis: Axes = prepare_axes(ax, (1,), (7.5, 1.2 + 0.24 * max(len(labels), 2)))[0]
    # Each equation is a group with a colour of its own, and the parameters are one more.
    parameter_group = len(optimizer.coef_)
    groups = np.append(equation, [parameter_group] * len(parameters))
    for group in np.unique(groups):
        own = groups == group
        marker = "s" if group == parameter_group else "o"
        axis.errorbar(
            values[own], rows[own], xerr=margins[own], fmt=marker, markersize=4, capsize=3
        )
    # An interval is often narrower than its dot, so it is written out too.
    at_bound = np.isin(names, optimizer.result_.active_bounds)
    texts = list(map(_format_interval, values, margins, at_bound)) + ["left out"] * len(left_out)
    beside = axis.get_yaxis_transform()
    for row, text in enumerate(texts):
        axis.text(1.02, row, text, va="center", fontsize="small", transform=beside)
    if left_out:
        spare_rows = np.arange(len(values), len(labels))
        axis.plot(np.zeros(len(left_out)), spare_rows, "o", color="0.5", fillstyle="none", ms=4)

    axis.axvline(0, color="0.7", linewidth=0.8, zorder=0)
    axis.set_yticks(range(len(labels)), labels)
    axis.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    if optimizer.result_.rivals:
        chances = [*inclusion[equation, term], *[np.nan] * len(parameters)]
        _write_probabilities(axis, chances + [inclusion[place] for place in left_out])
    quantity = "coefficient or parameter" if parameters else "coefficient"
    if optimizer.result_.time_unit:
        quantity += " (rates per second)"
    # The padding keeps the label clear of a power of ten at the end of the axis.
    axis.set_xlabel(f"{quantity}, with its {100 * level:g}% interval", labelpad=14)
    return axis


def _write_probabilities(axis: Axes, chances: list[float]) -> None:
    """Write the probability of each row's term in a column of its own, just inside the frame."""
    low, high = axis.get_xlim()
    axis.set_xlim(low, high + PROBABILITY_COLUMN * (high - low))
    place: dict[str, Any] = {"ha": "right", "fontsize": "small", "color": "0.3"}
    place["transform"] = axis.get_yaxis_transform()
    for row, chance in enumerate(chances):
        axis.text(0.99, row, format_probability(chance), va="center", **place)
    axis.text(0.99, -0.7, "probability", va="bottom", **place)


def _format_interval(value: float, margin: float, is_at_bound: bool) -> str:
    """Write ``value ± margin``, or the value and why it has no interval."""
    if 0 < margin < np.inf:
        return f"{format_to_error(value, margin)} ± {format_to_error(margin, margin)}"
    if is_at_bound:
        reason = "at bound"
    elif margin == 0:
        reason = "fixed"
    else:
        reason = "unknown"
    return f"{value:.5g}, {reason}"


def plot_convergence(model: Any, *, axes: Any = None) -> np.ndarray:
    """Plot the misfit, violation, optimality and terms by iteration, with each stage marked.

    `model` is as in `plot_denoised`. Return the four axes, which are `axes` if those are given.
    """
    steps = get_fitted_optimizer(model).result_.iterations
    axes = prepare_axes(axes, (len(CONVERGENCE_PANELS),), (8, 6.5), sharex=True)
    for ax, (field, label) in zip(axes, CONVERGENCE_PANELS.items(), strict=True):
        values = np.array([getattr(step, field) for step in steps])
        ax.plot(1 + np.arange(len(steps)), values, ".-")
        ax.set_ylabel(label)
        if field != "n_terms" and values.any():
            ax.set_yscale("log", nonpositive="mask")
    _mark_stages(axes, steps)
    axes[-1].set_xlabel("iteration")
    axes[-1].locator_params(integer=True, min_n_ticks=1)
    return axes


def _mark_stages(axes: np.ndarray, steps: tuple[Iteration, ...]) -> None:
    """Name each stage above the top panel, and shade every other one. IRLS has one for each ε."""
    names = (step.stage if step.epsilon is None else f"ε = {step.epsilon:.0e}" for step in steps)
    top = axes[0]
    start = 0.5  # Iterations count from 1, and a stage's edges lie halfway between two.
    for i, (name, members) in enumerate(groupby(names)):
        end = start + len(list(members))
        if i % 2 == 1:
            for ax in axes:
                ax.axvspan(start, end, color="0.9", zorder=0, linewidth=0)
        middle = (start + end) / 2
        above = top.get_xaxis_transform()
        top.text(middle, 1.03, name, rotation=90, ha="center", fontsize="small", transform=above)
        start = end
