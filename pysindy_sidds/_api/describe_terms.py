"""Put the probabilities of terms into words, for the summary and the plot of the coefficients."""

from __future__ import annotations

import numpy as np

from .._arrays import Floats
from .._result import Rival, name_coefficient

# This many of the terms that were left out are shown.
MOST_LEFT_OUT = 3


def format_probability(probability: float) -> str:
    """Write a probability to two decimals, and as 0 or 1 only if it is within a millionth of it."""
    if np.isnan(probability):
        return ""
    if min(probability, 1 - probability) < 1e-6:
        return f"{probability:.0f}"
    if probability < 0.005:
        return "<0.01"
    return ">0.99" if probability >= 0.995 else f"{probability:.2f}"


def list_left_out(coef: Floats, inclusion: Floats, least: float = 0.0) -> list[tuple[int, int]]:
    """List the likeliest candidates that the model lacks, as (equation, term), above `least`.

    A term that is certain was written, and is only held at zero by a bound.
    """
    chances = np.where((coef == 0) & (inclusion < 1), inclusion, 0.0)
    order = np.argsort(-chances, axis=None, kind="stable")[:MOST_LEFT_OUT]
    places = [divmod(int(index), coef.shape[1]) for index in order]
    return [place for place in places if chances[place] > least]


def describe_rival(rival: Rival, coef: Floats, states: list[str], terms: list[str]) -> str:
    """Say how probable a `rival` is, and how it differs from the model that has `coef`."""
    lacks, adds = [], []
    for state, row in zip(states, coef, strict=True):
        own = [terms[k] for k in np.flatnonzero(row)]
        theirs = rival.terms[state]
        lacks += [name_coefficient(state, term) for term in own if term not in theirs]
        adds += [name_coefficient(state, term) for term in theirs if term not in own]
    changes = [
        f"{word} {', '.join(names)}"
        for word, names in (("without", lacks), ("with", adds))
        if names
    ]
    return f"{format_probability(rival.probability)}: {'; '.join(changes)}"
