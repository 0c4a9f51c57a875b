"""Find Lorenz's equations in noisy data.

Give a file name to save a picture of the denoised state.
"""

import sys

import pysindy as ps

from pysindy_sidds import SIDDSOptimizer, plot_denoised
from pysindy_sidds.systems import LORENZ, add_noise

t, clean = LORENZ.trajectory(samples=1000)
x = add_noise(clean, 3.0, seed=0)

model = ps.SINDy(optimizer=SIDDSOptimizer()).fit(x, t=t, feature_names=["x", "y", "z"])
model.print()
print()
print(model.optimizer.summary())

if len(sys.argv) > 1:
    plot_denoised(model, x, t)[0, 0].figure.savefig(sys.argv[1], dpi=80)
