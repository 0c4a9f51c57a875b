"""Systems with known equations, and a Monte Carlo loop over noise draws.

The tests, benchmarks and examples all take their data from here.

>>> t, x = LORENZ.trajectory(samples=500)
>>> x.shape, int((LORENZ.coef() != 0).sum())
((500, 3), 7)
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pysindy as ps
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from ._arrays import Floats

__all__ = [
    "DUFFING",
    "LORENZ",
    "LOTKA_VOLTERRA",
    "OSCILLATOR",
    "VAN_DER_POL",
    "System",
    "add_noise",
    "monte_carlo",
]

Trial = TypeVar("Trial")


@dataclass(frozen=True)
class System:
    """A polynomial ODE and a way to sample it.

    Attributes
    ----------
    equations
        For each state's name, its right side as coefficients by PySINDy's term names.
    start, step, samples
        The defaults of `trajectory`.
    degree
        Of the library that `library` and `coef` use.
    """

    name: str
    equations: Mapping[str, Mapping[str, float]]
    start: Sequence[float]
    step: float
    samples: int
    degree: int = 3

    @property
    def names(self) -> list[str]:
        return list(self.equations)

    def library(self) -> ps.PolynomialLibrary:
        return ps.PolynomialLibrary(self.degree)

    def coef(self) -> Floats:
        """The true coefficients, (states, terms)."""
        terms = self._fitted_library().get_feature_names(self.names)
        coef = np.zeros((len(self.equations), len(terms)))
        for row, equation in zip(coef, self.equations.values(), strict=True):
            row[[terms.index(term) for term in equation]] = list(equation.values())
        return coef

    def trajectory(
        self, samples: int | None = None, step: float | None = None, start: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Evenly spaced times (samples,), and the noise-free state (samples, states)."""
        t = np.arange(samples or self.samples, dtype=np.float64) * (step or self.step)
        return t, self.solve(t, start)

    def solve(self, t: Floats, start: ArrayLike | None = None) -> Floats:
        """The noise-free state at any increasing times."""
        coef = self.coef()
        used = coef.any(axis=0)
        coef, powers = coef[:, used], self._fitted_library().powers_[used]
        first = np.asarray(self.start if start is None else start, dtype=float)
        return solve_ivp(
            lambda _, x: coef @ (x**powers).prod(axis=1),
            t[[0, -1]],
            first,
            "DOP853",
            t,
            rtol=1e-12,
            atol=1e-12,
        ).y.T

    def _fitted_library(self) -> ps.PolynomialLibrary:
        return self.library().fit(np.zeros((1, len(self.equations))))


OSCILLATOR = System(
    "Harmonic oscillator", {"x": {"v": 1}, "v": {"x": -1}}, (1, 0), 0.01, 2000, degree=1
)
DUFFING = System(
    "Duffing", {"x": {"v": 1}, "v": {"x": -1, "v": -0.1, "x^3": -5}}, (-2, -2), 0.01, 1000
)
VAN_DER_POL = System(
    "Van der Pol", {"x": {"v": 1}, "v": {"x": -1, "v": 2, "x^2 v": -2}}, (0, 1), 0.01, 1000
)
LORENZ = System(
    "Lorenz",
    {"x": {"x": -10, "y": 10}, "y": {"x": 28, "y": -1, "x z": -1}, "z": {"z": -8 / 3, "x y": 1}},
    (-8, 7, 27),
    0.01,
    2000,
    degree=2,
)
LOTKA_VOLTERRA = System(
    "Lotka-Volterra",
    {"x": {"x": 1, "x y": -0.5}, "y": {"y": -1.5, "x y": 0.4}},
    (6, 1),
    0.05,
    500,
    degree=2,
)


def add_noise(x: Floats, sigma: ArrayLike, seed: int) -> Floats:
    """`x` plus Gaussian noise: `sigma` is a deviation, one per state, or a covariance matrix."""
    white, scale = (
        np.random.default_rng(seed).standard_normal(x.shape),
        np.asarray(sigma, dtype=float),
    )
    return x + (white @ np.linalg.cholesky(scale).T if scale.ndim == 2 else white * scale)


def monte_carlo(
    trial: Callable[[Floats], Trial],
    x: Floats,
    sigma: ArrayLike,
    draws: int,
    *,
    label: str = "",
    n_jobs: int = 1,
) -> list[Trial]:
    """``trial(add_noise(x, sigma, seed))`` for seeds 0 to ``draws - 1``.

    With a `label`, progress is shown on the standard error stream.
    """
    calls = (delayed(trial)(add_noise(x, sigma, seed)) for seed in range(draws))
    results = []
    for result in Parallel(n_jobs=n_jobs, return_as="generator")(calls):
        results.append(result)
        if label and (sys.stderr.isatty() or len(results) == draws):
            print(
                f"\r{label}: {len(results)}/{draws}",
                end="\n" * (len(results) == draws),
                file=sys.stderr,
                flush=True,
            )
    return results
