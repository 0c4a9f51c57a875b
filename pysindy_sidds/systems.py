"""Provide systems with known equations, and a Monte Carlo loop over draws of noise.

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

# The relative and absolute tolerance of a noise-free trajectory. It serves as the truth, so its
# error must be far below that of any fit.
TRAJECTORY_TOLERANCE = 1e-12


@dataclass(frozen=True)
class System:
    """A system is a polynomial ODE together with a default way to sample it.

    Attributes
    ----------
    name
        What tables and pictures call it.
    equations
        For each state's name, its right side as coefficients by PySINDy's term names.
    start, step, samples
        The defaults of `trajectory`.
    degree
        The degree of the library that `library` and `coef` use.
    """

    name: str
    equations: Mapping[str, Mapping[str, float]]
    start: Sequence[float]
    step: float
    samples: int
    degree: int = 3

    @property
    def names(self) -> list[str]:
        """List the names of the states."""
        return list(self.equations)

    def library(self) -> ps.PolynomialLibrary:
        """Make a new polynomial library, not yet fitted, that holds every true term."""
        return ps.PolynomialLibrary(self.degree)

    def coef(self) -> Floats:
        """Return the true coefficients, (states, terms), in the order of `library`."""
        terms = self._fit_library().get_feature_names(self.names)
        coef = np.zeros((len(self.equations), len(terms)))
        for row, equation in zip(coef, self.equations.values(), strict=True):
            columns = [terms.index(term) for term in equation]
            row[columns] = list(equation.values())
        return coef

    def trajectory(
        self, samples: int | None = None, step: float | None = None, start: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Return evenly spaced times, (samples,), and the noise-free state, (samples, states)."""
        t = np.arange(samples or self.samples, dtype=np.float64) * (step or self.step)
        return t, self.solve(t, start)

    def solve(self, t: Floats, start: ArrayLike | None = None) -> Floats:
        """Integrate from `start` at ``t[0]``, and return the state at the increasing times `t`."""
        coef = self.coef()
        used = coef.any(axis=0)
        coef = coef[:, used]
        powers = self._fit_library().powers_[used]
        first = np.asarray(self.start if start is None else start, dtype=float)
        solution = solve_ivp(
            lambda _, x: coef @ (x**powers).prod(axis=1),
            t[[0, -1]],
            first,
            method="DOP853",
            t_eval=t,
            rtol=TRAJECTORY_TOLERANCE,
            atol=TRAJECTORY_TOLERANCE,
        )
        return solution.y.T

    def _fit_library(self) -> ps.PolynomialLibrary:
        """Return the library fitted to this many states, which it needs to list its terms."""
        return self.library().fit(np.zeros((1, len(self.equations))))


OSCILLATOR = System(
    "Harmonic oscillator",
    {"x": {"v": 1}, "v": {"x": -1}},
    start=(1, 0),
    step=0.01,
    samples=2000,
    degree=1,
)
DUFFING = System(
    "Duffing",
    {"x": {"v": 1}, "v": {"x": -1, "v": -0.1, "x^3": -5}},
    start=(-2, -2),
    step=0.01,
    samples=1000,
)
VAN_DER_POL = System(
    "Van der Pol",
    {"x": {"v": 1}, "v": {"x": -1, "v": 2, "x^2 v": -2}},
    start=(0, 1),
    step=0.01,
    samples=1000,
)
LORENZ = System(
    "Lorenz",
    {"x": {"x": -10, "y": 10}, "y": {"x": 28, "y": -1, "x z": -1}, "z": {"z": -8 / 3, "x y": 1}},
    start=(-8, 7, 27),
    step=0.01,
    samples=2000,
    degree=2,
)
LOTKA_VOLTERRA = System(
    "Lotka-Volterra",
    {"x": {"x": 1, "x y": -0.5}, "y": {"y": -1.5, "x y": 0.4}},
    start=(6, 1),
    step=0.05,
    samples=500,
    degree=2,
)


def add_noise(x: Floats, sigma: ArrayLike, seed: int) -> Floats:
    """Return `x` plus Gaussian noise that is independent from sample to sample.

    `sigma` is a standard deviation, one for each state, or a covariance matrix of the states.
    """
    white = np.random.default_rng(seed).standard_normal(x.shape)
    scale = np.asarray(sigma, dtype=float)
    if scale.ndim == 2:
        return x + white @ np.linalg.cholesky(scale).T
    return x + white * scale


def monte_carlo(
    trial: Callable[[Floats], Trial],
    x: Floats,
    sigma: ArrayLike,
    draws: int,
    *,
    label: str = "",
    n_jobs: int = 1,
) -> list[Trial]:
    """List the results of ``trial(add_noise(x, sigma, seed))`` for seeds 0 to ``draws - 1``.

    With a `label`, progress is shown on the standard error stream: every draw on a terminal, and
    only the last in a log. `n_jobs` is joblib's.
    """
    calls = (delayed(trial)(add_noise(x, sigma, seed)) for seed in range(draws))
    results = []
    for result in Parallel(n_jobs=n_jobs, return_as="generator")(calls):
        results.append(result)
        is_last = len(results) == draws
        if label and (sys.stderr.isatty() or is_last):
            end = "\n" if is_last else ""
            print(f"\r{label}: {len(results)}/{draws}", end=end, file=sys.stderr, flush=True)
    return results
