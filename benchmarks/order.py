"""The order and the terms that `order="auto"` finds, from one channel and from every state."""

import time
import warnings
from functools import partial

import numpy as np

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds.systems import System, monte_carlo

from .one_channel import SYSTEMS, OneChannel
from .report import table
from .textbook import TEXTBOOK

NOISE_SHARE = 0.02


def fit_automatically(library, y: np.ndarray, t: np.ndarray, **arguments) -> SIDDS:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return SIDDS(SIDDSOptimizer(order="auto"), library).fit(y, t, **arguments)


def fit_one_channel(system: OneChannel, y: np.ndarray) -> tuple[bool, bool, float]:
    """Tell whether the order is found, and the exact terms too, and how many seconds that takes."""
    t, _, u = system.trajectory
    began = time.process_time()
    names = ["y"] if u is None else ["y", "u"]
    model = fit_automatically(system.library, y, t, u=u, feature_names=names)
    seconds = time.process_time() - began
    terms = np.array(model.get_feature_names())
    found = [set(terms[row != 0]) for row in model.coef_]
    has_terms = found == [set(equation) for equation in system.equations]
    return model.result_.order == {"y": system.order}, has_terms, seconds


def stays_at_first_order(system: System, t: np.ndarray, y: np.ndarray) -> bool:
    """Tell whether no state gains a rate, when all of them are measured."""
    return max(fit_automatically(system.library(), y, t).result_.order.values()) == 1


def run(draws: int) -> None:
    draws = max(1, draws // 40)
    rows = []
    results = []
    for system in SYSTEMS:
        y = system.trajectory[1][:, None]
        trial = partial(fit_one_channel, system)
        found = np.array(monte_carlo(trial, y, NOISE_SHARE * y.std(), draws, n_jobs=-1))
        results.append(found)
        counts = [f"{count:.0f} of {draws}" for count in found[:, :2].sum(axis=0)]
        rows.append([system.name, system.order, *counts, f"{np.median(found[:, 2]):.1f}"])
    found = np.concatenate(results)
    shares = [f"{share:.1%}" for share in found[:, :2].mean(axis=0)]
    rows.append(["all", "", *shares, f"{np.median(found[:, 2]):.1f}"])
    table(["one channel of", "order", "order found", "and the exact terms", "seconds"], rows)

    stayed = {}
    for textbook in TEXTBOOK:
        t, x = textbook.trajectory()
        trial = partial(stays_at_first_order, textbook, t)
        stayed[textbook.name] = monte_carlo(trial, x, NOISE_SHARE * x.std(axis=0), draws, n_jobs=-1)
    share = np.mean(list(stayed.values()))
    raised = ", ".join(name for name, each in stayed.items() if not all(each)) or "none"
    table(["every state measured: stays at order 1", "raised"], [[f"{share:.1%}", raised]])
