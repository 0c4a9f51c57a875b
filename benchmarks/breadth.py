"""Exact recovery on the textbook systems, with the cause of each miss."""

import warnings
from collections import Counter
from functools import partial

import numpy as np

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds._front.data import read_data
from pysindy_sidds._front.library import read_library
from pysindy_sidds._terms.prices import prices
from pysindy_sidds.systems import System, monte_carlo

from .report import table
from .textbook import TEXTBOOK

NOISE_SHARES = (0.01, 0.05)


def trial(system: System, t: np.ndarray, y: np.ndarray) -> str:
    """A miss is the search's if the true terms score better than the chosen ones, and else the data's."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = SIDDS(feature_library=system.library()).fit(y, t)
        if np.array_equal(model.optimizer.ind_, system.coef() != 0):
            return "exact"
        data = read_data(y, t)
        price = prices(read_library(system.library(), data, data.names()).basis, model.result_.term_penalty)

        def score(coef: np.ndarray) -> float:
            settings = {"noise": model.noise_std_, "model_error": 0, "support": coef != 0, "initial_guess": coef}
            refit = SIDDS(SIDDSOptimizer(alpha=0, **settings), system.library()).fit(y, t)
            return y.size * np.log(refit.result_.misfit) + price[coef.ravel() != 0].sum()

        return "search" if score(system.coef()) < score(model.coefficients()) else "data"


def run(draws: int) -> None:
    draws, rows, misses = max(1, draws // 10), [], []
    for share in NOISE_SHARES:
        total: Counter[str] = Counter()
        for system in TEXTBOOK:
            t, x = system.trajectory()
            counts = Counter(monte_carlo(partial(trial, system, t), x, share * x.std(axis=0), draws, n_jobs=-1))
            total += counts
            if counts["exact"] < draws:
                misses.append([system.name, f"{share:.0%}", counts["data"], counts["search"]])
        rows.append([f"{share:.0%}", total.total(), f"{total['exact'] / total.total():.1%}"])
    table(["noise", "fits", "exact terms"], rows)
    table(["system", "noise", "limit of the data", "failure of the search"], misses)
