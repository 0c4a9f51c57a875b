"""A spring pushed by a known force: x' = v, v' = -x - 0.3 v + 2 u."""

import numpy as np
from scipy.integrate import solve_ivp

from pysindy_sidds import SIDDS
from pysindy_sidds.systems import add_noise


def force(t):
    return np.sin(1.7 * t) + (t >= 8)


t = np.arange(800) * 0.02
path = solve_ivp(
    lambda t, x: [x[1], -x[0] - 0.3 * x[1] + 2 * force(t)],
    (0, 16),
    [1, 0],
    t_eval=t,
    max_step=0.005,
)
x = add_noise(path.y.T, 0.1, seed=0)

model = SIDDS().fit(x, t=t, u=force(t), feature_names=["x", "v", "u"])
model.print()
settled = model.simulate([0, 0], np.array([0.0, 60.0]), u=lambda t: np.ones(1))[-1]
print("at rest under a steady unit force:", settled.round(2))
