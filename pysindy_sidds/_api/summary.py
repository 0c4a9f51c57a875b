"""The text of `print()` and `summary()`."""

import textwrap

import numpy as np
from scipy.special import ndtri

from .._arrays import Floats
from .._library.text_library import substitute_parameters
from .._result import SIDDSResult, coefficient_name
from .round_to_error import format_to_error


def equations_text(
    coef: Floats, terms: list[str], parameters: dict[str, float], precision: int
) -> list[str]:
    """The right sides in PySINDy's layout. A number under 0.1 gets `precision` digits, not decimals."""

    def number(value: float) -> str:
        return (
            f"{value: .{precision}f}"
            if abs(value) >= 0.1 or not value
            else f"{value: .{precision}g}"
        )

    values = {
        name: f"({number(value)})" if value < 0 else number(value)[1:]
        for name, value in parameters.items()
    }
    terms = [substitute_parameters(term, values) for term in terms]
    return [
        " + ".join(f"{number(row[k])} {terms[k]}" for k in np.flatnonzero(row)) or number(0)
        for row in coef
    ]


def summarize(
    coef: Floats,
    std: Floats,
    parameters: dict[str, tuple[float, float]],
    states: list[str],
    terms: list[str],
    result: SIDDSResult,
) -> str:
    """`parameters` has each one's value and standard error."""
    rows = [("equation", "term", "coefficient", "std. error", "95% interval")]
    for state, values, errors in zip(states, coef, std, strict=True):
        kept = [
            (
                terms[k],
                *_cells(
                    values[k], errors[k], coefficient_name(state, terms[k]) in result.active_bounds
                ),
            )
            for k in np.flatnonzero(values)
        ]
        for i, row in enumerate(kept or [("none", "0", "", "")]):
            rows.append((f"({state})'" if i == 0 else "", *row))
    if parameters:
        rows += [("", "", "", "", ""), ("parameter", "", "value", "std. error", "95% interval")]
        rows += [
            (name, "", *_cells(*pair, name in result.active_bounds))
            for name, pair in parameters.items()
        ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map("{:{}{}}".format, row, "<<>>>", widths)).rstrip() for row in rows]
    facts = _fit(states, result) + _choices(states, coef, bool(parameters), result)
    notes = [
        textwrap.fill(text, 88, initial_indent=f"{name:13}", subsequent_indent=" " * 13)
        for name, text in facts
    ]
    caveat = "Standard errors are conditional on the chosen terms."
    if result.variance_inflation > 1:
        caveat += f"\nThey were widened {np.sqrt(result.variance_inflation):.2g} times to match the residuals."
    return "\n".join([*table, "", *notes, "", caveat])


def _cells(value: float, error: float, at_bound: bool) -> tuple[str, str, str]:
    if not 0 < error < np.inf or not np.isfinite(value):
        return f"{value:.6g}", "unknown" if error else "at bound" if at_bound else "fixed", ""
    low, high = (format_to_error(value + ndtri(level) * error, error) for level in (0.025, 0.975))
    return format_to_error(value, error), format_to_error(error, error), f"{low} to {high}"


def _fit(states: list[str], result: SIDDSResult) -> list[tuple[str, str]]:
    """What was fitted, and how well. A model from release 0.1 did not keep that."""
    if result.n_values is None:
        return [("time unit", "that of t, or seconds if t held dates")]
    # Two digits of what is left unexplained, but no more than six in all.
    scores = [
        f"{state} {'not measured' if np.isnan(score) else format_to_error(score, float(np.clip(1 - score, 1e-5, 0.1)))}"
        for state, score in zip(states, result.r_squared, strict=True)
    ]
    unit = (
        "seconds, from the dates; a rate per day is 86400 times as large"
        if result.time_unit
        else "that of t"
    )
    caveat = ". With a model error that flatters the equations: see trajectory_score"
    return [
        ("data", f"{result.n_values} measured values"),
        ("time unit", unit),
        ("R-squared", ", ".join(scores) + caveat * bool(result.model_error)),
    ]


def _choices(
    states: list[str], coef: Floats, has_parameters: bool, result: SIDDSResult
) -> list[tuple[str, str]]:
    def origin(name: str) -> str:
        return "automatic" if name in result.automatic else "given"

    noise = ", ".join(
        f"{state} {'not measured' if np.isnan(level) else format(level, '.3g')}"
        for state, level in zip(states, result.noise_std, strict=True)
    )
    price = (
        f"; a linear term had to save {result.term_penalty:.3g} of chi-square"
        if result.term_penalty
        else ""
    )
    choice = f" (alpha {origin('alpha')}{price})" if price or not has_parameters else ""
    rates = f"{result.model_error:.3g}"
    if len(set(result.model_errors)) > 1:
        rates = ", ".join(
            f"({state})' {rate:.3g}"
            for state, rate in zip(states, result.model_errors, strict=True)
        )
    defect = (
        ""
        if result.defect is None
        else f"{result.defect:.2g} noise levels from an independent integration"
    )
    facts = [
        ("noise", f"{noise} ({origin('noise')})"),
        (
            "noise_model",
            _noise_model(states, result)
            + f" ({origin('noise_model')})" * bool(result.noise_parameters),
        ),
        *_measurements(result),
        ("terms", f"{np.count_nonzero(coef)} of {coef.size}{choice}"),
        ("bounds", "; ".join(f"{name} is at its bound" for name in result.active_bounds)),
        (
            "oversample",
            f"{result.oversample} ({origin('oversample')}), with a stencil of {result.stencil} points",
        ),
        ("model_error", f"{rates} ({origin('model_error')})"),
        ("defect", defect),
        ("kkt_solver", f"{result.kkt_solver} ({origin('kkt_solver')})"),
        (
            "converged",
            f"{'yes' if result.converged else 'NO'}, after {result.n_iter} iterations: {result.message}",
        ),
        *[("doubt", doubt) for doubt in result.doubts],
    ]
    return [(name, text) for name, text in facts if text]


def _noise_model(states: list[str], result: SIDDSResult) -> str:
    measured = np.flatnonzero(~np.isnan(result.noise_std))
    parameters = [
        f"{name}: " + ", ".join(f"{states[j]} {values[j]:.3g}" for j in measured)
        for name, values in result.noise_parameters.items()
    ]
    return "; ".join([result.noise_model, *parameters])


def _measurements(result: SIDDSResult) -> list[tuple[str, str]]:
    """What was decided about the inputs and the sensors' timing, where there was anything to decide."""
    inputs = "; ".join(
        f"{name} is a noisy measurement, smoothed (noise {level:.3g})"
        if level
        else f"{name} is taken as exact"
        + ", and held between samples" * (name in result.held_inputs)
        for name, level in result.input_noise.items()
    )
    delays = "; ".join(
        f"{name} is measured {abs(delay):.3g} {'late' if delay > 0 else 'early'}"
        for name, delay in result.delays.items()
    )
    return [("inputs", inputs), ("delays", delays)]
