"""Simulate process noise, and fit it with a maximum-likelihood extended Kalman filter.

The filter is what SIDDS is compared with.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from pysindy_sidds.systems import System

# Steps of the simulation in each sampling interval.
SUBSTEPS = 10
DIFFERENCE = 1e-5


@dataclass
class Polynomial:
    """A system's true terms are evaluated for a batch of coefficients at a batch of states.

    The coefficients are (batch, states, terms).
    """

    powers: np.ndarray
    coef: np.ndarray

    @classmethod
    def of(cls, system: System) -> Polynomial:
        coef = system.coef()
        used = coef.any(axis=0)
        return cls(
            system.library().fit(np.zeros((1, len(coef)))).powers_[used], coef[None, :, used]
        )

    def rates(self, x: np.ndarray) -> np.ndarray:
        return (self.coef @ (x[:, None] ** self.powers).prod(axis=2)[:, :, None])[:, :, 0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        lowered = np.maximum(self.powers[:, None] - np.eye(x.shape[1], dtype=int), 0)
        return self.coef @ (self.powers * (x[:, None, None] ** lowered).prod(axis=3))

    def step(self, x: np.ndarray, dt: float) -> np.ndarray:
        """The classical Runge-Kutta step."""
        k1 = self.rates(x)
        k2 = self.rates(x + dt / 2 * k1)
        k3 = self.rates(x + dt / 2 * k2)
        return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + self.rates(x + dt * k3))


def kicked(system: System, state: int, diffusion: float, rng: np.random.Generator) -> np.ndarray:
    """The system's usual record, with ``diffusion dW`` added to the equation of one `state`."""
    equations, dt = Polynomial.of(system), system.step / SUBSTEPS
    x = [np.array([system.start], dtype=float)]
    for kick in diffusion * np.sqrt(dt) * rng.standard_normal((system.samples - 1) * SUBSTEPS):
        x.append(equations.step(x[-1], dt))
        x[-1][0, state] += kick
    return np.concatenate(x[::SUBSTEPS])


def kalman_estimate(
    system: System, y: np.ndarray, state: int, diffusion: float, sigma: np.ndarray
) -> np.ndarray:
    """Find the true terms' coefficients of greatest likelihood, with both kinds of noise.

    The likelihood is the filter's. It is told which state has the process noise, and starts from
    the truth.
    """
    true = Polynomial.of(system)
    free = true.coef[0] != 0
    size = np.count_nonzero(free) + 1 + len(sigma)

    def deviance_and_slope(theta: np.ndarray) -> tuple[float, np.ndarray]:
        batch = theta + DIFFERENCE * np.vstack([np.eye(size), -np.eye(size)])
        factors, log_diffusion, log_sigma = np.split(batch, [free.sum(), free.sum() + 1], axis=1)
        coef = np.repeat(true.coef, len(batch), axis=0)
        coef[:, free] *= 1 + 0.01 * factors
        noise = (
            diffusion * np.exp(0.1 * log_diffusion) * np.eye(len(sigma))[state],
            sigma * np.exp(0.1 * log_sigma),
        )
        with np.errstate(all="ignore"):
            above, below = np.split(
                _deviance(Polynomial(true.powers, coef), y, system.step, *noise), 2
            )
        if not np.isfinite(above + below).all():
            return 1e12, np.zeros(size)
        return float(np.mean(above + below) / 2), (above - below) / (2 * DIFFERENCE)

    theta = minimize(
        deviance_and_slope, np.zeros(size), jac=True, method="BFGS", options={"gtol": 0.02}
    ).x
    coef = system.coef()
    coef[coef != 0] *= 1 + 0.01 * theta[: free.sum()]
    return coef


def _deviance(
    equations: Polynomial, y: np.ndarray, dt: float, diffusion: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """-2 log likelihood for each member of the batch, given the first sample."""
    identity = np.eye(y.shape[1])
    Q, R = diffusion[:, None] ** 2 * identity * dt, sigma[:, None] ** 2 * identity
    x, P, deviance = np.tile(y[0], (len(R), 1)), R, np.zeros(len(R))
    for value in y[1:]:
        middle = equations.step(x, dt / 2)
        x, J = equations.step(middle, dt / 2), equations.jacobian(middle) * (dt / 2)
        half = identity + J @ (identity + J @ (identity + J / 3) / 2)
        whole = half @ half
        # Simpson's rule gathers the process noise of the interval.
        P = (
            whole @ (P + Q / 6) @ whole.swapaxes(1, 2)
            + half @ Q @ half.swapaxes(1, 2) * (2 / 3)
            + Q / 6
        )
        inverse, innovation = np.linalg.inv(P + R), (value - x)[:, :, None]
        deviance += (innovation.swapaxes(1, 2) @ inverse @ innovation)[:, 0, 0] - np.linalg.slogdet(
            inverse
        )[1]
        x, P = x + (P @ inverse @ innovation)[:, :, 0], R @ inverse @ P
        P = (P + P.swapaxes(1, 2)) / 2
    return deviance
