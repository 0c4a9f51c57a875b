"""Error against the number of samples of Lorenz, at σ = 0.01."""

from functools import partial

import numpy as np
from common import draw_errors, figure, median_bound, paper_fit, read_options, save

from pysindy_sidds import lsoi
from pysindy_sidds.systems import LORENZ, monte_carlo

options = read_options(__doc__, quick_trials=16)
SIGMA, LENGTHS = 0.01, (300, 1000, 3000, 10_000, 30_000, 100_000)[: 6 if options.full else 5]


def trial(t, y):
    library = LORENZ.library()
    estimates = (
        lsoi(library, y, t),
        lsoi(library, y, t, stencil=9),
        paper_fit(y, t, library).coefficients(),
    )
    return [np.linalg.norm(coef - LORENZ.coef()) for coef in estimates]


(t, x), errors, bound = LORENZ.trajectory(LENGTHS[-1]), [], []
for m in LENGTHS:
    errors.append(
        monte_carlo(
            partial(trial, t[:m]), x[:m], SIGMA, options.trials, label=f"{m} samples", n_jobs=-1
        )
    )
    bound.append(median_bound(LORENZ, x[:m], t[:m], SIGMA))

ax = figure(1, 1)
ax.set(title="Lorenz", xscale="log", xlabel="samples", ylabel="coefficient error")
draw_errors(ax, LENGTHS, errors, ["LSOI, 3 points", "LSOI, 9 points", "SIDDS"], bound)
ax.legend(fontsize="small")
save(options, "data_length")
