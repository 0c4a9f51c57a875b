"""PySINDy's own methods, for comparison."""

import warnings

import numpy as np
import pysindy as ps
from scipy.integrate import solve_ivp

from pysindy_sidds.systems import System

warnings.filterwarnings("ignore", ".*axes labeled")  # The weak library warns of its own arrays.

THRESHOLDS = np.geomspace(0.01, 3, 26)
# Savitzky-Golay windows, in samples, and the weak form's half widths, as shares of the record.
WINDOWS = (11, 21, 41)
HALF_WIDTHS = (0.01, 0.025, 0.05)


def smoothed(window: int = WINDOWS[0]) -> ps.SmoothedFiniteDifference:
    return ps.SmoothedFiniteDifference(smoother_kws={"window_length": window})


def weak_library(
    system: System, t: np.ndarray, half_width: float = HALF_WIDTHS[1]
) -> ps.WeakPDELibrary:
    np.random.seed(0)  # noqa: NPY002 - PySINDy draws the windows from NumPy's global generator.
    return ps.WeakPDELibrary(
        system.library(), spatiotemporal_grid=t, K=200, H_xt=half_width * np.ptp(t)
    )


def supports_by_setting(system: System, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Find STLSQ's terms on smoothed differences, and in the weak form.

    The result is (2, settings, states, terms).
    """
    problems = []
    for window in WINDOWS:
        method = smoothed(window)
        slopes = method(y, t)
        problems.append((system.library().fit_transform(method.smoothed_x_), slopes))
    return np.array([_supports(problems), weak_supports(system, t, y)])


def weak_supports(system: System, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    problems = []
    for half_width in HALF_WIDTHS:
        library, column = (
            weak_library(system, t, half_width),
            ps.AxesArray(y, {"ax_time": 0, "ax_coord": 1}),
        )
        problems.append((library.fit_transform(column), library.convert_u_dot_integral(column)))
    return _supports(problems)


def _supports(problems: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """(settings, states, terms) for each regression at each threshold."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        supports = [
            ps.STLSQ(threshold, alpha=1e-8, unbias=False)
            .fit(np.asarray(terms), np.asarray(slopes))
            .coef_
            != 0
            for terms, slopes in problems
            for threshold in THRESHOLDS
        ]
    return np.array(supports)


def simulated(system: System, t: np.ndarray, **options: object) -> np.ndarray:
    """Return the noise-free state from `solve_ivp`.

    It runs at its default tolerance unless `options` say otherwise.
    """
    coef, start = system.coef(), np.array(system.start, dtype=float)
    used = coef.any(axis=0)
    coef, powers = coef[:, used], system.library().fit(start[None]).powers_[used]
    return solve_ivp(
        lambda _, x: coef @ (x**powers).prod(axis=1), t[[0, -1]], start, t_eval=t, **options
    ).y.T
