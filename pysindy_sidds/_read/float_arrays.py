"""Turn what users pass into float arrays, with errors that point at the entry at fault."""

from typing import Any

import numpy as np

from .._arrays import Floats


def as_floats(value: Any, where: str) -> Floats:
    """A float64 copy. Masked entries, None and pandas' NA become NaN."""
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
    if np.ma.isMaskedArray(value) and array.dtype.kind in "biufO":
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    if array.dtype.kind not in "biuf" and array.size:
        _require_real(np.atleast_1d(array), where)
    return np.array(array, dtype=float, order="C")


def _require_real(entries: np.ndarray, where: str) -> None:
    """Name the entry that is most to blame: one with an imaginary part, or a word among numerals."""
    bad = np.vectorize(_not_real, otypes=[bool])(entries.astype(object)) | (
        entries.dtype.kind in "mM"
    )
    if entries.dtype.kind in "cUS":
        worse = (
            entries.imag != 0
            if entries.dtype.kind == "c"
            else np.vectorize(_not_a_numeral, otypes=[bool])(entries)
        )
        bad = worse if worse.any() else bad
    if not bad.any():
        return
    index = tuple(np.argwhere(bad)[0])
    kind, remedy = (
        "text" if isinstance(entries[index], str | bytes) else "the object",
        "Convert it to floats",
    )
    if np.iscomplexobj(entries[index]):
        kind, remedy = "complex", "Split it into real and imaginary parts"
    raise TypeError(
        f"{where} must be real and numeric, but {_place(index)} holds {kind} {entries.astype(object)[index]!r}. "
        f"{remedy}, with NaN for a missing value."
    )


def require(good: np.ndarray, values: Floats, where: str, remedy: str) -> None:
    """Name the first entry that is not `good`."""
    if not np.all(good):
        index = tuple(np.argwhere(~np.atleast_1d(good))[0])
        raise ValueError(
            f"{where} holds {np.atleast_1d(values)[index]} at {_place(index)}. {remedy}"
        )


def per_run(name: str, value: Any, runs: int) -> list[Any]:
    if not isinstance(value, list | tuple) or len(value) != runs:
        seen = (
            f"{len(value)} of them"
            if isinstance(value, list | tuple)
            else f"one {type(value).__name__}"
        )
        raise ValueError(
            f"x has {runs} trajectories, so {name} must be a list with one entry for each; got {seen}."
        )
    return list(value)


def nested(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(
        np.ndim(item) > 0 for item in (*value[:1], *value[-1:])
    )


def _not_real(value: Any) -> bool:
    return value is not None and (
        isinstance(value, str | bytes | complex) or not hasattr(value, "__float__")
    )


def _not_a_numeral(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return True
    return False


def _place(index: tuple[int, ...]) -> str:
    return ", ".join(f"{axis} {i}" for axis, i in zip(("row", "column"), index, strict=False))
