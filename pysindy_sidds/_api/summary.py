"""Write the text of `summary()`: a table of the coefficients, and then notes on the fit.

This module lays the text out, and `summary_notes.py` words the notes.
"""

import textwrap

import numpy as np
from scipy.special import ndtri

from .._arrays import Floats
from .._result import SIDDSResult, name_coefficient
from .describe_terms import describe_rival, format_probability, list_left_out
from .round_to_error import format_to_error
from .summary_notes import Note, list_notes

# A row of the table holds an equation, a term, a value, its standard error, its interval and its
# probability. It may stop short.
Row = tuple[str, ...]
# The two columns of names are aligned to the left, and those of numbers to the right.
ALIGNMENTS = "<<>>>>"
# This many rivals are listed.
MOST_RIVALS = 3
# The ends of the 95% interval are these quantiles of a normal distribution.
INTERVAL_QUANTILES = (0.025, 0.975)
# A note is wrapped at this many characters, so that a page of the docs shows it whole.
NOTE_WIDTH = 88
# A note's text starts after this many characters, which leave two spaces after the longest label.
LABEL_WIDTH = 13


def summarize(
    coef: Floats,
    std: Floats,
    inclusion: Floats,
    parameters: dict[str, tuple[float, float]],
    states: list[str],
    terms: list[str],
    result: SIDDSResult,
) -> str:
    """Write the summary of a fit.

    `coef`, its standard errors `std` and its probabilities `inclusion` are (states, terms).
    `parameters` has each parameter's value and standard error, by name.
    """
    rows = _list_coefficient_rows(coef, std, inclusion, states, terms, result.active_bounds)
    if parameters:
        rows += _list_parameter_rows(parameters, result.active_bounds)
    notes = _list_rival_notes(coef, inclusion, states, terms, result)
    notes += list_notes(states, coef, bool(parameters), result)
    lines = [*_align_columns(rows), "", *map(_wrap_note, notes), ""]
    lines.append("Standard errors are conditional on the chosen terms.")
    if result.variance_inflation > 1:
        widening = np.sqrt(result.variance_inflation)
        lines.append(f"They were widened {widening:.2g} times to match the residuals.")
    return "\n".join(lines)


def _list_coefficient_rows(
    coef: Floats,
    std: Floats,
    inclusion: Floats,
    states: list[str],
    terms: list[str],
    active_bounds: tuple[str, ...],
) -> list[Row]:
    """List a heading, and a row for each term that is kept. An equation is named in its first."""
    # Older releases stored no probabilities.
    last = "" if np.isnan(inclusion).any() else "probability"
    rows: list[Row] = [("equation", "term", "coefficient", "std. error", "95% interval", last)]
    for state, values, errors, chances in zip(states, coef, std, inclusion, strict=True):
        label = f"({state})'"
        if not values.any():
            rows.append((label, "none", "0"))
        for k in np.flatnonzero(values):
            is_at_bound = name_coefficient(state, terms[k]) in active_bounds
            cells = _format_estimate(values[k], errors[k], is_at_bound)
            rows.append((label, terms[k], *cells, format_probability(chances[k]) if last else ""))
            label = ""
    return rows


def _list_rival_notes(
    coef: Floats, inclusion: Floats, states: list[str], terms: list[str], result: SIDDSResult
) -> list[Note]:
    """List the likeliest terms that were left out, and the likeliest other sets of terms."""
    left_out = ", ".join(
        f"{name_coefficient(states[i], terms[k])} {format_probability(inclusion[i, k])}"
        for i, k in list_left_out(coef, inclusion)
    )
    notes = [("left out", left_out)] if left_out else []
    for rival in result.rivals[:MOST_RIVALS]:
        notes.append(("rival", describe_rival(rival, coef, states, terms)))
    return notes


def _list_parameter_rows(
    parameters: dict[str, tuple[float, float]], active_bounds: tuple[str, ...]
) -> list[Row]:
    """List a blank row, a heading, and a row for each parameter."""
    rows: list[Row] = [(), ("parameter", "", "value", "std. error", "95% interval")]
    for name, (value, error) in parameters.items():
        rows.append((name, "", *_format_estimate(value, error, name in active_bounds)))
    return rows


def _format_estimate(value: float, error: float, is_at_bound: bool) -> tuple[str, str, str]:
    """Write the cells of a value, its standard error and its interval, or why it has no error."""
    if 0 < error < np.inf and np.isfinite(value):
        low, high = (
            format_to_error(value + ndtri(quantile) * error, error)
            for quantile in INTERVAL_QUANTILES
        )
        return format_to_error(value, error), format_to_error(error, error), f"{low} to {high}"
    if error != 0:
        reason = "unknown"
    elif is_at_bound:
        reason = "at bound"
    else:
        reason = "fixed"
    return f"{value:.6g}", reason, ""


def _align_columns(rows: list[Row]) -> list[str]:
    """Write each row as a line, with every column as wide as its widest cell."""
    rows = [row + ("",) * (len(ALIGNMENTS) - len(row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = zip(row, ALIGNMENTS, widths, strict=True)
        line = "  ".join(f"{cell:{alignment}{width}}" for cell, alignment, width in cells)
        lines.append(line.rstrip())
    return lines


def _wrap_note(note: Note) -> str:
    """Write a note's label, with its text wrapped beside it."""
    label, text = note
    return textwrap.fill(
        text,
        NOTE_WIDTH,
        initial_indent=label.ljust(LABEL_WIDTH),
        subsequent_indent=" " * LABEL_WIDTH,
    )
