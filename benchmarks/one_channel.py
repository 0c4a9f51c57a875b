"""Systems of order 1 to 4 in one measured variable y, for the `order` benchmark."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pysindy as ps
from scipy.integrate import solve_ivp

STATES = ["y", "y_t", "y_tt", "y_ttt"]
LEVELS = np.array([0, 1, 0.3, 1.5, -0.8, 0, 1.2, -0.5, 2, 1, -1, 0.5])


def steps(t):
    return LEVELS[(np.asarray(t) / 5 + 1e-9).astype(int) % len(LEVELS)]


def sines(t):
    return (
        np.sin(0.37 * t)
        + 0.8 * np.sin(0.93 * t + 1)
        + 0.6 * np.sin(1.71 * t + 2)
        + 0.5 * np.sin(2.9 * t)
    )


@dataclass(frozen=True)
class OneChannel:
    """The highest derivative of y is the sum of the `terms`, which are named as PySINDy names them.

    `start` holds y and its lower derivatives. `zero` is the input's coefficient in y' = y_t + b u.
    """

    name: str
    terms: dict[str, float]
    start: tuple[float, ...]
    duration: float
    drive: Callable | None = None
    zero: float = 0.0
    library: ps.feature_library.base.BaseFeatureLibrary = field(
        default_factory=lambda: ps.PolynomialLibrary(3)
    )
    samples: int = 1200

    @property
    def order(self) -> int:
        return len(self.start)

    @property
    def equations(self) -> list[dict[str, float]]:
        """For each state, its terms by name."""
        chain = [{state: 1.0} for state in STATES[1 : self.order]]
        if self.zero:
            chain[0]["u"] = self.zero
        return [*chain, self.terms]

    @cached_property
    def trajectory(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The times, the true y, and the input."""
        t = np.arange(self.samples) * (self.duration / self.samples)

        def rates(time, state):
            values = dict(zip(STATES, state, strict=False))
            values |= {"u": self.drive(time) if self.drive else 0.0, "sin": np.sin}
            return [
                sum(c * _evaluate(term, values) for term, c in each.items())
                for each in self.equations
            ]

        path = solve_ivp(
            rates, t[[0, -1]], self.start, "LSODA", t, rtol=1e-10, atol=1e-10, max_step=t[1]
        )
        return t, path.y[0], self.drive(t) if self.drive else None


def _evaluate(term: str, values: dict) -> float:
    if term == "sin(1 y)":
        return np.sin(values["y"])
    factors = [factor.partition("^") for factor in term.split() if factor != "1"]
    return np.prod([values[name] ** int(power or 1) for name, _, power in factors])


def _polynomial(degree: int) -> dict:
    return {"library": ps.PolynomialLibrary(degree)}


SYSTEMS = [
    OneChannel("logistic growth", {"y": 1.0, "y^2": -0.5}, (0.05,), 10),
    OneChannel("a lag, with steps", {"y": -0.5, "u": 1.0}, (0.0,), 60, steps),
    OneChannel("a cubic lag, with sines", {"y": -1.0, "y^3": -0.5, "u": 1.5}, (0.0,), 60, sines),
    OneChannel("a damped oscillator", {"y": -4.0, "y_t": -0.2}, (1.0, 0.0), 30),
    OneChannel("Van der Pol", {"y": -1.0, "y_t": 1.5, "y^2 y_t": -1.5}, (0.1, 0.0), 40),
    OneChannel("Rayleigh", {"y": -1.0, "y_t": 1.0, "y_t^3": -0.5}, (0.1, 0.0), 40),
    OneChannel("Duffing", {"y": -1.0, "y_t": -0.1, "y^3": -2.0}, (2.0, 0.0), 30),
    OneChannel(
        "a pendulum",
        {"sin(1 y)": -4.0, "y_t": -0.15},
        (2.8, 0.0),
        30,
        library=ps.PolynomialLibrary(1) + ps.FourierLibrary(),
    ),
    OneChannel(
        "forced Duffing, chaotic",
        {"y": 1.0, "y_t": -0.3, "y^3": -1.0, "u": 0.5},
        (1.0, 0.0),
        120,
        lambda t: np.cos(1.2 * t),
    ),
    OneChannel(
        "two lags, with steps",
        {"y": -1.0, "y_t": -2.5, "u": 1.0},
        (0.0, 0.0),
        60,
        steps,
        **_polynomial(2),
    ),
    OneChannel(
        "a resonance with a zero",
        {"y": -2.0, "y_t": -0.6, "u": 1.0},
        (0.0, 0.0),
        60,
        steps,
        0.8,
        **_polynomial(2),
    ),
    OneChannel(
        "Sprott's jerk, chaotic",
        {"y": -1.0, "y_tt": -2.03, "y_t^2": 1.0},
        (4.0, 2.0, 0.0),
        120,
        **_polynomial(2),
    ),
    OneChannel(
        "Genesio and Tesi, chaotic",
        {"y": -6.0, "y_t": -2.92, "y_tt": -1.2, "y^2": 1.0},
        (2.0, -3.0, 1.0),
        50,
        **_polynomial(2),
    ),
    OneChannel(
        "Arneodo, chaotic",
        {"y": 5.5, "y_t": -3.5, "y_tt": -1.0, "y^3": -1.0},
        (0.2, 0.2, -0.75),
        50,
    ),
    OneChannel(
        "Moore and Spiegel, chaotic",
        {"y": -6.0, "y_t": 14.0, "y_tt": -1.0, "y^2 y_t": -20.0},
        (0.1, 0.0, 0.0),
        24,
    ),
    OneChannel(
        "a lag and a resonance, with steps",
        {"y": -2.0, "y_t": -4.2, "y_tt": -0.9, "u": 2.0},
        (0.0,) * 3,
        60,
        steps,
        **_polynomial(2),
    ),
    OneChannel(
        "three lags, with sines",
        {"y": -1.0, "y_t": -3.0, "y_tt": -3.0, "u": 1.0},
        (0.0,) * 3,
        60,
        sines,
        **_polynomial(2),
    ),
    OneChannel(
        "two masses",
        {"y": -5.0, "y_t": -0.7, "y_tt": -6.02, "y_ttt": -0.3},
        (1.0, 0.0, -3.0, 0.0),
        40,
        **_polynomial(2),
    ),
    OneChannel(
        "two masses, with steps",
        {"y": -9.0, "y_t": -3.0, "y_tt": -10.1, "y_ttt": -0.7, "u": 9.0},
        (0.0,) * 4,
        60,
        steps,
        **_polynomial(2),
    ),
    OneChannel(
        "a hyperjerk, chaotic",
        {"1": -4.5, "y_t": -2.7, "y_tt": -5.2, "y_ttt": -1.0, "y^2": 4.5},
        (-0.5, 0.0, 0.0, 0.0),
        80,
        **_polynomial(2),
    ),
]
