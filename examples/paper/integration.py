"""Error against the sample step on Van der Pol's limit cycle, by stencil and by oversampling."""

from functools import partial

import numpy as np
from common import draw_errors, figure, median_bound, paper_fit, read_options, save

from pysindy_sidds.systems import VAN_DER_POL, monte_carlo

options = read_options(__doc__, quick_trials=4)
SIGMA, STEPS = 1e-3, np.geomspace(0.01, 0.3, 10 if options.full else 5)
STENCILS, OVERSAMPLING = (3, 5, 7, 9, 11), (1, 2, 4, 16)
start = VAN_DER_POL.trajectory(5000)[1][-1]


def trial(t, y):
    settings = [{"stencil": q} for q in STENCILS] + [{"oversample": k} for k in OVERSAMPLING]
    models = [paper_fit(y, t, VAN_DER_POL.library(), max_iter=40, **each) for each in settings]
    return [np.linalg.norm(model.coefficients() - VAN_DER_POL.coef()) for model in models]


errors, bound = [], []
for step in STEPS:
    t, x = VAN_DER_POL.trajectory(step=step, start=start)
    errors.append(
        monte_carlo(
            partial(trial, t), x, SIGMA, options.trials, label=f"step {step:.3f}", n_jobs=-1
        )
    )
    bound.append(median_bound(VAN_DER_POL, x, t, SIGMA))

axes = figure(1, 2, sharey=True)
labels = [f"{q} points" for q in STENCILS], [f"oversample={k}" for k in OVERSAMPLING]
parts = np.split(np.array(errors), [len(STENCILS)], axis=2)
for ax, title, part, names in zip(axes, ("stencil", "oversampling"), parts, labels, strict=True):
    ax.set(title=title, xscale="log", xlabel="sample step")
    draw_errors(ax, STEPS, part, names, bound)
    ax.legend(fontsize="x-small")
axes[0].set_ylabel("coefficient error")
save(options, "integration")
