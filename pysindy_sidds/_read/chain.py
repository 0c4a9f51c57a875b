"""Add to the data the rates of change that nobody measured, as `order` asks.

A state y of order 3 is written as a chain of first-order equations: y' = y_t, y_t' = y_tt, and
y_tt' is to be found. The rates are states like any other, whose columns of the data are all NaN.
So the solver knows nothing of `order`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .data import Data

# This matches the name of a rate, and captures its state's name and a t for each derivative.
RATE_PATTERN = re.compile(r"(.+)_(t+)")


def name_rate(state: str, derivative: int) -> str:
    """Name that `derivative` of a `state`: y, y_t, y_tt and so on."""
    return f"{state}_{'t' * derivative}" if derivative else state


def drop_rate_names(names: Sequence[str]) -> list[str]:
    """Return the `names` without those that name a rate of another."""
    matches = map(RATE_PATTERN.fullmatch, names)
    pairs = zip(names, matches, strict=True)
    return [name for name, match in pairs if not match or match[1] not in names]


@dataclass(frozen=True)
class Chain:
    """A chain lays out a model's states: the columns of x, all their first rates, and so on.

    Attributes
    ----------
    orders : the order of each column of x.
    """

    orders: tuple[int, ...]

    @property
    def states(self) -> list[tuple[int, int]]:
        """List each state as a column of x, and which derivative of that it is."""
        return [
            (column, derivative)
            for derivative in range(max(self.orders))
            for column, order in enumerate(self.orders)
            if derivative < order
        ]

    @property
    def n_rates(self) -> int:
        """Count the states that are not columns of x."""
        return sum(self.orders) - len(self.orders)

    @property
    def owners(self) -> list[int]:
        """List the column of x to which each state belongs."""
        return [column for column, _ in self.states]

    @property
    def links(self) -> list[tuple[int, int]]:
        """List the pairs of states (i, j) in which j is the rate of i."""
        states = self.states
        return [
            (states.index((column, derivative - 1)), j)
            for j, (column, derivative) in enumerate(states)
            if derivative
        ]

    def with_order(self, column: int, order: int) -> Chain:
        """Return the chain in which that `column` has another `order`."""
        return Chain((*self.orders[:column], order, *self.orders[column + 1 :]))

    def add_rate_names(self, names: Sequence[str]) -> list[str]:
        """Put the rates' names between those of the columns of x and any of the inputs."""
        states = [name_rate(names[column], derivative) for column, derivative in self.states]
        return [*states, *names[len(self.orders) :]]

    def add_rate_columns(self, values: Floats) -> Floats:
        """Add a column of NaN for each rate to `values`, which has the columns of x."""
        return np.hstack([values, np.full((len(values), self.n_rates), np.nan)])

    def widen_data(self, data: Data, names: list[str]) -> Data:
        """Return the `data` with a column for each state. `names` start with all the states'."""
        if not self.n_rates:
            return data
        labels = data.state_labels
        if labels:
            labels = [*labels, *names[len(labels) : len(self.states)]]
        return replace(data, x=list(map(self.add_rate_columns, data.x)), state_labels=labels)
