"""A first guess at states that were never measured, from the coefficients that are known or guessed."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..._arrays import Floats, Mask
from ..._constants import RETRIES
from ..._dynamics.grid.grid import Grid
from ..._library.basis import Basis
from .simulate_hidden_states import simulate_hidden_states


class NoScale(ValueError):
    """No known coefficient ties state ``args[0]``, which was never measured, to a measured one."""


def guess_hidden_states(grid: Grid, basis: Basis, z: Floats, coef: Floats, hidden: Mask) -> Floats:
    """`z` with its hidden columns filled: from equations that are sure where those allow, and else by simulation."""
    z = np.where(hidden, 1.0, z)
    is_guess = (basis.written.any(axis=0) | (basis.reads.any(axis=0) & (coef != 0))).any(axis=1)
    solved, left = _outward(grid, basis, z, coef * ~is_guess[:, None], hidden)
    unscaled = left & grid.record.free_starts.all(axis=0)
    if (
        not np.isfinite(solved).all()
        or (basis.outside(grid.inputs(solved)).mean(axis=1) @ coef.any(axis=0)) > 0.25
    ):
        solved, left = z, hidden
    elif not len(basis.parameters) and unscaled.any():
        raise NoScale(int(np.argmax(unscaled)))
    return simulate_hidden_states(grid, basis, solved, coef, left) if left.any() else solved


def _outward(
    grid: Grid, basis: Basis, z: Floats, coef: Floats, hidden: Mask
) -> tuple[Floats, Mask]:
    """`z` with hidden columns filled outward from the measured ones, and those that are left.

    A hidden state is solved from the first equation whose known part, `coef`, links it to
    states already at hand: either it appears on another state's right side (x' = v), or
    they drive it (w' = x).
    """
    z, hidden = z.copy(), hidden.copy()
    while hidden.any():
        inputs = grid.inputs(z)
        reads = basis.jacobian(inputs, coef).any(axis=2)
        pairs = [(i, j) for i, j in np.argwhere(reads) if hidden[j] and not hidden[i]]
        free = hidden & grid.record.free_starts.all(axis=0)
        pairs += [
            (j, j) for j in np.flatnonzero(free) if _driven(basis, inputs, coef[j : j + 1], hidden)
        ]
        if not pairs:
            break
        equation, state = pairs[0]
        z[:, state] = _solve(grid, basis, z, coef[equation : equation + 1], equation, state)
        hidden[state] = False
    return z, hidden


def _driven(basis: Basis, inputs: Floats, row: Floats, hidden: Mask) -> bool:
    """Whether a right side has a part that stays when the hidden states vanish."""
    without = inputs.copy()
    without[np.flatnonzero(hidden)] = 0.0
    return bool(np.nan_to_num(basis.rates(without, row)).any())


def _solve(grid: Grid, basis: Basis, z: Floats, row: Floats, equation: int, state: int) -> Floats:
    """By Newton's method. The known terms are usually linear in the hidden state, and one step then does."""
    z = z.copy()
    for _ in range(1 + RETRIES):
        inputs = grid.inputs(z)
        h = grid.left_side(z[:, equation]) - basis.rates(inputs, row)[0]
        L = (equation == state) * grid.derivative - sparse.diags_array(
            basis.jacobian(inputs, row)[0, state]
        )
        normal = L.T @ L
        if not np.isfinite(h).all() or not normal.count_nonzero():
            return np.full(len(z), np.nan)
        size = normal.diagonal().mean()
        # The sawtooth and a trace of the state itself settle what the equation leaves open.
        prior = size * (grid.sawtooth.T @ grid.sawtooth + 1e-10 * sparse.eye_array(len(z)))
        z[:, state] -= spsolve((normal + prior).tocsc(), L.T @ h + prior @ z[:, state])
    return z[:, state]
