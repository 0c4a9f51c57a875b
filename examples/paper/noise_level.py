"""Error and the rate of exact recovery against the noise level, beside LSOI and PySINDy's STLSQ."""

import warnings
from functools import partial

import numpy as np
import pysindy as ps
from common import draw_errors, figure, median_bound, paper_fit, read_options, save

from pysindy_sidds import SIDDS, lsoi
from pysindy_sidds.systems import DUFFING, LORENZ, VAN_DER_POL, monte_carlo

options = read_options(__doc__, quick_trials=6)
SIGMAS = np.geomspace(1e-3, 3, 15 if options.full else 6)
DENSE, SPARSE = ["LSOI", "SIDDS"], ["STLSQ", "SIDDS, the paper's α", "SIDDS, defaults"]


def trial(system, alpha, t, y):
    library, true = system.library(), system.coef()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        models = (
            paper_fit(y, t, library),
            ps.SINDy(feature_library=library).fit(y, t),
            paper_fit(y, t, library, alpha=alpha),
            SIDDS(feature_library=library).fit(y, t),
        )
    estimates = [lsoi(library, y, t, stencil=9)] + [model.coefficients() for model in models]
    return [
        (np.linalg.norm(coef - true), np.array_equal(coef != 0, true != 0)) for coef in estimates
    ]


axes = figure(3, 3, sharex=True)
for (top, middle, bottom), system, alpha in zip(
    axes.T, (DUFFING, LORENZ, VAN_DER_POL), (0.01, 0.5, 1), strict=True
):
    t, x = system.trajectory()
    each = partial(trial, system, alpha, t)
    results = [
        monte_carlo(each, x, s, options.trials, label=f"{system.name}, σ = {s:.2g}", n_jobs=-1)
        for s in SIGMAS
    ]
    errors, exact = np.moveaxis(results, -1, 0)
    top.set_title(f"{system.name}, all terms")
    draw_errors(top, SIGMAS, errors[:, :, :2], DENSE, SIGMAS * median_bound(system, x, t, 1.0))
    middle.set_title("sparse")
    draw_errors(
        middle,
        SIGMAS,
        errors[:, :, 2:],
        SPARSE,
        SIGMAS * median_bound(system, x, t, 1.0, system.coef() != 0),
    )
    bottom.plot(SIGMAS, exact[:, :, 2:].mean(axis=1), ".-")
    bottom.set(xscale="log", xlabel="σ", ylim=(-0.05, 1.05))
    print(
        "exact recovery:",
        dict(zip(SPARSE, exact[:, :, 2:].mean(axis=1).T.round(2).tolist(), strict=True)),
    )
for ax, label in zip(
    axes[:, 0], ("coefficient error", "coefficient error", "exact recovery"), strict=True
):
    ax.set_ylabel(label)
for ax in axes[:2, 0]:
    ax.legend(fontsize="x-small")
save(options, "noise_level")
