"""How often the terms are exactly right, beside PySINDy's methods on the same draws."""

import warnings
from functools import partial

import numpy as np

from pysindy_sidds import SIDDS
from pysindy_sidds.systems import DUFFING, LORENZ, VAN_DER_POL, System, monte_carlo

from .baselines import supports_by_setting
from .report import table


def trial(system: System, t: np.ndarray, y: np.ndarray) -> tuple[bool, bool, np.ndarray]:
    """Tell whether SIDDS is exact, whether it warned, and which baseline settings are exact."""
    true = system.coef() != 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = SIDDS(feature_library=system.library()).fit(y, t)
    others = (supports_by_setting(system, t, y) == true).all(axis=(2, 3))
    return np.array_equal(model.optimizer.ind_, true), bool(model.result_.doubts), others


def run(draws: int) -> None:
    cases = []
    for samples, share in ((1000, 0.01), (1000, 0.3), (1000, 0.4), (400, 0.2)):
        t, x = LORENZ.trajectory(samples, start=(-8, 8, 27))
        cases.append((f"Lorenz, {samples:,} samples, {share:.0%}", LORENZ, t, x, share * x.std()))
    cases += [
        (f"{s.name}, σ = {sigma}", s, *s.trajectory(), sigma)
        for s, sigma in ((DUFFING, 0.3), (VAN_DER_POL, 1))
    ]
    rows = []
    for name, system, t, x, sigma in cases:
        results = monte_carlo(partial(trial, system, t), x, sigma, draws, label=name, n_jobs=-1)
        exact, warned, others = (np.array(column) for column in zip(*results, strict=True))
        rates = [f"{rate:.1%}" for rate in (exact.mean(), *others.mean(axis=0).max(axis=1))]
        rows.append([name, *rates, f"{np.sum(~exact & warned)} of {np.sum(~exact)}"])
    table(["case", "SIDDS", "STLSQ, smoothed", "weak form", "misses that warned"], rows)
