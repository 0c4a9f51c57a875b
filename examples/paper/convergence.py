"""The published algorithm on Lorenz at σ = 0.1, iteration by iteration."""

import numpy as np
from common import figure, paper_fit, read_options, save

from pysindy_sidds import plot_convergence
from pysindy_sidds.systems import LORENZ, add_noise

options = read_options(__doc__)
t, x = LORENZ.trajectory()
model = paper_fit(
    add_noise(x, 0.1, seed=0), t, LORENZ.library(), alpha=0.5, kkt_solver="minres", verbose=True
)
errors = [np.linalg.norm(coef - LORENZ.coef()) for coef in model.optimizer.history_]
print(f"{model.result_.n_iter} iterations, {model.complexity} terms, error {errors[-1]:.4f}")

axes = figure(5, 1, sharex=True)
axes[0].figure.set_figheight(8)
plot_convergence(model, axes=axes[:4])[-1].set_xlabel("")
axes[4].semilogy(1 + np.arange(len(errors)), errors, ".-")
axes[4].set(xlabel="iteration", ylabel="coefficient error")
save(options, "convergence")
