"""Match what carries labels, such as a frame, a series or a dict, to a model's names.

Data and settings alike go through `Columns`, so that labelled values may come in any order. pandas
and xarray are recognised by their attributes, and are never imported.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._suggest_name import suggest_name
from .._warn import warn
from .float_arrays import as_floats

# The labels along one axis, or None if it has none.
Labels = list[Any] | None


def get_column_labels(value: Any) -> Labels:
    """Return the column labels of a frame or of xarray's array, or the name of a series."""
    dimensions = len(getattr(value, "shape", ()))
    if hasattr(value, "columns"):
        return _keep_if_named(value.columns)
    if _is_xarray(value) and dimensions == 2:
        return _keep_if_named(value[value.dims[1]].values.tolist())
    if dimensions == 1:
        return _keep_if_named([getattr(value, "name", None)])
    return None


def _is_xarray(value: Any) -> bool:
    """Tell whether `value` is xarray's array. SciPy's sparse arrays may have `coords` too."""
    return hasattr(value, "coords") and hasattr(value, "dims")


def get_row_labels(value: Any) -> Labels:
    """Return the keys of a dict, or the index of a series, a frame or xarray's array."""
    if isinstance(value, Mapping):
        return list(value)
    if _is_xarray(value) and value.dims:
        return _keep_if_named(value[value.dims[0]].values.tolist())
    if hasattr(value, "iloc"):
        return _keep_if_named(value.index)
    return None


def _keep_if_named(labels: Any) -> Labels:
    """Return the labels as a list if any of them is a name. Mere numbers are no labels."""
    if any(isinstance(label, str | tuple) and label for label in labels):
        return list(labels)
    return None


@dataclass(frozen=True)
class Columns:
    """These are a model's states, its inputs or its terms, in the order that it keeps them.

    Attributes
    ----------
    names : what the model calls them.
    labels : what the frame that it was fitted to called them, if there was one.
    strict : whether labels that it does not know are refused, rather than taken in order.
    n_rates : how many of the last states are rates that `order` added, which data may leave out.
    """

    names: list[str]
    labels: Labels = None
    strict: bool = False
    n_rates: int = 0

    def without_rates(self) -> Columns:
        """Return the columns that the fitted data had."""
        width = len(self.names) - self.n_rates
        return Columns(self.names[:width], self.labels and self.labels[:width], self.strict)

    def lacks_rates(self, width: int, labels: Labels) -> bool:
        """Tell whether that many columns, with those `labels`, are all the states but the rates."""
        rates = self.names[width:]
        return 0 < self.n_rates == len(rates) and not any(label in rates for label in labels or [])

    def arrange(self, values: Floats, labels: Labels, where: str) -> Floats:
        """Put the last axis of `values`, which has those `labels`, in the model's order.

        A column that is left out becomes NaN. Values without labels are returned as they are.
        """
        if labels is None:
            return values
        result = np.full((*values.shape[:-1], len(self.names)), np.nan)
        result[..., self._locate(labels, where)] = values
        return result

    def read_vector(self, value: Any, where: str) -> Floats:
        """Read a value for each name: a dict or a series by name, and anything else as it is."""
        values = as_floats(list(value.values()) if isinstance(value, Mapping) else value, where)
        if values.ndim != 1:
            return values
        return self.arrange(values, get_row_labels(value), where)

    def read_matrix(self, value: Any, rows: Columns, where: str) -> Floats:
        """Read a frame with these columns and those `rows` by name, and anything else as it is."""
        values = as_floats(value, where)
        if values.ndim != 2:
            return values
        values = self.arrange(values, get_column_labels(value), where)
        return rows.arrange(values.T, get_row_labels(value), where).T

    @property
    def _spellings(self) -> list[list[Any]]:
        """List the ways to name the columns: first the fitted frame's, and then the model's."""
        return [self.labels or self.names, self.names]

    def _locate(self, labels: list[Any], where: str) -> list[int]:
        """Return the model's column for each label: by name if possible, or else in order."""
        if self.lacks_rates(len(labels), labels):
            return self.without_rates()._locate(labels, where)
        in_order = list(range(len(labels)))
        for known in self._spellings:
            if labels == known:
                return in_order
            if all(known.count(label) == labels.count(label) == 1 for label in labels):
                return [known.index(label) for label in labels]
        self._check_taking_in_order(labels, where)
        return in_order

    def _check_taking_in_order(self, labels: list[Any], where: str) -> None:
        """Warn that `labels` which do not match are taken in order, or raise if that is unsafe.

        It is unsafe if their number is wrong, or if a known name stands in another's place.
        PySINDy's default names, such as x0 and u0, mean nothing, so they call for no warning.
        """
        known = self._spellings[0]
        is_moved = any(
            label in names and names.index(label) != i
            for names in self._spellings
            for i, label in enumerate(labels)
        )
        are_defaults = all(re.fullmatch(r"[xu]\d+", str(name)) for name in known)
        if self.strict or (is_moved and not are_defaults) or len(labels) != len(known):
            at_fault = (each for each in labels if each not in known or labels.count(each) > 1)
            label = next(at_fault, labels[0])
            hint = suggest_name(str(label), set(self.names) - set(labels))
            raise ValueError(
                f"{where} has the name {label!r}, which is repeated or is not one of {known}."
                f"{hint} Rename it, or leave it out."
            )
        if not are_defaults:
            warn(
                f"{where} has the names {labels}, which were taken in order for {known}. "
                "Rename them to be sure."
            )
