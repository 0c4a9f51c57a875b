"""One model from three short runs of Van der Pol, each with its own length and step."""

import pysindy as ps

from pysindy_sidds import SIDDS
from pysindy_sidds.systems import VAN_DER_POL, add_noise

times, runs = [], []
for seed, (samples, step, start) in enumerate(
    [(150, 0.02, (0, 1)), (200, 0.01, (-2.5, 2)), (80, 0.04, (1, -3))]
):
    t, clean = VAN_DER_POL.trajectory(samples, step, start)
    times.append(t)
    runs.append(add_noise(clean, 0.05, seed))

model = SIDDS(feature_library=ps.PolynomialLibrary(3)).fit(runs, t=times, feature_names=["x", "v"])
model.print()
print("denoised runs:", [run.shape for run in model.denoised_])
