"""Coefficient error beside that of the efficient estimator, on the same noise draws."""

import numpy as np
from scipy.integrate import solve_ivp

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds.systems import DUFFING, LORENZ, VAN_DER_POL, System, monte_carlo

from .report import table

SIGMA = 1e-3


def sensitivities(
    system: System, t: np.ndarray, start: np.ndarray, support: np.ndarray
) -> np.ndarray:
    """Differentiate the flat trajectory by its start, and then by the coefficients of `support`."""
    coef, d = system.coef(), len(start)
    powers, (equation, term) = system.library().fit(np.zeros((1, d))).powers_, np.nonzero(support)
    lowered = np.maximum(powers - np.eye(d, dtype=int)[:, None], 0)

    def slope(_: float, flat: np.ndarray) -> np.ndarray:
        x, terms = flat[:d], (flat[:d] ** powers).prod(axis=1)
        rates = coef @ (powers * (x**lowered).prod(axis=2).T) @ flat[d:].reshape(d, -1)
        rates[equation, d + np.arange(len(term))] += terms[term]
        return np.append(coef @ terms, rates)

    first = np.append(start, np.eye(d, d + len(term)))
    path = solve_ivp(slope, t[[0, -1]], first, "DOP853", t, rtol=1e-12, atol=1e-12)
    return path.y[d:].T.reshape(len(t) * d, -1)


def errors_beside_efficient(
    system: System, dense: bool, draws: int, n_jobs: int = 1
) -> tuple[float, float]:
    """The RMS error of SIDDS, and of least squares on the ODE's sensitivities."""
    (t, x), true = system.trajectory(), system.coef()
    support = (true != 0) | dense
    Q, R = np.linalg.qr(sensitivities(system, t, x[0], support))

    def trial(y: np.ndarray) -> list[float]:
        model = SIDDS(SIDDSOptimizer(alpha=0, support=support), system.library()).fit(y, t)
        efficient = np.linalg.solve(R, Q.T @ (y - x).ravel())[x.shape[1] :]
        return [np.sum((model.coefficients() - true) ** 2), np.sum(efficient**2)]

    ours, efficient = np.sqrt(np.mean(monte_carlo(trial, x, SIGMA, draws, n_jobs=n_jobs), axis=0))
    return ours, efficient


def run(draws: int) -> None:
    rows = []
    for system in (DUFFING, VAN_DER_POL, LORENZ):
        for dense in (True, False):
            ours, efficient = errors_beside_efficient(system, dense, draws, n_jobs=-1)
            terms = "all" if dense else "true"
            rows.append(
                [
                    system.name,
                    terms,
                    f"{ours / SIGMA:.3f}",
                    f"{efficient / SIGMA:.3f}",
                    f"{ours / efficient:.3f}",
                ]
            )
    table(["system", "terms", "SIDDS, error / σ", "efficient", "ratio"], rows)
