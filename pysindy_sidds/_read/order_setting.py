"""Read `order`, and name the states of the chain that it asks for.

The setting becomes a range of chains. A number or a dict allows only one, and "auto" leaves the
choice to `_api/choose_order.py`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._library.equation_library import EquationLibrary
from .._library.text_library_base import list_text_libraries
from .._suggest_name import suggest_name
from .chain import Chain, drop_rate_names, name_rate
from .data import Data
from .plain_settings import read_integer

# "auto" tries no higher order. A fourth derivative is about all that noisy samples can show.
HIGHEST_AUTOMATIC_ORDER = 4
# These settings may be dicts that name states, and terms in them.
SETTINGS_BY_NAME = (
    "support", "fixed", "bounds", "initial_guess", "initial_state", "noise", "model_error"
)  # fmt: skip
# These may instead be laid out like `coef_`, whose shape depends on the order.
SETTINGS_LIKE_COEF = ("support", "fixed", "initial_guess", "constraints")


@dataclass(frozen=True)
class Orders:
    """These are the orders that a fit may have.

    Attributes
    ----------
    lowest, highest : the ends of the range for each column of x. They are the same unless the order
        `is_automatic`.
    names : those of the columns of x, and then of the inputs.
    own_rate_names : what `feature_names` calls the rates, if it has other names than y_t and so on.
    """

    lowest: Chain
    highest: Chain
    is_automatic: bool
    names: list[str]
    own_rate_names: list[str]

    def list_names(self, chain: Chain) -> list[str]:
        """Return a distinct name for each state of the `chain`, and then for each input."""
        names = chain.add_rate_names(self.names)
        if self.own_rate_names:
            names[len(chain.orders) : len(chain.states)] = self.own_rate_names
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(
                f"order adds a rate that is named {repeated[0]!r}, but so is another column: the "
                f"states and inputs would be {names}. Rename that column, or if it is that rate, "
                "lower the order."
            )
        return names

    def clip(self, order: int) -> Chain:
        """Return the chain in which each column is as near that `order` as it may be."""
        return Chain(tuple(np.clip(order, self.lowest.orders, self.highest.orders).tolist()))

    def allows(self, chain: Chain) -> bool:
        """Tell whether each order of the `chain` is within its range."""
        ranges = zip(self.lowest.orders, chain.orders, self.highest.orders, strict=True)
        return all(low <= order <= high for low, order, high in ranges)


def read_orders(params: Mapping[str, Any], data: Data, feature_names: Any, library: Any) -> Orders:
    """Check the `order` among the optimizer's `params`, against the data and the user's library.

    A number and "auto" apply to the columns that were measured. One that is all NaN stays at 1.
    """
    setting = params["order"]
    is_measured = ~np.isnan(np.concatenate(data.x)).all(axis=0)
    is_automatic = isinstance(setting, str) and setting == "auto"
    if hasattr(setting, "items"):
        states = _name_columns_of_x(data, feature_names)
        highest = _read_order_by_state(dict(setting.items()), states)
    elif isinstance(setting, list | tuple | np.ndarray):
        raise TypeError(
            "order must be one integer, 'auto', or a dict by state, like {'x0': 2}; "
            f"got {setting!r}."
        )
    else:
        order = read_integer("order", setting, 1, automatic="auto") or HIGHEST_AUTOMATIC_ORDER
        highest = Chain(tuple(np.where(is_measured, order, 1).tolist()))
    if highest.n_rates and isinstance(library, EquationLibrary):
        raise ValueError(
            f"order={setting!r} adds states, but typed equations already list all of theirs. Leave "
            "order at 1, and type the rate as a state, as in {'y': 'v', 'v': '-k*y + ...'}."
        )
    if not is_automatic:
        return Orders(highest, highest, False, *_split_names(data, feature_names, highest))

    _refuse_settings_like_coef(params)
    n_columns = len(is_measured) + data.u[0].shape[1]
    if np.ndim(feature_names) == 1 and len(feature_names) > n_columns:
        # They may be those of a fitted model, with the rates that it had.
        feature_names = drop_rate_names([str(name) for name in feature_names])
    names = data.list_names(feature_names)
    lowest = _find_lowest_orders(params, library, names, len(is_measured))
    highest = Chain(tuple(map(max, lowest.orders, highest.orders)))
    return Orders(lowest, highest, True, names, [])


def _name_columns_of_x(data: Data, feature_names: Any) -> list[str]:
    """Name the columns of x before the order is known. They come first in `feature_names`."""
    width = data.x[0].shape[1]
    if np.ndim(feature_names) == 1:
        feature_names = list(feature_names)[:width]
    return data.list_names(feature_names)[:width]


def _read_order_by_state(setting: Mapping[Any, Any], states: list[str]) -> Chain:
    """Read a dict of orders. A state that it leaves out has order 1."""
    for state in setting:
        if state not in states:
            raise ValueError(
                f"order names the unknown state {state!r}.{suggest_name(str(state), states)} The "
                f"columns of x are {states}. Pass feature_names to fit to name them."
            )
    orders = (read_integer(f"order[{state!r}]", setting.get(state, 1), 1) for state in states)
    return Chain(tuple(orders))


def _split_names(data: Data, given: Any, chain: Chain) -> tuple[list[str], list[str]]:
    """Return the names of the data's columns, and any that the user has `given` to the rates.

    The given names may also be those of all the states of the `chain`, as a fitted model has them.
    If their number suits the data's own columns too, and none is a rate's, they are for those.
    """
    if np.ndim(given) != 1 or not chain.n_rates:
        return data.list_names(given), []
    given = [str(name) for name in given]
    width = len(chain.orders)
    n_states = len(chain.states)
    n_inputs = data.u[0].shape[1]
    has_every_state = len(given) in (n_states, n_states + n_inputs)
    if has_every_state and len(given) == width + n_inputs:
        has_every_state = len(drop_rate_names(given)) == width
    if not has_every_state:
        return data.list_names(given), []
    return data.list_names(given[:width] + given[n_states:]), given[width:n_states]


def _refuse_settings_like_coef(params: Mapping[str, Any]) -> None:
    """Raise if a setting suits only one order, because it is laid out like `coef_`."""
    for name in SETTINGS_LIKE_COEF:
        if params[name] is not None and not isinstance(params[name], Mapping):
            remedy = "" if name == "constraints" else f", or {name} as a dict by state and term"
            raise ValueError(
                f"{name} is laid out like coef_, whose shape is not known with order='auto'. "
                f"Give order as a number{remedy}."
            )


def _find_lowest_orders(
    params: Mapping[str, Any], library: Any, names: list[str], width: int
) -> Chain:
    """Find the shortest chain that has every rate which the settings or a formula mention.

    The first `width` of the `names` are those of the columns of x.
    """
    texts = [text for name in SETTINGS_BY_NAME for text in _list_texts(params[name])]
    texts += [str(each) for member in list_text_libraries(library) for each in member.formulas()]
    orders = []
    for state in names[:width]:
        pattern = rf"(?<!\w){re.escape(state)}_(t+)(?!\w)"
        derivatives = [len(letters) for letters in re.findall(pattern, " ".join(texts))]
        # A column of the data that has such a name is no rate of the chain.
        unmeasured = [each for each in derivatives if name_rate(state, each) not in names]
        orders.append(1 + max(unmeasured, default=0))
    return Chain(tuple(orders))


def _list_texts(setting: Any) -> Iterator[str]:
    """Yield every key and name in a `setting`, at any depth of dicts and lists."""
    if isinstance(setting, str):
        yield setting
    elif isinstance(setting, Mapping):
        yield from _list_texts(list(setting.items()))
    elif isinstance(setting, list | tuple | set):
        for item in setting:
            yield from _list_texts(item)
