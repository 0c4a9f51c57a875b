"""MINRES on Van der Pol's KKT system: with and without the preconditioner, and against μ and size.

No user needs to set μ, so it is not a parameter, and this script alone reaches into the solver.
"""

import numpy as np
from common import figure, read_options, save

from pysindy_sidds._solver.direct import Direct
from pysindy_sidds._solver.minres import Minres
from pysindy_sidds._statistics.inputs import Experiment
from pysindy_sidds.systems import VAN_DER_POL, add_noise

options = read_options(__doc__)
TAU, REACHED = 40.0, 1e-6


def errors_by_iteration(samples, mu, preconditioned=True):
    """The relative error of each iterate's step in the coefficients and the state."""
    t, x = VAN_DER_POL.trajectory(samples)
    experiment = Experiment.read(VAN_DER_POL.library(), add_noise(x, 0.1, seed=0), t, 1.0, None)
    problem = experiment.linearized(experiment.grid(9), x, VAN_DER_POL.coef(), TAU)
    exact, errors = np.append(*Direct(problem, 1).step(0.0)), []
    solver = Minres(problem, 1, augmentation=mu / TAU**2)
    solver.solve(0.0, preconditioned, lambda iterate: errors.append(np.linalg.norm(iterate[: len(exact)] - exact)))
    return np.array(errors) / np.linalg.norm(exact)


left, right = figure(1, 2)
for preconditioned, label in ((True, "preconditioned"), (False, "plain")):
    left.semilogy(errors_by_iteration(4000, 100.0, preconditioned)[:400], label=label)
left.set(title="4,000 samples, μ = 100", xlabel="MINRES iteration", ylabel="relative error")
left.legend()

mus = 10.0 ** np.arange(-5, 6)
for samples in (1000, 2000, 4000, 8000, 16_000)[: 5 if options.full else 3]:
    counts = []
    for mu in mus:
        reached = np.flatnonzero(errors_by_iteration(samples, mu) < REACHED)
        counts.append(reached[0] + 1 if len(reached) else np.nan)
        print(f"{samples} samples, μ = {mu:g}: {counts[-1]} iterations", flush=True)
    right.semilogx(mus, counts, ".-", label=f"{samples:,} samples")
right.set(title=f"iterations to an error of {REACHED:g}", xlabel="μ", ylim=(0, None))
right.legend()
save(options, "preconditioner")
