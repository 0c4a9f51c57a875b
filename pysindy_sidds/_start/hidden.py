"""A first guess at states that were never measured, from the coefficients that are known."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .._arrays import Floats, Mask
from .._problem.basis import Basis
from .._problem.grid import Grid

# The known terms are usually linear in the hidden state; a few steps cover those that are not.
NEWTON_STEPS = 4


class NoScale(ValueError):
    """No known coefficient ties state ``args[0]``, which was never measured, to a measured one."""


def guess_hidden(grid: Grid, basis: Basis, z: Floats, coef: Floats, hidden: Mask) -> Floats:
    """`z` with its hidden columns filled, outward from the measured ones.

    A hidden state is solved from the first equation whose known part, `coef`, links it to
    states already at hand: either it appears on another state's right side (x' = v), or
    they drive it (w' = x).
    """
    z, hidden = np.where(hidden, 1.0, z), hidden.copy()
    while hidden.any():
        inputs = grid.inputs(z)
        reads = basis.jacobian(inputs, coef).any(axis=2)
        pairs = [(i, j) for i, j in np.argwhere(reads) if hidden[j] and not hidden[i]]
        pairs += [(j, j) for j in np.flatnonzero(hidden) if _driven(basis, inputs, coef[j : j + 1], hidden)]
        if not pairs:
            raise NoScale(int(np.argmax(hidden)))
        equation, state = pairs[0]
        z[:, state] = _solve(grid, basis, z, coef[equation : equation + 1], equation, state)
        hidden[state] = False
    return z


def _driven(basis: Basis, inputs: Floats, row: Floats, hidden: Mask) -> bool:
    """Whether a right side has a part that stays when the hidden states vanish."""
    without = inputs.copy()
    without[np.flatnonzero(hidden)] = 0.0
    return bool(np.nan_to_num(basis.rates(without, row)).any())


def _solve(grid: Grid, basis: Basis, z: Floats, row: Floats, equation: int, state: int) -> Floats:
    z = z.copy()
    for _ in range(NEWTON_STEPS):
        inputs = grid.inputs(z)
        h = grid.derivative @ z[:, equation] - basis.rates(inputs, row)[0]
        L = (equation == state) * grid.derivative - sparse.diags_array(basis.jacobian(inputs, row)[0, state])
        normal = L.T @ L
        size = normal.diagonal().mean()
        # The sawtooth and a trace of the state itself settle what the equation leaves open.
        prior = size * (grid.sawtooth.T @ grid.sawtooth + 1e-10 * sparse.eye_array(len(z)))
        z[:, state] -= spsolve((normal + prior).tocsc(), L.T @ h + prior @ z[:, state])
    return z[:, state]
