"""MINRES on Van der Pol's KKT system: with and without the preconditioner, and against μ and size.

No user needs to set μ, so it is not a parameter, and this script alone reaches into the solver.
"""

from dataclasses import replace

import numpy as np
from common import figure, read_options, save
from scipy.sparse.linalg import LinearOperator, minres

from pysindy_sidds._solver.kkt.direct_back_end import Direct
from pysindy_sidds._statistics.read_experiment import Experiment
from pysindy_sidds.systems import VAN_DER_POL, add_noise

options = read_options(__doc__)
TAU, REACHED = 40.0, 1e-6
# SciPy's test for stopping is looser than a relative residual by the condition number, and rounding
# brings back the outlying eigenvalues. Hence the tight tolerance and the many iterations.
TOLERANCE = 30 * np.finfo(float).eps
MOST_ITERATIONS = 2100


def as_operator(part, blocks):
    """Turn a function of the coefficients, the state and the multipliers into a matrix."""

    def multiply(vector):
        dz, w = vector[part.size :].reshape(2, *part.h.shape)
        return np.concatenate(blocks(vector[: part.size], dz, w), axis=None)

    size = part.size + 2 * part.h.size
    return LinearOperator((size, size), multiply, dtype=float)


def build_kkt_system(part):
    """Return ``[[0, 0, Kᵀ], [0, M, Lᵀ], [K, L, -1/W]]`` and its right side."""
    misfit = part.M()

    def blocks(dc, dz, w):
        state_rows = misfit @ dz.ravel() + part.LT(w).ravel()
        return part.KT(w), state_rows, part.K(dc) + part.L(dz) - w / part.weight

    rhs = -np.concatenate([np.zeros(part.size), part.gradient, part.h], axis=None)
    return as_operator(part, blocks), rhs


def build_preconditioner(part, mu):
    """Return the inverse of the paper's ``diag(μ KᵀK, M + μ LᵀL, 1/μ)``."""
    augmented = replace(part, tau=part.tau * np.sqrt(mu) / TAU)
    corner = np.linalg.inv(augmented.KWK())
    factor = augmented.factor()
    return as_operator(
        part, lambda dc, dz, w: (corner @ dc, factor.solve(dz), augmented.weight * w)
    )


def errors_by_iteration(samples, mu, preconditioned=True):
    """The relative error of each iterate's step in the coefficients and the state."""
    t, x = VAN_DER_POL.trajectory(samples)
    experiment = Experiment.read(VAN_DER_POL.library(), add_noise(x, 0.1, seed=0), t, 1.0, None)
    problem = experiment.linearize(experiment.build_grid(9), x, VAN_DER_POL.coef(), TAU)
    dc, dz = Direct(problem).step(0.0)
    exact = np.append(dc, dz.rows())
    (part,) = problem.parts.values()
    matrix, rhs = build_kkt_system(part)
    inverse = build_preconditioner(part, mu) if preconditioned else None
    # SciPy's estimate of the matrix's norm takes in the length of the right side, so that length
    # is made 1.
    length = np.sqrt(rhs @ (inverse @ rhs if preconditioned else rhs))
    errors = []

    def note_error(iterate):
        errors.append(np.linalg.norm(length * iterate[: len(exact)] - exact))

    minres(
        matrix,
        rhs / length,
        M=inverse,
        rtol=TOLERANCE,
        maxiter=MOST_ITERATIONS,
        callback=note_error,
    )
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
