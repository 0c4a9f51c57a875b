"""The harmonic oscillator at unit noise, with a 3-point stencil: LSOI beside SIDDS."""

import numpy as np
import pysindy as ps
from common import figure, paper_fit, read_options, save

from pysindy_sidds import lsoi
from pysindy_sidds.systems import OSCILLATOR, add_noise, monte_carlo

options = read_options(__doc__, quick_trials=40)
t, x = OSCILLATOR.trajectory()
library = ps.PolynomialLibrary(1, include_bias=False)


def trial(y):
    estimates = lsoi(library, y, t), paper_fit(y, t, library, stencil=3).coefficients()
    return [np.abs(coef - [[0, 1], [-1, 0]]).max() for coef in estimates]


errors = monte_carlo(trial, x, 1.0, options.trials, label="oscillator", n_jobs=-1)
print(
    "median of the largest coefficient error: LSOI {:.3f}, SIDDS {:.3f}".format(
        *np.median(errors, axis=0)
    )
)

y = add_noise(x, 1.0, seed=0)
z, axes = paper_fit(y, t, library, stencil=3).denoised_, figure(2, 1, sharex=True)
for j, ax in enumerate(axes):
    ax.plot(t, y[:, j], ".", color="0.7", markersize=2, label="measured")
    ax.plot(t, x[:, j], "k", linewidth=3, label="true")
    ax.plot(t, z[:, j], "gold", label="denoised")
    ax.set_ylabel(OSCILLATOR.names[j])
axes[0].legend(ncols=3)
axes[1].set_xlabel("time")
save(options, "oscillator")
