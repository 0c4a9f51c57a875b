"""How often 95% intervals hold the truth, with default settings and the noise estimated."""

import warnings
from functools import partial

import numpy as np

from pysindy_sidds import SIDDS
from pysindy_sidds.systems import DUFFING, LORENZ, VAN_DER_POL, System, monte_carlo

from .report import table


def trial(system: System, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For each true term, whether its interval covers it. A dropped term does not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model, true = SIDDS(feature_library=system.library()).fit(y, t), system.coef()
    return (np.abs(model.coefficients() - true) <= 1.96 * model.coef_std_)[true != 0]


def run(draws: int) -> None:
    rows = []
    for system, sigma in ((DUFFING, 0.1), (VAN_DER_POL, 0.5), (LORENZ, 0.5)):
        t, x = system.trajectory()
        covered = np.mean(
            monte_carlo(
                partial(trial, system, t), x, sigma, 2 * draws, label=system.name, n_jobs=-1
            ),
            0,
        )
        rows.append(
            [
                system.name,
                sigma,
                2 * draws,
                *(f"{f(covered):.1%}" for f in (np.mean, np.min, np.max)),
            ]
        )
    table(["system", "σ", "draws", "coverage", "lowest term", "highest term"], rows)
