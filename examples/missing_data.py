"""Lorenz with 30% of its values missing, and a stretch in which nothing was measured."""

import numpy as np

from pysindy_sidds import SIDDS
from pysindy_sidds.systems import LORENZ, add_noise

t, clean = LORENZ.trajectory()
x = add_noise(clean, 1.0, seed=0)
x[np.random.default_rng(1).random(x.shape) < 0.3] = np.nan
x[900:1000] = np.nan

model = SIDDS().fit(x, t=t, feature_names=["x", "y", "z"])
model.print()
error = (model.denoised_ - clean)[np.isnan(x)]
print(f"{error.size} values filled in, with an RMS error of {np.sqrt(np.mean(error**2)):.3f}")
