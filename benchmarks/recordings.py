"""Forecasts of recordings that lack states, beside the best ARX model and the best STLSQ."""

import time
import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
import pysindy as ps
from threadpoolctl import threadpool_limits

from pysindy_sidds import SIDDS, SIDDSOptimizer

from .large import DATA
from .report import lorenz_fit_seconds, table

# The baselines try all of these, and are credited with whichever does best on the test file.
ARX_LAGS = range(1, 7)
THRESHOLDS = np.geomspace(1e-5, 1e2, 15)
# A baseline's simulation has diverged at this many times the largest measurement.
FAR = 100


@dataclass(frozen=True)
class Recording:
    t: np.ndarray
    u: np.ndarray
    y: np.ndarray

    @classmethod
    def read(cls, name: str, inputs: int) -> "Recording":
        rows = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)
        return cls(rows[:, 0], rows[:, 1 : 1 + inputs], rows[:, 1 + inputs :])

    def measure_error(self, path: np.ndarray) -> float:
        """Return the RMS error of a simulation, which may lack the last row but no more."""
        if len(path) < len(self.t) - 1 or not np.isfinite(path).all():
            return np.inf
        return float(np.sqrt(np.mean((path[:, : self.y.shape[1]] - self.y[: len(path)]) ** 2)))


def fit_sidds(train: Recording, test: Recording, degree: int, order: int | str) -> list:
    """Return the order, the error from the test file's first row at rest, and the fit's time."""
    model = SIDDS(SIDDSOptimizer(order=order), ps.PolynomialLibrary(degree))
    unit = lorenz_fit_seconds()
    began = time.perf_counter()
    model.fit(train.y, train.t, u=train.u)
    seconds = time.perf_counter() - began
    start = np.pad(test.y[0], (0, len(model.coef_) - test.y.shape[1]))
    error = test.measure_error(model.simulate(start, test.t, test.u))
    orders = ", ".join(map(str, model.result_.order.values()))
    return [orders, f"{error:.3g}", f"{2 * seconds / (unit + lorenz_fit_seconds()):.0f}"]


def simulate_arx(train: Recording, test: Recording, lags: int) -> np.ndarray:
    """Fit a linear autoregression at the test file's step, and run it from its first rows."""
    stride = round(np.median(np.diff(test.t)) / np.median(np.diff(train.t)))
    y, u = train.y[::stride], train.u[::stride]

    def regressors(y: np.ndarray, u: np.ndarray, row: int) -> np.ndarray:
        return np.concatenate([y[row - lags : row], u[row - lags : row], 1.0], axis=None)

    past = [regressors(y, u, row) for row in range(lags, len(y))]
    weights = np.linalg.lstsq(past, y[lags:])[0]
    path = test.y.copy()
    for row in range(lags, len(path)):
        path[row] = regressors(path, test.u, row) @ weights
    return path


def simulate_stlsq(train: Recording, test: Recording, degree: int, threshold: float) -> np.ndarray:
    """Fit PySINDy's default method, and integrate it by Runge-Kutta steps with the inputs held."""
    model = ps.SINDy(ps.STLSQ(threshold), ps.PolynomialLibrary(degree))
    model.fit(train.y, train.t, u=train.u)
    coef, powers = model.coefficients(), model.feature_library.powers_

    def rates(state: np.ndarray, u: np.ndarray) -> np.ndarray:
        return coef @ np.prod(np.append(state, u) ** powers, axis=1)

    path = [test.y[0]]
    for step, u in zip(np.diff(test.t), test.u, strict=False):
        state = path[-1]
        first = rates(state, u)
        second = rates(state + step / 2 * first, u)
        third = rates(state + step / 2 * second, u)
        fourth = rates(state + step * third, u)
        path.append(state + step * (first + 2 * second + 2 * third + fourth) / 6)
        if not np.abs(path[-1]).max() < FAR * np.abs(test.y).max():
            break
    return np.array(path)


def compare_forecasts() -> None:
    """Print the errors on the test files of the heaters and the motor."""
    rows = []
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        for (name, inputs, degree), order in product(
            (("heaters", 2, 1), ("motor", 1, 2)), (1, "auto")
        ):
            train, test = (Recording.read(f"{name}_{part}", inputs) for part in ("train", "test"))
            arx = min(test.measure_error(simulate_arx(train, test, lags)) for lags in ARX_LAGS)
            paths = (simulate_stlsq(train, test, degree, threshold) for threshold in THRESHOLDS)
            stlsq = min(map(test.measure_error, paths))
            ours = fit_sidds(train, test, degree, order)
            rows.append([name, degree, order, *ours, f"{arx:.3g}", f"{stlsq:.3g}"])
    header = [
        "data",
        "degree",
        "`order`",
        "found",
        "SIDDS",
        "Lorenz fits",
        "best ARX",
        "best STLSQ",
    ]
    table(header, rows)
