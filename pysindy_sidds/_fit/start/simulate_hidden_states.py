"""Simulate the unmeasured states with the guessed equations, while the measured ones follow their data."""

import numpy as np

from ..._arrays import Floats, Ints, Mask
from ..._dynamics.grid.grid import Grid
from ..._library.basis import Basis


def simulate_hidden_states(
    grid: Grid, basis: Basis, z: Floats, coef: Floats, hidden: Mask
) -> Floats:
    """`z` with the `hidden` columns simulated, from the start that best suits the other states' equations."""
    z, size = z.copy(), np.sqrt(np.mean(z[:, ~hidden] ** 2))
    # A start that is not known is sought by half decades, in the state's own unit and in that of the data.
    levels = np.concatenate([[0.0], np.geomspace(1e-2, 1e4, 13), size * np.geomspace(1e-2, 10, 7)])
    slopes, inputs = grid.left_side(z), grid.inputs(z)
    for run, known in zip(grid.runs, grid.record.initial[:, hidden], strict=True):
        starts = np.unique(np.where(np.isnan(known), levels[:, None], known), axis=0)
        paths, rates = _paths(
            basis, coef, inputs[:, run], grid.intervals[run], np.flatnonzero(hidden), starts
        )
        with np.errstate(all="ignore"):
            errors = np.mean((rates - slopes[run, :, None]) ** 2, axis=0)[~hidden]
            errors = np.nan_to_num(np.log(errors + 1e-300).sum(axis=0), nan=np.inf)
        # A state that stays at rest would give its parameters nothing to act on.
        z[run, hidden] = paths[:, :, np.lexsort((errors, ~paths.any(axis=0).all(axis=0)))[0]]
    return z


def _paths(
    basis: Basis, coef: Floats, inputs: Floats, steps: Floats, which: Ints, starts: Floats
) -> tuple[Floats, Floats]:
    """(n, hidden, starts) by the linearly implicit Euler method, and all the right sides along them, (n, d, starts)."""
    paths, rates = (
        np.empty((len(steps), *starts.T.shape)),
        np.empty((len(steps), len(coef), len(starts))),
    )
    state = starts.T
    for i, step in enumerate(steps):
        here = np.repeat(inputs[:, i, None], len(starts), axis=1)
        paths[i] = here[which] = state
        with np.errstate(all="ignore"):
            rates[i] = basis.rates(here, coef)
            jacobian = np.nan_to_num(
                basis.jacobian(here, coef[which])[:, which], posinf=0.0, neginf=0.0
            )
            # Only decay is taken implicitly, so that no step divides by zero.
            decay = np.maximum(-np.einsum("jjs->js", jacobian), 0.0)
            change = step * rates[i, which] / (1 + step * decay)
        state = np.where(np.abs(state + change) < 1e30, state + change, state)
    return paths, rates
