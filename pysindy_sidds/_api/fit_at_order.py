"""Fit the user's data at one order: widen the data, the library and the settings, and solve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._read.chain import Chain
from .._read.data import Data
from .._read.feature_library import Library
from .._read.order_setting import Orders
from .._read.widen_library import read_library_for_chain
from .._read.widen_settings import widen_settings
from .._report.outcome import Outcome
from .._solver.work_budget import WorkBudget
from .solve import solve


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit holds all that a model takes on, for the states of one `chain`.

    Attributes
    ----------
    data : the measurements, with a column for every state.
    feature_library : the PySINDy library for the model to keep.
    library : that library, as it was read.
    """

    chain: Chain
    data: Data
    feature_library: Any
    library: Library
    outcome: Outcome


@dataclass(frozen=True, eq=False)
class Request:
    """A request holds what the user gave to `fit`, which is the same at every order.

    `params` are the optimizer's settings, and `stencil` is as in `solve`.
    """

    params: Mapping[str, Any]
    data: Data
    feature_library: Any
    orders: Orders
    stencil: int

    def fit(self, chain: Chain, budget: WorkBudget | None = None) -> Fit:
        """Fit the states of the `chain`, within a `budget` of work if there is one."""
        is_automatic = self.orders.is_automatic
        names = self.orders.list_names(chain)
        data = chain.widen_data(self.data, names)
        feature_library, library = read_library_for_chain(
            self.feature_library, chain, data, names, is_automatic
        )
        params = widen_settings(self.params, chain, data, names)
        outcome = solve(params, data, library, self.stencil, budget)

        result = outcome.result
        # A column that was never measured has no order to report, unless the user gave it one.
        columns = zip(names, chain.orders, result.noise_std, strict=False)
        result = replace(
            result,
            order={name: order for name, order, noise in columns if order > 1 or ~np.isnan(noise)},
            automatic=result.automatic + ("order",) * is_automatic,
        )
        return Fit(chain, data, feature_library, library, replace(outcome, result=result))
