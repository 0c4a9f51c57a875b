"""Error against the correlation of the first two states' noise, at σ = 0.01."""

from functools import partial

import numpy as np
from common import draw_errors, figure, median_bound, paper_fit, read_options, save

from pysindy_sidds import lsoi, weighted_lsoi
from pysindy_sidds.systems import DUFFING, LORENZ, VAN_DER_POL, monte_carlo

options = read_options(__doc__, quick_trials=20)
SIGMA, CORRELATIONS = 0.01, (0, 0.3, 0.6, 0.9, 0.99)


def trial(system, t, x, covariance, y):
    library, true = system.library(), system.coef()
    estimates = (
        lsoi(library, y, t, stencil=9),
        weighted_lsoi(library, y, t, noise=covariance, linearize_at=(true, x)),
        paper_fit(y, t, library, noise=covariance).coefficients(),
    )
    return [np.linalg.norm(coef - true) for coef in estimates]


axes = figure(1, 3)
for ax, system in zip(axes, (DUFFING, LORENZ, VAN_DER_POL), strict=True):
    (t, x), errors, bound = system.trajectory(), [], []
    for rho in CORRELATIONS:
        covariance = SIGMA**2 * np.eye(x.shape[1])
        covariance[0, 1] = covariance[1, 0] = SIGMA**2 * rho
        each, label = partial(trial, system, t, x, covariance), f"{system.name}, ρ = {rho}"
        errors.append(monte_carlo(each, x, covariance, options.trials, label=label, n_jobs=-1))
        bound.append(median_bound(system, x, t, covariance))
    ax.set(title=system.name, xlabel="correlation ρ")
    draw_errors(ax, CORRELATIONS, errors, ["LSOI", "weighted LSOI", "SIDDS"], bound)
axes[0].set_ylabel("coefficient error")
axes[0].legend(fontsize="small")
save(options, "correlated_noise")
