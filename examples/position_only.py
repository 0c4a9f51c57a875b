"""Duffing's second-order equation, and the velocity, from the position alone."""

import numpy as np
import pysindy as ps

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds.systems import DUFFING, add_noise

t, clean = DUFFING.trajectory()
x = np.column_stack([add_noise(clean[:, 0], 0.05, seed=0), np.full(len(t), np.nan)])

# x' = v says what the unmeasured column is, and so gives it a scale.
optimizer = SIDDSOptimizer(support={"x": ["v"]}, fixed={"x": {"v": 1.0}})
model = SIDDS(optimizer, ps.PolynomialLibrary(3)).fit(x, t=t, feature_names=["x", "v"])
model.print()
print(f"RMS error of the velocity: {np.sqrt(np.mean((model.denoised_ - clean)[:, 1] ** 2)):.3f}")
