"""Help with a name that was mistyped."""

from collections.abc import Iterable
from difflib import get_close_matches


def suggest_name(name: str, names: Iterable[str]) -> str:
    """A question that offers the nearest of the `names`, if any is near."""
    folded = {other.lower(): other for other in names}
    close = get_close_matches(name.lower(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""
