"""Guess the states that were never measured, from the coefficients that are known or guessed.

An equation such as x' = v gives v from the smoothed x. States that no such equation reaches are
left to `simulate_hidden_states.py`. Below, z is the state at the n nodes, (n, d); `coef` is (d, k);
and `hidden`, (d,), marks the states that have no values yet.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..._arrays import Floats, Mask
from ..._dynamics.grid.grid import Grid
from ..._library.basis import Basis
from .simulate_hidden_states import simulate_hidden_states

# A solution is on a wrong branch if the shares of the nodes at which the model's terms are outside
# their domains add up to more than this.
MOST_OUTSIDE_DOMAIN = 0.25
# The known terms are usually linear in the hidden state, and one step of Newton's method then does.
# The further steps are for those that are not.
NEWTON_STEPS = 4
# This slight pull toward zero, relative to the equation's own weight, keeps the system regular.
STATE_RIDGE = 1e-10


class NoScale(ValueError):
    """No known coefficient ties the unmeasured state ``args[0]`` to a measured one."""


def guess_hidden_states(grid: Grid, basis: Basis, z: Floats, coef: Floats, hidden: Mask) -> Floats:
    """Return `z` with its hidden columns filled in.

    They are solved from the equations that hold no guessed parameter, as far as those reach, and
    the rest are simulated. Raises `NoScale` if nothing could fix the scale of one of them.
    """
    z = np.where(hidden, 1.0, z)
    holds_parameter = basis.written.any(axis=0) | (basis.reads.any(axis=0) & (coef != 0))
    trust = np.where(holds_parameter.any(axis=1), 0.0, 1.0)
    solved, unsolved = _solve_outward(grid, basis, z, coef * trust[:, None], hidden)
    if not _is_usable(grid, basis, solved, coef):
        solved = z
        unsolved = hidden
    elif not len(basis.parameters):
        has_no_scale = unsolved & grid.record.free_starts.all(axis=0)
        if has_no_scale.any():
            raise NoScale(int(np.argmax(has_no_scale)))
    if unsolved.any():
        return simulate_hidden_states(grid, basis, solved, coef, unsolved)
    return solved


def _is_usable(grid: Grid, basis: Basis, z: Floats, coef: Floats) -> bool:
    """Tell whether `z` is finite, and mostly within the domains of the model's terms."""
    if not np.isfinite(z).all():
        return False
    share_outside = basis.outside(grid.inputs(z)).mean(axis=1)
    uses = coef.any(axis=0).astype(float)
    return bool(share_outside @ uses <= MOST_OUTSIDE_DOMAIN)


def _solve_outward(
    grid: Grid, basis: Basis, z: Floats, coef: Floats, hidden: Mask
) -> tuple[Floats, Mask]:
    """Fill in hidden states one by one, outward from the measured ones.

    Returns the new z, and the states that are still hidden.
    """
    z = z.copy()
    hidden = hidden.copy()
    while hidden.any():
        links = _find_links(grid, basis, z, coef, hidden)
        if not links:
            break
        equation, state = links[0]
        z[:, state] = _solve_for_state(grid, basis, z, coef, equation, state)
        hidden[state] = False
    return z, hidden


def _find_links(
    grid: Grid, basis: Basis, z: Floats, coef: Floats, hidden: Mask
) -> list[tuple[int, int]]:
    """List the pairs (equation, hidden state) in which `coef` links the state to those at hand.

    First come the states that appear on the right side of one at hand, as v does in x' = v. Then
    come those with no known start that are driven by the ones at hand, as w is in w' = x.
    """
    inputs = grid.inputs(z)
    reads = basis.jacobian(inputs, coef).any(axis=2)
    links = [(i, j) for i, j in np.argwhere(reads) if hidden[j] and not hidden[i]]
    for j in np.flatnonzero(hidden & grid.record.free_starts.all(axis=0)):
        if _is_driven(basis, inputs, coef[j : j + 1], hidden):
            links.append((j, j))
    return links


def _is_driven(basis: Basis, inputs: Floats, row: Floats, hidden: Mask) -> bool:
    """Tell whether the right side with the coefficients `row` stays when hidden states vanish."""
    without_hidden = inputs.copy()
    without_hidden[np.flatnonzero(hidden)] = 0.0
    return bool(np.nan_to_num(basis.rates(without_hidden, row)).any())


def _solve_for_state(
    grid: Grid, basis: Basis, z: Floats, coef: Floats, equation: int, state: int
) -> Floats:
    """Solve one equation for one state, (n,), by Newton's method. Returns NaN if that fails.

    Each step is a regularized least-squares solve of L dz = -h, where h is the violation of the
    equation and L is its derivative by the state.
    """
    z = z.copy()
    row = coef[equation : equation + 1]
    # The state is on the left side only in its own equation.
    left_slope = 1.0 if equation == state else 0.0
    for _ in range(NEWTON_STEPS):
        inputs = grid.inputs(z)
        h = grid.left_side(z[:, equation]) - basis.rates(inputs, row)[0]
        right_slope = sparse.diags_array(basis.jacobian(inputs, row)[0, state])
        L = left_slope * grid.derivative - right_slope
        normal = L.T @ L
        if not np.isfinite(h).all() or not normal.count_nonzero():
            return np.full(len(z), np.nan)
        # Penalties on a sawtooth and on the state itself settle what the equation leaves open.
        penalty = grid.sawtooth.T @ grid.sawtooth + STATE_RIDGE * sparse.eye_array(len(z))
        prior = normal.diagonal().mean() * penalty
        z[:, state] -= spsolve((normal + prior).tocsc(), L.T @ h + prior @ z[:, state])
    return z[:, state]
