"""Assemble the band of the state's Hessian, H = M + Lᵀ W L, without forming L.

With L = D ⊗ I - J, the second term is Dᵀ W D - Dᵀ W J - Jᵀ W D + Jᵀ W J. The grid's `Block` has the
band of the first of these, and the others are products of J with the diagonals of D.
`Linearization` calls these functions each time that it factors H.

A band is (n d, width), and its entry [i, k] is ``H[i + k, i]``.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._arrays import Floats, split_into_chunks
from ..._dynamics.grid.bands import Block

# The diagonal entry of a known value of the state is multiplied by this, which holds that value
# still. Cholesky's method loses nothing by it, and it is far from overflow.
HOLDING_FACTOR = np.sqrt(1e100)


def assemble_band_without_data(
    block: Block, jacobian: Floats, scale: Floats, tau: Floats
) -> Floats:
    """Return the band of Lᵀ W L plus the penalty on a sawtooth, which is H but for the data.

    `jacobian` is J, (d, d, n). `scale` and `tau` are the problem's, each (d,).
    """
    d, _, n = jacobian.shape
    q = block.stencil
    width = q * d
    strength = (tau / scale) ** 2
    stiffness = np.broadcast_to(block.stiffness, (d, q, n))
    sawtooth = np.broadcast_to(block.sawtooth_gram, (d, q, n))

    # weighted[r, c, i] is -W J at node i, with zeros past the end. ahead[r, k, c, i] is the same at
    # node i + k.
    minus_weight = block.row_weight.T * -strength[:, None]
    weighted = np.zeros((d, d, n + q - 1))
    np.multiply(jacobian, minus_weight[:, None], out=weighted[:, :, :n])
    ahead = sliding_window_view(weighted, n, axis=2).transpose(0, 2, 1, 3)

    band = np.empty((n, d, width))
    # The rows are built beside temporary arrays of about their own size.
    for chunk in split_into_chunks(n, 2 * d * width):
        size = chunk.stop - chunk.start
        above = block.above[:, None, chunk]
        below = block.below[:, None, chunk]
        rows = np.zeros((d, width, size))
        for a in range(d):
            # column[k, b, i] is H between state b at node i + k and state a at node i.
            column = above * weighted[:, a, chunk]
            column += below * ahead[a, :, :, chunk]
            column[0] -= np.einsum("rbn,rn->bn", jacobian[:, :, chunk], weighted[:, a, chunk])
            column[:, a] += (
                strength[a] * stiffness[a, :, chunk] + sawtooth[a, :, chunk] / scale[a] ** 2
            )
            # Its first a entries lie above the diagonal.
            rows[a, : width - a] = column.reshape(width, size)[a:]
        band[chunk] = rows.transpose(2, 0, 1)

    flat_band = band.reshape(n * d, width)
    flat_band[block.known_entries, 0] *= HOLDING_FACTOR
    return flat_band


def add_precision(
    band: Floats, diagonals: dict[int, Floats], noise: Floats, copy: bool = False
) -> Floats:
    """Return `band` plus a precision, given by its `diagonals`, for these `noise` levels.

    It is added in place, unless a `copy` is asked for or the band must be widened.
    """
    size, width = band.shape
    needed_width = 1 + max(diagonals, default=0)
    if needed_width > width:
        wider = np.zeros((size, needed_width))
        wider[:, :width] = band
        band = wider
    elif copy:
        band = band.copy()
    d = len(noise)
    # An entry at some offset links each state to the one that many places on, in cyclic order.
    partners = (np.arange(d)[:, None] + np.arange(d)) % d
    products = noise * noise[partners]
    for offset, diagonal in diagonals.items():
        band[:, offset] += (diagonal.T / products[offset % d]).ravel()
    return band
