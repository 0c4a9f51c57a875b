"""Duffing's second-order equation, and the velocity, from the position alone."""

import numpy as np
import pysindy as ps

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds.systems import DUFFING, add_noise

t, clean = DUFFING.trajectory()
x = add_noise(clean[:, 0], 0.05, seed=0)

# At order 2 the model gains the state x_t, which is the velocity.
optimizer = SIDDSOptimizer(order=2)
model = SIDDS(optimizer, ps.PolynomialLibrary(3)).fit(x, t=t, feature_names=["x"])
model.print()
print(f"RMS error of the velocity: {np.sqrt(np.mean((model.denoised_ - clean)[:, 1] ** 2)):.3f}")
