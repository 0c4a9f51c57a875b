"""MINRES on Van der Pol's whole KKT system: with and without the preconditioner, and against μ and size.

A fit has no parameter for μ, so this script alone reaches into the solver for the matrices.
"""

from dataclasses import replace

import numpy as np
from common import figure, read_options, save
from scipy.sparse.linalg import LinearOperator, minres

from pysindy_sidds._solver.direct import Direct
from pysindy_sidds._statistics.inputs import Experiment
from pysindy_sidds.systems import VAN_DER_POL, add_noise

options = read_options(__doc__)
TAU, REACHED = 40.0, 1e-6


def errors_by_iteration(samples, mu, preconditioned=True):
    """The relative error of each iterate's step in the coefficients and the state."""
    t, x = VAN_DER_POL.trajectory(samples)
    experiment = Experiment.read(VAN_DER_POL.library(), add_noise(x, 0.1, seed=0), t, 1.0, None)
    problem = experiment.linearized(experiment.grid(9), x, VAN_DER_POL.coef(), TAU)
    (linear,), (dc, dz) = problem.parts.values(), Direct(problem).step(0.0)
    augmented = replace(linear, tau=np.full(2, np.sqrt(mu)))
    misfit, corner, factor = linear.M(), np.linalg.inv(augmented.KWK()), augmented.factor()
    exact, errors = np.append(dc, dz.rows()), []

    def multiply(dc, dz, w):
        return linear.KT(w), misfit @ dz.ravel() + linear.LT(w).ravel(), linear.change(dc, dz) - w / linear.weight

    def precondition(dc, dz, w):
        return corner @ dc, factor.solve(dz), augmented.weight * w

    def operator(blocks):
        def product(vector):
            return np.concatenate(blocks(vector[: len(dc)], *vector[len(dc) :].reshape(2, *x.shape)), axis=None)

        return LinearOperator((len(dc) + 2 * x.size,) * 2, product, dtype=float)

    rhs = -np.concatenate([0 * dc, linear.gradient, linear.h], axis=None)
    inverse = operator(precondition) if preconditioned else None
    length = np.sqrt(rhs @ (inverse @ rhs if preconditioned else rhs))

    def note(iterate):
        errors.append(np.linalg.norm(length * iterate[: len(exact)] - exact))

    minres(operator(multiply), rhs / length, M=inverse, rtol=1e-13, maxiter=1800, callback=note)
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
