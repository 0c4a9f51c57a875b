"""Fit records of 20 samples at 5% noise, beside SciPy's shooting.

They come from the textbook systems that are not chaotic.
"""

import warnings
from functools import partial

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares
from scipy.signal import find_peaks

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds.systems import System, monte_carlo

from .report import table
from .textbook import REGULAR

SAMPLES = 20
NOISE_SHARE = 0.05
CYCLES = 2


def sample_times(system: System, whole: bool) -> np.ndarray:
    """Return even times over the system's usual record, or over a part of it.

    The part reaches only as far as `CYCLES` cycles of the fastest state.
    """
    t, x = system.trajectory()
    peaks = max(len(find_peaks(column, prominence=0.1 * column.std())[0]) for column in x.T)
    return np.linspace(0, t[-1] * (1 if whole else CYCLES / max(peaks, CYCLES)), SAMPLES)


def path(system: System, coef: np.ndarray, start: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Integrate the equations `coef` accurately. A blow-up gives a path far from everything."""
    used = coef.any(axis=0)
    coef, powers = coef[:, used], system.library().fit(start[None]).powers_[used]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x, report = odeint(
            lambda x, _: coef @ (x**powers).prod(axis=1),
            start,
            t,
            rtol=1e-9,
            atol=1e-12,
            mxstep=5000,
            full_output=True,
        )
    return (
        x
        if report["message"] == "Integration successful." and np.isfinite(x).all()
        else np.full_like(x, 1e4)
    )


def shooting(system: System, t: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> float:
    """Minimize χ² over the true terms' coefficients and the start, from their true values."""
    true, d = system.coef(), y.shape[1]

    def residual(unknowns: np.ndarray) -> np.ndarray:
        coef = np.zeros_like(true)
        coef[true != 0] = unknowns[d:] * true[true != 0]
        return (
            (path(system, coef, system.start + (unknowns[:d] - 1) * sigma, t) - y) / sigma
        ).ravel()

    first = np.ones(d + np.count_nonzero(true))
    return (
        2
        * least_squares(residual, first, x_scale="jac", diff_step=1e-5, ftol=1e-4, max_nfev=40).cost
    )


def fit(
    system: System, t: np.ndarray, y: np.ndarray, **settings: object
) -> tuple[SIDDS, np.ndarray, bool]:
    """The model, its own path, and whether it warned."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = SIDDS(SIDDSOptimizer(**settings), system.library()).fit(y, t)
        own = path(system, model.coefficients(), model.denoised_[0], t)
    return model, own, bool(model.result_.doubts) or not model.result_.converged


def trial(system: System, t: np.ndarray, x: np.ndarray, y: np.ndarray) -> list[bool]:
    sigma = NOISE_SHARE * x.std(axis=0)
    known, known_path, _ = fit(
        system, t, y, alpha=0, support=system.coef() != 0, noise=sigma, model_error=0
    )
    free, free_path, warned = fit(system, t, y)
    close = np.sqrt(np.mean(((free_path - x) / sigma) ** 2)) <= 1
    departs = [
        model.result_.model_error == 0
        and np.max(np.abs(own - model.denoised_) / model.noise_std_) >= 0.5
        for model, own in ((known, known_path), (free, free_path))
    ]
    as_good = np.sum(((known_path - y) / sigma) ** 2) <= shooting(system, t, y, sigma) + 4
    return [as_good, close, not close and not warned, any(departs)]


def run(draws: int) -> None:
    rows = []
    for whole in (False, True):
        results, missed = [], []
        for system in REGULAR:
            t = sample_times(system, whole)
            x = system.solve(t)
            sigma = NOISE_SHARE * x.std(axis=0)
            trials = monte_carlo(
                partial(trial, system, t, x), x, sigma, max(1, draws // 20), n_jobs=-1
            )
            results += trials
            if misses := sum(not close for _, close, *_ in trials):
                missed.append(f"{system.name} {misses}")
        *rates, departures = np.transpose(results)
        span = "the whole record" if whole else f"at most {CYCLES} cycles"
        rows.append(
            [
                span,
                len(results),
                *(f"{rate.mean():.1%}" for rate in rates),
                departures.sum(),
                ", ".join(missed),
            ]
        )
    header = [
        "as good as shooting",
        "near the true path",
        "silent misses",
        "departures from own path",
    ]
    table(["span", "records", *header, "misses"], rows)
