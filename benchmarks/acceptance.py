"""Compare Liu and Yuan's acceptance rule with plain decrease.

They are compared in the IRLS stages of the published settings.
"""

import warnings
from functools import partial
from unittest import mock

import numpy as np

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds._select import irls
from pysindy_sidds._solver.acceptance.plain_decrease import plain_decrease
from pysindy_sidds.systems import DUFFING, LORENZ, VAN_DER_POL, System, monte_carlo

from .report import table

PUBLISHED = {"noise": 1.0, "model_error": 0, "oversample": 1, "kkt_solver": "minres"}
# Each system's α, and a low and a high noise level. At the high one IRLS often misses a term.
CASES = ((DUFFING, 0.01, (0.01, 0.1)), (VAN_DER_POL, 1.0, (0.01, 1.0)), (LORENZ, 0.5, (0.1, 1.0)))


def trial(system: System, alpha: float, y: np.ndarray) -> list[list[float]]:
    """Fit one draw with each rule.

    Each gives whether the terms are exact, whether it converged, the coefficient error and the
    steps.
    """
    rows = []
    for rule in (irls.LiuYuan, lambda: plain_decrease):
        with mock.patch.object(irls, "LiuYuan", rule), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = SIDDS(SIDDSOptimizer(alpha=alpha, **PUBLISHED), system.library()).fit(
                y, system.step
            )
        exact, error = (
            np.array_equal(model.coef_ != 0, system.coef() != 0),
            np.linalg.norm(model.coef_ - system.coef()),
        )
        rows.append([exact, model.result_.converged, error, model.result_.n_iter])
    return rows


def run(draws: int) -> None:
    rows = []
    for system, alpha, levels in CASES:
        for sigma in levels:
            each, x = partial(trial, system, alpha), system.trajectory()[1]
            exact, converged, error, steps = np.transpose(
                monte_carlo(each, x, sigma, max(draws // 10, 1), n_jobs=-1)
            )
            columns = (
                (exact.mean(1), ".0%"),
                (converged.mean(1), ".0%"),
                (np.median(error, 1), ".4f"),
                (steps.mean(1), ".1f"),
            )
            rows.append(
                [system.name, sigma, *(f"{a:{form}} / {b:{form}}" for (a, b), form in columns)]
            )
    table(
        ["system", "σ", "exact, their rule / plain", "converged", "median error", "mean steps"],
        rows,
    )
