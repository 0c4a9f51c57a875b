"""Simulate the unmeasured states with the guessed equations, while the others follow their data.

`guess_hidden_states.py` turns to this for the states that it cannot solve for. The result is only a
first guess, so a crude integrator will do, and it runs from many starting values at once.
"""

import numpy as np

from ..._arrays import Floats, Ints, Mask
from ..._dynamics.grid.grid import Grid
from ..._library.basis import Basis

# A start that is not known is sought by half decades, both in the state's own unit and in multiples
# of the size of the other states. Zero is tried too.
ABSOLUTE_STARTS = np.geomspace(1e-2, 1e4, 13)
RELATIVE_STARTS = np.geomspace(1e-2, 10, 7)
# This is added to a mean square, so that an exact match has a finite logarithm.
LEAST_SQUARE = 1e-300
# A path that runs away is stopped short of this size, so that powers of it stay finite.
LARGEST_STATE = 1e30


def simulate_hidden_states(
    grid: Grid, basis: Basis, z: Floats, coef: Floats, hidden: Mask
) -> Floats:
    """Return the state `z`, (n, d), with its `hidden` columns simulated.

    Each run starts from its known values, and otherwise from the level that best suits the
    equations of the other states. All of a run's unknown starts share that one level.
    """
    z = z.copy()
    size = np.sqrt(np.mean(z[:, ~hidden] ** 2))
    levels = np.concatenate([[0.0], ABSOLUTE_STARTS, size * RELATIVE_STARTS])
    left_sides = grid.left_side(z)
    inputs = grid.inputs(z)
    states = np.flatnonzero(hidden)
    for run, known in zip(grid.runs, grid.record.initial[:, hidden], strict=True):
        starts = np.unique(np.where(np.isnan(known), levels[:, None], known), axis=0)
        paths, rates = _integrate(basis, coef, inputs[:, run], grid.intervals[run], states, starts)
        # Logarithms make the sum over the equations independent of their units.
        with np.errstate(all="ignore"):
            squares = np.mean((rates - left_sides[run, :, None]) ** 2, axis=0)[~hidden]
            misfits = np.nan_to_num(np.log(squares + LEAST_SQUARE).sum(axis=0), nan=np.inf)
        # A state that stays at zero would give its parameters nothing to act on, so it ranks last.
        stays_at_zero = ~paths.any(axis=0).all(axis=0)
        best = np.lexsort((misfits, stays_at_zero))[0]
        z[run, hidden] = paths[:, :, best]
    return z


def _integrate(
    basis: Basis, coef: Floats, inputs: Floats, steps: Floats, states: Ints, starts: Floats
) -> tuple[Floats, Floats]:
    """Integrate some `states` over one run, by the linearly implicit Euler method.

    `inputs`, (d + controls, n), holds what the library reads at each node, and `steps`, (n,), the
    time to the next. `starts` is (starts, states). Returns the paths, (n, states, starts), and the
    right sides of all the equations along them, (n, d, starts).
    """
    paths = np.empty((len(steps), len(states), len(starts)))
    rates = np.empty((len(steps), len(coef), len(starts)))
    current = starts.T
    for i, step in enumerate(steps):
        paths[i] = current
        here = np.repeat(inputs[:, i, None], len(starts), axis=1)
        here[states] = current
        with np.errstate(all="ignore"):
            rates[i] = basis.rates(here, coef)
            jacobian = basis.jacobian(here, coef[states])[:, states]
            jacobian = np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)
            # Only each state's own decay is taken implicitly, so that no step divides by zero.
            decay = np.maximum(-np.einsum("jjs->js", jacobian), 0.0)
            change = step * rates[i, states] / (1 + step * decay)
        moved = current + change
        current = np.where(np.abs(moved) < LARGEST_STATE, moved, current)
    return paths, rates
