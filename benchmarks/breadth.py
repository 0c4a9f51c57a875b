"""Exact recovery on the textbook systems, with the cause of each miss."""

import warnings
from collections import Counter
from functools import partial
from itertools import compress

import numpy as np
import pysindy as ps
from joblib import Parallel, delayed

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds._read.data import read_data
from pysindy_sidds._read.feature_library import read_library
from pysindy_sidds._select.prices import price_unknowns
from pysindy_sidds.systems import System, monte_carlo

from .baselines import THRESHOLDS, simulated
from .report import table
from .textbook import TEXTBOOK

NOISE_SHARES = (0.01, 0.05)


def trial(system: System, t: np.ndarray, y: np.ndarray) -> str:
    """Fit one system, and say what is to blame for a miss.

    It is the search if the true terms score better than the chosen ones, and else the data.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = SIDDS(feature_library=system.library()).fit(y, t)
        if np.array_equal(model.optimizer.ind_, system.coef() != 0):
            return "exact"
        data = read_data(y, t)
        price = price_unknowns(
            read_library(system.library(), data, data.list_names()).basis,
            model.result_.term_penalty,
        )

        def score(coef: np.ndarray) -> float:
            settings = {
                "noise": model.noise_std_,
                "model_error": 0,
                "support": coef != 0,
                "initial_guess": coef,
            }
            refit = SIDDS(SIDDSOptimizer(alpha=0, **settings), system.library()).fit(y, t)
            return y.size * np.log(refit.result_.misfit) + price[coef.ravel() != 0].sum()

        return "search" if score(system.coef()) < score(model.coefficients()) else "data"


def on_simulated_data(system: System) -> tuple[bool, np.ndarray]:
    """Tell whether the exact terms are found in the output of default `solve_ivp`.

    The answer is for SIDDS, and for STLSQ at each threshold.
    """
    t, true = system.trajectory()[0], system.coef() != 0
    x = simulated(system, t)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        optimizers = [
            SIDDSOptimizer(),
            *(ps.STLSQ(threshold, alpha=1e-8) for threshold in THRESHOLDS),
        ]
        models = [ps.SINDy(optimizer, system.library()).fit(x, t) for optimizer in optimizers]
    ours, *theirs = (np.array_equal(model.coefficients() != 0, true) for model in models)
    return ours, np.array(theirs)


def run(draws: int) -> None:
    draws, rates, misses = max(1, draws // 10), [], []
    for share in NOISE_SHARES:
        total: Counter[str] = Counter()
        for system in TEXTBOOK:
            t, x = system.trajectory()
            counts = Counter(
                monte_carlo(partial(trial, system, t), x, share * x.std(axis=0), draws, n_jobs=-1)
            )
            total += counts
            if counts["exact"] < draws:
                misses.append([system.name, f"{share:.0%}", counts["data"], counts["search"]])
        rates.append(total["exact"] / total.total())
    ours, theirs = map(
        np.array, zip(*Parallel(-1)(map(delayed(on_simulated_data), TEXTBOOK)), strict=True)
    )
    rates += [ours.mean(), theirs.mean(axis=0).max(), theirs.any(axis=1).mean()]
    header = [f"{share:.0%} noise" for share in NOISE_SHARES]
    header += ["default `solve_ivp`", "the same by STLSQ, best threshold", "best for each system"]
    table(header, [[f"{rate:.1%}" for rate in rates]])
    table(["system", "noise", "limit of the data", "failure of the search"], misses)
    print(
        "Missed from `solve_ivp`:",
        ", ".join(system.name for system in compress(TEXTBOOK, ~ours)) or "none",
        "\n",
    )
