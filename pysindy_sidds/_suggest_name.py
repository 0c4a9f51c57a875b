"""Suggest the name that a user meant, for the error messages about a name that is not known."""

from collections.abc import Iterable
from difflib import get_close_matches

# A name is offered if difflib rates its likeness, from 0 to 1, at least this high. It is under
# difflib's default of 0.6, so that a name of two characters is found with one of them wrong.
LEAST_LIKENESS = 0.5


def suggest_name(name: str, names: Iterable[str]) -> str:
    """Return a question that offers the one of `names` nearest to `name`, or "" if none is near.

    Case is ignored. The question starts with a space, so that it can follow a sentence.
    """
    by_lower_case = {other.lower(): other for other in names}
    close = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=LEAST_LIKENESS)
    return f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
