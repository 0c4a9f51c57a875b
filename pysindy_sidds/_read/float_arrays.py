"""Turn what users pass into float arrays, with errors that point at the entry at fault.

The other readers in this folder are built from these functions.
"""

from typing import Any

import numpy as np

from .._arrays import Floats

# NumPy's codes for the kinds of dtype that hold real numbers: bool, signed, unsigned and float.
REAL_KINDS = "biuf"


def as_floats(value: Any, where: str) -> Floats:
    """Return a float64 copy of `value`, with NaN for masked entries, None and pandas' NA."""
    if hasattr(value, "isna") and np.asarray(value).dtype == object:
        value = np.where(np.asarray(value.isna()), np.nan, np.asarray(value))
    try:
        array = np.asarray(value)
    except ValueError:
        lengths = [np.size(row) for row in value]
        row = next((i for i, length in enumerate(lengths) if length != lengths[0]), 0)
        raise ValueError(
            f"{where} is ragged: row {row} has {lengths[row]} values and row 0 has {lengths[0]}."
        ) from None
    if np.ma.isMaskedArray(value) and (array.dtype.kind in REAL_KINDS or array.dtype == object):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    if array.dtype.kind not in REAL_KINDS and array.size:
        _require_real(np.atleast_1d(array), where)
    return np.array(array, dtype=float, order="C")


def require(good: np.ndarray, values: Floats, where: str, remedy: str) -> None:
    """Raise a ValueError that names the first of the `values` that is not `good`, if any."""
    if not np.all(good):
        index = tuple(np.argwhere(~np.atleast_1d(good))[0])
        raise ValueError(
            f"{where} holds {np.atleast_1d(values)[index]} at {_describe_place(index)}. {remedy}"
        )


def read_list_of_runs(name: str, value: Any, runs: int) -> list[Any]:
    """Return the argument called `name` as a list, which must have one entry for each run."""
    if not isinstance(value, list | tuple):
        got = f"one {type(value).__name__}"
    elif len(value) != runs:
        got = f"{len(value)} of them"
    else:
        return list(value)
    raise ValueError(
        f"x has {runs} trajectories, so {name} must be a list with one entry for each; got {got}."
    )


def is_nested(value: Any) -> bool:
    """Tell whether `value` is a list or tuple of sequences, judging by its first and last item."""
    if not isinstance(value, list | tuple):
        return False
    return any(np.ndim(item) > 0 for item in (*value[:1], *value[-1:]))


def _require_real(entries: np.ndarray, where: str) -> None:
    """Raise a TypeError that names an entry which is not a real number, if there is one."""
    at_fault = _find_entries_at_fault(entries)
    if not at_fault.any():
        return
    index = tuple(np.argwhere(at_fault)[0])
    remedy = "Convert it to floats"
    if np.iscomplexobj(entries[index]):
        kind = "complex"
        remedy = "Split it into real and imaginary parts"
    elif isinstance(entries[index], str | bytes):
        kind = "text"
    else:
        kind = "the object"
    raise TypeError(
        f"{where} must be real and numeric, but {_describe_place(index)} holds {kind} "
        f"{entries.astype(object)[index]!r}. {remedy}, with NaN for a missing value."
    )


def _find_entries_at_fault(entries: np.ndarray) -> np.ndarray:
    """Mark the entries that are most to blame for an array not being real.

    One complex number makes a whole array complex, and one word makes it text. So the entries
    with an imaginary part, or the words among the numerals, are blamed if there are any.
    """
    kind = entries.dtype.kind
    if kind in "mM":  # Dates and spans of time, which can pass for integers one by one.
        return np.ones(entries.shape, dtype=bool)
    if kind == "c" and (entries.imag != 0).any():
        return np.asarray(entries.imag != 0)
    if kind in "US":
        is_word = ~np.vectorize(_is_numeral, otypes=[bool])(entries)
        if is_word.any():
            return np.asarray(is_word)
    return np.asarray(~np.vectorize(_is_real_or_none, otypes=[bool])(entries.astype(object)))


def _is_real_or_none(value: Any) -> bool:
    """Tell whether an entry is a real number, or None for a missing one."""
    if value is None:
        return True
    return hasattr(value, "__float__") and not isinstance(value, str | bytes | complex)


def _is_numeral(text: str) -> bool:
    """Tell whether `text` spells a number."""
    try:
        float(text)
    except ValueError:
        return False
    return True


def _describe_place(index: tuple[int, ...]) -> str:
    """Put an index into words, such as "row 3, column 1"."""
    return ", ".join(f"{axis} {i}" for axis, i in zip(("row", "column"), index, strict=False))
