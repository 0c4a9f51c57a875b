"""The time of hard fits, in Lorenz fits: stiff and slow-fast systems, and hopeless ones."""

import time
import warnings
from collections.abc import Iterator

import numpy as np
import pysindy as ps

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds.systems import LORENZ, System, add_noise

from .baselines import simulated
from .report import lorenz_fit_seconds, table
from .textbook import TEXTBOOK

SAMPLES = 1000
NOISE_SHARES = (0.0, 0.001, 0.01, 0.05)


def _system(
    name: str, start: tuple[float, ...], duration: float, **equations: dict[str, float]
) -> System:
    return System(name, equations, start, duration / SAMPLES, SAMPLES, degree=4)


ROBERTSON = _system(
    "Robertson", (1, 0, 0), 40,
    a={"a": -0.04, "b c": 1e4}, b={"a": 0.04, "b c": -1e4, "b^2": -3e7}, c={"b^2": 3e7},
)  # fmt: skip
SIR = System(
    "SIR",
    {"S": {"S I": -4e-5}, "I": {"S I": 4e-5, "I": -0.1}, "R": {"I": 0.1}},
    (9990, 10, 0),
    0.01,
    10_000,
)
STIFF = [
    ROBERTSON,
    _system("Van der Pol, μ = 10", (2, 0), 60, x={"y": 1}, y={"x": -1, "y": 10, "x^2 y": -10}),
    _system("Van der Pol, μ = 100", (2, 0), 400, x={"y": 1}, y={"x": -1, "y": 100, "x^2 y": -100}),
    _system(
        "FitzHugh-Nagumo, ε = 0.01", (-1, 0.5), 10,
        x={"x": 100, "x^3": -100 / 3, "y": -100}, y={"1": 0.5, "x": 1},
    ),
    _system(
        "Oregonator", (1, 2, 3), 360,
        x={"x": 77.27, "y": 77.27, "x y": -77.27, "x^2": -6.47e-4},
        y={"y": -0.01294, "z": 0.01294, "x y": -0.01294},
        z={"x": 0.161, "z": -0.161},
    ),
    _system(
        "Enzyme", (1, 0.2, 0, 0), 20,
        s={"s e": -100, "c": 50}, e={"s e": -100, "c": 51}, c={"s e": 100, "c": -51}, p={"c": 1},
    ),
    _system(
        "Hindmarsh-Rose", (-1, -5, 2), 500,
        x={"1": 3, "y": 1, "z": -1, "x^2": 3, "x^3": -1},
        y={"1": 1, "y": -1, "x^2": -5},
        z={"1": 0.0384, "x": 0.024, "z": -0.006},
    ),
    _system(
        "Lorenz with a slaved state", (-8, 8, 27, 0), 20,
        **LORENZ.equations, w={"w": -500, "x^2": 500},
    ),
    _system(
        "Two Van der Pol, coupled", (2, 0, -1, 0), 100,
        x={"y": 1},
        y={"x": -1, "y": 8, "z": 0.5, "x^2 y": -8},
        z={"w": 1},
        w={"z": -2, "w": 15, "z^2 w": -15},
    ),
    _system(
        "Hyperchaotic Rossler", (-10, -6, 0, 10), 100,
        x={"y": -1, "z": -1},
        y={"x": 1, "y": 0.25, "w": 1},
        z={"1": 3, "x z": 1},
        w={"z": -0.5, "w": 0.05},
    ),
    *(_system(s.name, s.start, 500 * s.step, **s.equations) for s in TEXTBOOK if len(s.start) == 4),
]  # fmt: skip


def accurate(system: System, t: np.ndarray) -> np.ndarray:
    return simulated(system, t, method="LSODA", rtol=1e-11, atol=1e-15)


def seconds(
    x: np.ndarray, t: np.ndarray, library: object, **settings: object
) -> tuple[float, SIDDS]:
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = SIDDS(SIDDSOptimizer(**settings), library).fit(x, t)
    return time.perf_counter() - began, model


def special_cases() -> Iterator[tuple[str, float]]:
    t = SIR.step * np.arange(SIR.samples)
    yield (
        "SIR with a conserved total, 10,000 samples from default `solve_ivp`",
        seconds(simulated(SIR, t), t, None)[0],
    )
    t = np.append(0, np.geomspace(1e-5, 1e4, 150))
    x = accurate(ROBERTSON, t)
    y, known = add_noise(x, 0.01 * x.std(axis=0), 0), ROBERTSON.coef() != 0
    yield (
        "Robertson at 151 log-spaced times, known terms",
        seconds(y, t, ROBERTSON.library(), alpha=0, support=known)[0],
    )
    t, x = LORENZ.trajectory(5000, 0.002)
    yield "Lorenz, 5,000 samples, with only Fourier terms", seconds(x, t, ps.FourierLibrary(3))[0]


def run(draws: int) -> None:
    unit = lorenz_fit_seconds()
    table(["case", "Lorenz fits"], [[name, f"{time / unit:.0f}"] for name, time in special_cases()])
    rows = []
    for system in STIFF[: 2 + draws // 10]:
        t, row = system.step * np.arange(SAMPLES), [system.name]
        x = accurate(system, t)
        for share in NOISE_SHARES:
            time, model = seconds(add_noise(x, share * x.std(axis=0), 0), t, system.library())
            exact = np.array_equal(model.optimizer.ind_, system.coef() != 0)
            warned = model.result_.doubts or not model.result_.converged
            row.append(
                f"{time / unit:.0f}, {'exact' if exact else 'warned' if warned else 'wrong'}"
            )
        rows.append(row)
    table(["system", *(f"{share:.1%} noise" for share in NOISE_SHARES)], rows)
