"""Match what carries labels, such as a frame, a series or a dict, to a model's names."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._names import suggest_name
from .._warn import warn
from .float_arrays import as_floats

Labels = list[Any] | None


def get_column_labels(value: Any) -> Labels:
    """Those of a frame or of xarray's array, or the name of a series. Mere numbers are no labels."""
    dimensions = len(getattr(value, "shape", ()))
    if hasattr(value, "columns"):
        return _if_named(value.columns)
    if hasattr(value, "coords") and dimensions == 2:
        return _if_named(value[value.dims[1]].values.tolist())
    return _if_named([getattr(value, "name", None)]) if dimensions == 1 else None


def get_row_labels(value: Any) -> Labels:
    """The keys of a dict, or the index of a series or a frame."""
    if isinstance(value, Mapping):
        return list(value)
    if hasattr(value, "coords") and value.dims:
        return _if_named(value[value.dims[0]].values.tolist())
    return _if_named(value.index) if hasattr(value, "iloc") else None


def _if_named(labels: Any) -> Labels:
    return (
        list(labels) if any(isinstance(label, str | tuple) and label for label in labels) else None
    )


@dataclass(frozen=True)
class Columns:
    """A model's states, its inputs or its terms.

    Attributes
    ----------
    names : what the model calls them.
    labels : what the frame that it was fitted to called them, if there was one.
    strict : whether labels that it does not know are refused, rather than taken in order.
    """

    names: list[str]
    labels: Labels = None
    strict: bool = False

    def arrange(self, values: Floats, labels: Labels, where: str) -> Floats:
        """`values` with the last axis, which has those `labels`, in the model's order. What is left out is NaN."""
        if labels is None:
            return values
        result = np.full((*values.shape[:-1], len(self.names)), np.nan)
        result[..., self._places(labels, where)] = values
        return result

    def vector(self, value: Any, where: str) -> Floats:
        """A value for each name: from a dict or a series by name, and from anything else as it is."""
        values = as_floats(list(value.values()) if isinstance(value, Mapping) else value, where)
        return self.arrange(values, get_row_labels(value), where) if values.ndim == 1 else values

    def matrix(self, value: Any, rows: Columns, where: str) -> Floats:
        """A frame with these columns and those `rows`, by name; anything else as it is."""
        values = as_floats(value, where)
        if values.ndim != 2:
            return values
        values = self.arrange(values, get_column_labels(value), where)
        return rows.arrange(values.T, get_row_labels(value), where).T

    def _places(self, labels: list[Any], where: str) -> list[int]:
        spellings, in_order = [self.labels or self.names, self.names], list(range(len(labels)))
        for known in spellings:
            if labels == known:
                return in_order
            if all(known.count(label) == labels.count(label) == 1 for label in labels):
                return [known.index(label) for label in labels]
        known = spellings[0]
        is_moved = any(
            label in names and names.index(label) != i
            for names in spellings
            for i, label in enumerate(labels)
        )
        are_defaults = all(
            re.fullmatch(r"[xu]\d+", str(name)) for name in known
        )  # PySINDy's mean nothing.
        if self.strict or (is_moved and not are_defaults) or len(labels) != len(known):
            label = next(
                (each for each in labels if each not in known or labels.count(each) > 1), labels[0]
            )
            raise ValueError(
                f"{where} has the name {label!r}, which is repeated or is not one of {known}."
                f"{suggest_name(str(label), set(self.names) - set(labels))} Rename it, or leave it out."
            )
        if not are_defaults:
            warn(
                f"{where} has the names {labels}, which were taken in order for {known}. Rename them to be sure."
            )
        return in_order
