"""The text of `summary()`."""

import textwrap

import numpy as np

from .._arrays import Floats
from .._result import SIDDSResult, coefficient_name
from .formula_library import substituted

WIDTH = 88


def equations_text(coef: Floats, terms: list[str], parameters: dict[str, float], precision: int) -> list[str]:
    """The right sides in PySINDy's layout. A number under 0.1 gets `precision` digits, not decimals."""

    def number(value: float) -> str:
        return f"{value: .{precision}f}" if abs(value) >= 0.1 or not value else f"{value: .{precision}g}"

    values = {name: f"({number(value)})" if value < 0 else number(value)[1:] for name, value in parameters.items()}
    terms = [substituted(term, values) for term in terms]
    return [" + ".join(f"{number(row[k])} {terms[k]}" for k in np.flatnonzero(row)) or number(0) for row in coef]


def summarize(
    coef: Floats,
    std: Floats,
    parameters: dict[str, tuple[float, float]],
    states: list[str],
    terms: list[str],
    result: SIDDSResult,
) -> str:
    """`parameters` has each one's value and standard error."""

    def cells(value: float, error: float, name: str) -> tuple[str, str]:
        held = "at bound" if name in result.active_bounds else "fixed"
        return f"{value:.6g}", held if not error else f"{error:.2g}" if error > 0 else "unknown"

    rows = [("equation", "term", "coefficient", "std. error")]
    for state, values, errors in zip(states, coef, std, strict=True):
        kept = [
            (terms[k], *cells(values[k], errors[k], coefficient_name(state, terms[k]))) for k in np.flatnonzero(values)
        ]
        for i, row in enumerate(kept or [("none", "0", "")]):
            rows.append((f"({state})'" if i == 0 else "", *row))
    if parameters:
        rows += [("", "", "", ""), ("parameter", "", "value", "std. error")]
        rows += [(name, "", *cells(value, error, name)) for name, (value, error) in parameters.items()]
    left, middle = (max(len(row[i]) for row in rows) for i in (0, 1))
    table = [f"{a:{left}}  {b:{middle}}  {c:>12}  {d:>10}".rstrip() for a, b, c, d in rows]

    def origin(name: str) -> str:
        return "automatic" if name in result.automatic else "given"

    noise = ", ".join(
        f"{state} {'not measured' if np.isnan(level) else format(level, '.3g')}"
        for state, level in zip(states, result.noise_std, strict=True)
    )
    price = (
        "" if result.term_penalty is None else f"; a linear term had to save {result.term_penalty:.3g} of chi-square"
    )
    choice = f" (alpha {origin('alpha')}{price})" if price or not parameters else ""
    rates = f"{result.model_error:.3g}"
    if len(set(result.model_errors)) > 1:
        rates = ", ".join(f"({state})' {rate:.3g}" for state, rate in zip(states, result.model_errors, strict=True))
    checks = []
    if result.defect is not None:
        checks.append(("defect", f"{result.defect:.2g} noise levels from an independent integration"))
    bounds = [("bounds", "; ".join(f"{name} is at its bound" for name in result.active_bounds))]
    facts = [
        ("noise", f"{noise} ({origin('noise')})"),
        ("noise_model", _noise_model(states, result) + f" ({origin('noise_model')})" * bool(result.noise_parameters)),
        *_measurements(result),
        ("terms", f"{np.count_nonzero(coef)} of {coef.size}{choice}"),
        *bounds[: len(result.active_bounds)],
        (
            "oversample",
            f"{result.oversample} ({origin('oversample')}), with a stencil of {result.stencil} points",
        ),
        ("model_error", f"{rates} ({origin('model_error')})"),
        *checks,
        ("kkt_solver", f"{result.kkt_solver} ({origin('kkt_solver')})"),
        (
            "converged",
            f"{'yes' if result.converged else 'NO'}, after {result.n_iter} iterations: {result.message}",
        ),
        *[("doubt", doubt) for doubt in result.doubts],
    ]
    notes = [
        textwrap.fill(text, WIDTH, initial_indent=f"{name:13}", subsequent_indent=" " * 13) for name, text in facts
    ]
    caveat = "Standard errors are conditional on the chosen terms."
    if result.variance_inflation > 1:
        caveat += f"\nThey were widened {np.sqrt(result.variance_inflation):.2g} times to match the residuals."
    return "\n".join([*table, "", *notes, "", caveat])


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
        else f"{name} is taken as exact" + ", and held between samples" * (name in result.held_inputs)
        for name, level in result.input_noise.items()
    )
    delays = "; ".join(
        f"{name} is measured {abs(delay):.3g} {'late' if delay > 0 else 'early'}"
        for name, delay in result.delays.items()
    )
    return [(name, text) for name, text in (("inputs", inputs), ("delays", delays)) if text]
