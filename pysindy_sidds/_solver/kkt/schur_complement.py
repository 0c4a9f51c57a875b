"""Form one worker's part of the Schur complement S, the coefficients' Hessian without the state.

The direct back end sums these parts. Of the two formulas for S, one is fast and the other keeps its
accuracy when the equations are tight.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..._arrays import Floats, split_into_chunks
from .banded_cholesky import BandedCholesky
from .linearization import Linearization

# The fast formula is trusted if its result stays positive definite with this many times its
# estimated rounding error taken off the diagonal.
ROUNDING_MARGIN = 30.0
# The sum of squares is formed in chunks this many times as large as those that fit in cache, since
# each chunk takes its own slices of three sparse matrices.
CHUNK_ENLARGEMENT = 16


def compute_schur_complement(part: Linearization, factor: BandedCholesky) -> Floats:
    """Return S = Kᵀ W K - Kᵀ W L H⁻¹ Lᵀ W K, (p, p), given the `factor` of H.

    This difference needs half a solve for each column, but it cancels. If that could hide S's small
    eigenvalues, S is formed as a sum of squares.
    """
    if part.size == 0:
        return np.empty((0, 0))
    with_state_held = part.KWK()
    half_solved = factor.solve_forward(part.LWK())
    schur = with_state_held - half_solved.T @ half_solved

    condition = part.tau.max() ** 2 * part.block.typical_stiffness
    error = np.finfo(float).eps * (np.diag(with_state_held) + condition * np.abs(np.diag(schur)))
    _, info = lapack.dpotrf(schur - np.diag(ROUNDING_MARGIN * error), lower=1)
    if info == 0:
        return schur
    return _sum_squares(part, factor.solve_backward(half_solved))


def _sum_squares(part: Linearization, U: Floats) -> Floats:
    """Return S = (K - L U)ᵀ W (K - L U) + Uᵀ M U, where U = H⁻¹ Lᵀ W K is (n d, p).

    Nothing cancels in this sum, and the error of U counts only to second order. M is the data's
    precision plus the penalty on a sawtooth.
    """
    block = part.block
    d, _, n = part.jacobian.shape
    p = U.shape[1]
    U = np.ascontiguousarray(U)
    U_by_state = U.reshape(n, d, p)
    U_by_node = U.reshape(n, d * p)
    n_coefficients = len(part.term)
    root_weight = np.sqrt(part.weight)
    noise = np.tile(part.noise, n)[:, None]
    precision_over_noise = block.precision.multiply(1.0 / noise.T).tocsr()

    schur = np.zeros((p, p))
    chunks = split_into_chunks(n, d * p // CHUNK_ENLARGEMENT)
    for chunk in chunks:
        entries = slice(chunk.start * d, chunk.stop * d)
        derivative = block.derivative
        sawtooth = block.sawtooth
        precision = precision_over_noise
        if len(chunks) > 1:  # A slice of a sparse matrix is a copy, even if it is all of it.
            derivative = derivative[chunk]
            sawtooth = sawtooth[chunk]
            precision = precision[entries]

        # These are the rows of √W (L U - K).
        jacobian = np.ascontiguousarray(part.jacobian[:, :, chunk].transpose(2, 0, 1))
        rows = (derivative @ U_by_node).reshape(-1, d, p)
        rows -= jacobian @ U_by_state[chunk]
        rows[:, part.equation, np.arange(n_coefficients)] += part.terms[part.term, chunk].T
        rows[:, :, n_coefficients:] += part.sensitivities[:, :, chunk].T
        rows *= root_weight[chunk, :, None]
        rows = rows.reshape(-1, p)

        scale = part.scale * block.sawtooth_envelope[chunk]
        differences = ((sawtooth @ U_by_node).reshape(-1, d, p) / scale[:, :, None]).reshape(-1, p)
        from_data = (U[entries] / noise[entries]).T @ (precision @ U)
        schur += rows.T @ rows + differences.T @ differences + from_data
    return (schur + schur.T) / 2
