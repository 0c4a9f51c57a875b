"""Random sparse polynomial systems, with records of them and their true futures."""

from dataclasses import dataclass

import numpy as np
import pysindy as ps
from scipy.integrate import solve_ivp

# Each equation has up to this many terms, whose coefficients have a size in this range.
MOST_TERMS = 3
COEFFICIENT_SIZES = (0.3, 2.0)
# A system is kept if it stays within the first size, and every state varies by the second.
LARGEST_STATE = 10.0
LEAST_SPREAD = 0.1
# The noise is a share of each state's standard deviation, in this range.
NOISE_SHARES = (0.02, 0.1)
# Random forces are held for a sampling step over this.
FORCES_PER_STEP = 4


@dataclass(frozen=True)
class RandomRecord:
    """`y` is measured at `t`. `future` is the true state at `later`, a further third as long."""

    degree: int
    coef: np.ndarray
    t: np.ndarray
    y: np.ndarray
    later: np.ndarray
    future: np.ndarray

    @classmethod
    def draw(cls, seed: int, process_noise: float = 0.0) -> "RandomRecord":
        """Draw systems of ``1 + seed % 4`` states, until one moves and stays bounded.

        Random forces move the last state by `process_noise` noise levels in a sampling step.
        """
        rng = np.random.default_rng(seed)
        states = 1 + seed % 4
        degree = 3 if states <= 2 else 2
        powers = ps.PolynomialLibrary(degree).fit(np.zeros((1, states))).powers_
        samples = int(rng.choice([150, 300, 450]))
        times = np.arange(samples + samples // 3) * rng.uniform(6, 15) / samples
        share = rng.uniform(*NOISE_SHARES)
        while True:
            coef = _draw_coefficients(rng, states, powers)
            start = rng.uniform(-2, 2, states)
            x = _simulate(coef, powers, start, times)
            if x is None or x[:samples].std(axis=0).min() < LEAST_SPREAD:
                continue
            noise = share * x[:samples].std(axis=0)
            if process_noise:
                kicks = process_noise * noise * np.eye(states)[-1]
                x = _simulate_with_forces(coef, powers, start, times, kicks, rng)
            if x is not None:
                y = x[:samples] + noise * rng.standard_normal((samples, states))
                return cls(degree, coef, times[:samples], y, times[samples:], x[samples:])

    def library(self) -> ps.PolynomialLibrary:
        return ps.PolynomialLibrary(self.degree)


def _draw_coefficients(rng: np.random.Generator, states: int, powers: np.ndarray) -> np.ndarray:
    """Give each equation a few terms, with every degree as likely as any other."""
    degrees = powers.sum(axis=1)
    chance = 1 / np.maximum(np.bincount(degrees)[degrees], states)
    coef = np.zeros((states, len(powers)))
    for row in coef:
        count = rng.integers(1, MOST_TERMS + 1)
        terms = rng.choice(len(powers), count, replace=False, p=chance / chance.sum())
        row[terms] = rng.choice([-1, 1], count) * rng.uniform(*COEFFICIENT_SIZES, count)
    return coef


def _simulate(
    coef: np.ndarray, powers: np.ndarray, start: np.ndarray, t: np.ndarray
) -> np.ndarray | None:
    """Return the state at `t`, or None if it grows too large."""

    def escapes(_: float, x: np.ndarray) -> float:
        return LARGEST_STATE - np.abs(x).max()

    escapes.terminal = True
    solution = solve_ivp(
        lambda _, x: coef @ (x**powers).prod(axis=1),
        t[[0, -1]],
        start,
        "DOP853",
        t,
        events=escapes,
        rtol=1e-10,
        atol=1e-12,
    )
    return solution.y.T if solution.status == 0 else None


def _simulate_with_forces(
    coef: np.ndarray,
    powers: np.ndarray,
    start: np.ndarray,
    t: np.ndarray,
    kicks: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray | None:
    """Take Runge-Kutta steps under white forces, which add the `kicks`, RMS, between samples."""
    step = (t[1] - t[0]) / FORCES_PER_STEP
    path = [start]
    for draw in rng.standard_normal(((len(t) - 1) * FORCES_PER_STEP, len(start))):
        force = draw * kicks / np.sqrt(FORCES_PER_STEP) / step
        slopes = [np.zeros_like(start)]
        for part in (0.0, 0.5, 0.5, 1.0):
            x = path[-1] + part * step * slopes[-1]
            slopes.append(coef @ (x**powers).prod(axis=1) + force)
        path.append(path[-1] + step * np.average(slopes[1:], axis=0, weights=(1, 2, 2, 1)))
        if np.abs(path[-1]).max() > LARGEST_STATE:
            return None
    return np.array(path[::FORCES_PER_STEP])
