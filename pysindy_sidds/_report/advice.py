"""Word the remedies of a warning, and leave out those that the user has already tried.

Advice that was followed before it was given teaches a user that the warnings do not know the fit.
"""

from __future__ import annotations

from .._estimate.settings import Settings

# A remedy is a clause in the imperative, or a pair of a setting's name and a clause that uses it.
Remedy = str | tuple[str, str]


def advise(settings: Settings, *remedies: Remedy) -> str:
    """Join the `remedies` into a sentence, without those whose setting the user has given."""
    pairs = [("", remedy) if isinstance(remedy, str) else remedy for remedy in remedies]
    *others, last = [clause for setting, clause in pairs if setting not in settings.given]
    sentence = f"{', '.join(others)}, or {last}." if others else f"{last}."
    return sentence[0].upper() + sentence[1:]


def advise_narrowing(settings: Settings) -> str:
    """Say how to help a solver that has lost its way."""
    if settings.parameters:
        return "Try other guesses for the parameters, or narrower bounds."
    if not has_library(settings):
        return "Check the equations, and the values that were given."
    return advise(
        settings,
        "use a smaller library",
        ("support", "narrow it with support"),
        ("initial_guess", "give an initial_guess"),
    )


def has_library(settings: Settings) -> bool:
    """Tell whether any coefficient was left open, as none is in a model that was typed whole."""
    return settings.knowledge.candidates > 0
