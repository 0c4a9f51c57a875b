"""The largest jobs: many states, the published algorithm and a long simulation."""

import time
import warnings
from pathlib import Path

import numpy as np
import pysindy as ps

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds.systems import LORENZ, add_noise

from .acceptance import PUBLISHED
from .baselines import weak_library, weak_supports
from .report import in_new_process, lorenz_fit_seconds, table, timed
from .scaling import lorenz96

DATA = Path(__file__).parents[2] / "shared" / "data"


def default_fit(y: np.ndarray, step: float) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    coef = SIDDS().fit(y, step).coef_
    return time.perf_counter() - began, coef


def many_states(states: int) -> list[object]:
    system, unit = lorenz96(states), lorenz_fit_seconds()
    (t, x), true = system.trajectory(), system.coef()
    y = add_noise(x, 0.35, 0)
    (seconds, coef), peak = in_new_process(default_fit, y, system.step)
    wrong = (weak_supports(system, t, y) != (true != 0)).sum(axis=(1, 2))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparsity parameter")
        (weak,) = timed(
            lambda: ps.SINDy(ps.STLSQ(0.5, alpha=1e-8), weak_library(system, t)).fit(y, t),
            repeats=1,
        )
    ours = f"{seconds / unit:.0f}", f"{peak:.2f}", np.sum((coef != 0) != (true != 0))
    return [states, f"{true.size:,}", *ours, f"{weak / unit:.0f}", wrong.min()]


def silverbox_model(t: np.ndarray, u: np.ndarray, y: np.ndarray) -> SIDDS:
    """A cubic library, with a velocity that was not measured."""
    model = SIDDS(
        SIDDSOptimizer(support={"y": ["v"]}, fixed={"y": {"v": 1.0}}), ps.PolynomialLibrary(3)
    )
    return model.fit(np.column_stack([y, np.nan * y]), t, u=u, feature_names=["y", "v", "u"])


def published() -> list[object]:
    t, x = LORENZ.trajectory()
    y, model = add_noise(x, 0.1, 0), SIDDS(SIDDSOptimizer(alpha=0.5, **PUBLISHED))
    fits = timed(lambda: model.fit(y, t), repeats=3)[0] / lorenz_fit_seconds()
    wrong = np.sum((model.coef_ != 0) != (LORENZ.coef() != 0))
    return ["The published settings, with MINRES, on Lorenz", f"{fits:.0f}", f"{wrong} wrong terms"]


def simulation() -> list[object]:
    train, test = (
        np.loadtxt(DATA / f"silverbox_{part}.csv", delimiter=",", skiprows=1)
        for part in ("train", "test")
    )
    model, (t, u, y), paths = silverbox_model(*train.T), test[:8000].T, []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Last time point")
        fits = (
            timed(lambda: paths.append(model.simulate([0, 0], t, u)), repeats=3)[0]
            / lorenz_fit_seconds()
        )
    error = np.sqrt(np.mean((paths[0][50:, 0] - y[50:-1]) ** 2))
    return [
        "`simulate` over 8,000 samples of the Silverbox",
        f"{fits:.0f}",
        f"{1e3 * error:.3f} mV RMS",
    ]


def run(draws: int) -> None:
    print(f"One Lorenz fit is {lorenz_fit_seconds():.3f} s.\n")
    header = [
        "states",
        "candidates",
        "Lorenz fits",
        "peak GiB",
        "wrong terms",
        "weak form, Lorenz fits",
        "wrong terms",
    ]
    table(header, [many_states(states) for states in (10, 20, 40)[: 1 + draws // 100]])
    table(
        ["job", "Lorenz fits", "result"], [published(), *([simulation()] if DATA.exists() else [])]
    )
