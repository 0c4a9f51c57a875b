"""Word the notes under the summary's table: the data, the choices that a fit made, and its doubts.

`summary.py` lays them out. A note on a setting is labelled with that setting's name, and says
whether the value was given or chosen from the data.
"""

import numpy as np

from .._arrays import Floats
from .._result import SIDDSResult
from .round_to_error import format_to_error

# A note is a label and a text.
Note = tuple[str, str]

# R² is written down to the second digit of 1 - R², which is what is left unexplained. That is
# first clipped to this range, so that R² has from two to six decimals.
UNEXPLAINED_RANGE = (1e-5, 0.1)


def list_notes(
    states: list[str], coef: Floats, has_parameters: bool, result: SIDDSResult
) -> list[Note]:
    """List the notes in the order in which they are shown, and leave out the empty ones."""
    oversample = f"{result.oversample} ({_describe_origin('oversample', result)})"
    converged = "yes" if result.converged else "NO"
    notes = [
        *_list_data_notes(states, result),
        ("order", _describe_order(result)),
        ("noise", _describe_noise_levels(states, result)),
        ("noise_model", _describe_noise_model(states, result)),
        ("inputs", _describe_inputs(result)),
        ("delays", _describe_delays(result)),
        ("terms", _describe_terms(coef, has_parameters, result)),
        ("bounds", "; ".join(f"{name} is at its bound" for name in result.active_bounds)),
        ("oversample", f"{oversample}, with a stencil of {result.stencil} points"),
        ("model_error", _describe_model_error(states, result)),
        ("defect", _describe_defect(result)),
        ("simulation", _describe_simulation_error(result)),
        ("score", "" if result.score is None else f"{result.score:.1f}; lower is better"),
        ("kkt_solver", f"{result.kkt_solver} ({_describe_origin('kkt_solver', result)})"),
        ("converged", f"{converged}, after {result.n_iter} iterations: {result.message}"),
        *[("doubt", doubt) for doubt in result.doubts],
    ]
    return [(label, text) for label, text in notes if text]


def _list_data_notes(states: list[str], result: SIDDSResult) -> list[Note]:
    """List the notes on what was fitted, and how well. Release 0.1 did not store that."""
    if result.n_values is None:
        return [("time unit", "that of t, or seconds if t held dates")]
    unit = "that of t"
    if result.time_unit:
        unit = "seconds, from the dates; a rate per day is 86400 times as large"
    scores = ", ".join(
        f"{state} {_format_r_squared(score)}"
        for state, score in zip(states, result.r_squared, strict=True)
    )
    if result.model_error:
        scores += ". With a model error that flatters the equations: see trajectory_score"
    return [
        ("data", f"{result.n_values} measured values"),
        ("time unit", unit),
        ("R-squared", scores),
    ]


def _format_r_squared(score: float) -> str:
    """Write one state's R², with enough digits to show what is left unexplained."""
    if np.isnan(score):
        return "not measured"
    return format_to_error(score, float(np.clip(1 - score, *UNEXPLAINED_RANGE)))


def _describe_origin(setting: str, result: SIDDSResult) -> str:
    """Say whether the value of a `setting` was chosen from the data or given by the user."""
    return "automatic" if setting in result.automatic else "given"


def _describe_order(result: SIDDSResult) -> str:
    """Give the order of each measured state, unless all were left at the default."""
    if max(result.order.values(), default=1) == 1 and "order" not in result.automatic:
        return ""
    orders = ", ".join(f"{state} {order}" for state, order in result.order.items())
    return f"{orders} ({_describe_origin('order', result)})"


def _describe_noise_levels(states: list[str], result: SIDDSResult) -> str:
    """Give the standard deviation of the noise in each state."""
    levels = []
    for state, level in zip(states, result.noise_std, strict=True):
        text = "not measured" if np.isnan(level) else f"{level:.3g}"
        levels.append(f"{state} {text}")
    return f"{', '.join(levels)} ({_describe_origin('noise', result)})"


def _describe_noise_model(states: list[str], result: SIDDSResult) -> str:
    """Name the kind of noise, and give any parameters that it has for each measured state."""
    if not result.noise_parameters:
        return result.noise_model
    measured = np.flatnonzero(~np.isnan(result.noise_std))
    parts = [result.noise_model]
    for name, values in result.noise_parameters.items():
        by_state = ", ".join(f"{states[j]} {values[j]:.3g}" for j in measured)
        parts.append(f"{name}: {by_state}")
    return f"{'; '.join(parts)} ({_describe_origin('noise_model', result)})"


def _describe_inputs(result: SIDDSResult) -> str:
    """Say of each input whether it was smoothed, held or taken as it is, and how late it acts."""
    clauses = []
    for name, level in result.input_noise.items():
        if level:
            clauses.append(f"{name} is a noisy measurement, smoothed (noise {level:.3g})")
        elif name in result.held_inputs:
            clauses.append(f"{name} is taken as exact, and held between samples")
        else:
            clauses.append(f"{name} is taken as exact")
        if name in result.input_delays:
            clauses.append(f"{name} acts after a dead time of {result.input_delays[name]:.4g}")
    return "; ".join(clauses)


def _describe_delays(result: SIDDSResult) -> str:
    """Say which states were found to be measured late or early, and by how much."""
    return "; ".join(
        f"{name} is measured {abs(delay):.3g} {'late' if delay > 0 else 'early'}"
        for name, delay in result.delays.items()
    )


def _describe_terms(coef: Floats, has_parameters: bool, result: SIDDSResult) -> str:
    """Count the terms that were kept, and say how they were chosen."""
    count = f"{np.count_nonzero(coef)} of {coef.size}"
    alpha = f"alpha {_describe_origin('alpha', result)}"
    if result.term_penalty:
        price = f"a linear term had to save {result.term_penalty:.3g} of chi-square"
        return f"{count} ({alpha}; {price})"
    # A model with parameters may have had no terms to choose, and `alpha` then played no part.
    return count if has_parameters else f"{count} ({alpha})"


def _describe_model_error(states: list[str], result: SIDDSResult) -> str:
    """Give the model error, or that of each equation if they differ."""
    rates = f"{result.model_error:.3g}"
    if len(set(result.model_errors)) > 1:
        rates = ", ".join(
            f"({state})' {rate:.3g}"
            for state, rate in zip(states, result.model_errors, strict=True)
        )
    return f"{rates} ({_describe_origin('model_error', result)})"


def _describe_defect(result: SIDDSResult) -> str:
    """Say how far an independent integration gets from the denoised state, if that is known."""
    if result.defect is None:
        return ""
    return f"{result.defect:.2g} noise levels from an independent integration"


def _describe_simulation_error(result: SIDDSResult) -> str:
    """Say how far a free simulation is from the data, if that is known."""
    if result.simulation_error is None:
        return ""
    if result.simulation_error == np.inf:
        return "diverges"
    return f"misses the data by {result.simulation_error:.3g} of its spread (simulation_error)"
