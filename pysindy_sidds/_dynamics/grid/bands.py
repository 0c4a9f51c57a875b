"""Store a grid's operators in the banded forms from which the solver assembles its Hessian.

Every step of a solve builds the band of H = M + Lᵀ W L, where L = D ⊗ I - J. Only the Jacobian J
changes from one iterate to the next, so the parts without it are computed once, here.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints
from .nodes import Nodes
from .stencil import get_middle_columns, lower_band


@dataclass(frozen=True, eq=False)
class Block:
    """A block holds the operators of one group of runs, and the bands that no iterate changes.

    Attributes
    ----------
    derivative, sawtooth, envelope, known_entries : as on the grid.
    precision : (n d, n d) the noise's precision, carried to the nodes.
    row_weight : (n, 1) as on the grid, or (n, d) with a column for each equation.
    above, below : (q, n) the entries ``D[i, i + k]`` and ``D[i + k, i]``, each at [k, i].
    stiffness : (1 or d, q, n) the band of Dᵀ diag(row_weight) D, for each column of `row_weight`.
    sawtooth_gram : (1 or d, q, n) the band of sawtoothᵀ sawtooth, over each column of the envelope
        squared.
    diagonals : the lower diagonals of `precision` that are not zero, by offset, each (d, n).
    prior : the same for the precision that keeps the state's prior proper.
    """

    derivative: sparse.csr_array
    sawtooth: sparse.csr_array
    envelope: Floats
    precision: sparse.csr_array
    row_weight: Floats
    above: Floats
    below: Floats
    stiffness: Floats
    sawtooth_gram: Floats
    diagonals: dict[int, Floats]
    prior: dict[int, Floats]
    known_entries: Ints

    @classmethod
    def build(
        cls, nodes: Nodes, envelope: Floats, precision: sparse.csr_array, prior: sparse.csr_array
    ) -> Block:
        """Compute the bands on these `nodes`, for the noise's `precision` and the `prior`'s."""
        states = precision.shape[0] // len(nodes.times)
        points = nodes.stencil
        sawtooth_envelope = envelope[get_middle_columns(nodes.sawtooth, points)]
        sawtooth_gram = [
            _build_gram_band(nodes.sawtooth, levels**-2.0, points) for levels in sawtooth_envelope.T
        ]
        diagonals = _extract_diagonals(precision, states)
        return cls(
            derivative=nodes.derivative,
            sawtooth=nodes.sawtooth,
            envelope=envelope,
            precision=precision,
            row_weight=nodes.row_weight[:, None],
            above=lower_band(nodes.derivative.T, points),
            below=lower_band(nodes.derivative, points),
            stiffness=_build_gram_band(nodes.derivative, nodes.row_weight, points)[None],
            sawtooth_gram=np.array(sawtooth_gram),
            diagonals=diagonals,
            prior=diagonals if prior is precision else _extract_diagonals(prior, states),
            known_entries=nodes.known_entries,
        )

    def with_row_weight(self, row_weight: Floats) -> Block:
        """Return the block for other weights of the equations, (n, 1) or (n, d)."""
        bands = [_build_gram_band(self.derivative, column, self.stencil) for column in row_weight.T]
        return replace(self, row_weight=row_weight, stiffness=np.array(bands))

    @property
    def stencil(self) -> int:
        """Return q, the number of nodes that a row of D reads."""
        return len(self.above)

    @property
    def width(self) -> int:
        """Return the width of H's band: the stencil's, unless the noise ties farther samples."""
        states = self.precision.shape[0] // self.derivative.shape[0]
        return max(self.stencil * states, 1 + max(self.diagonals, default=0))

    @cached_property
    def adjoint(self) -> sparse.sparray:
        """Return Dᵀ, which is kept because making the view costs as much as a product with it."""
        return self.derivative.T

    @cached_property
    def typical_stiffness(self) -> float:
        """Return the median diagonal entry of `stiffness`. Times τ², it gauges H's condition."""
        return float(np.median(self.stiffness[:, 0]))

    @cached_property
    def sawtooth_envelope(self) -> Floats:
        """Return the `envelope` at the middle node of each row of `sawtooth`."""
        return self.envelope[get_middle_columns(self.sawtooth, self.stencil)]


def _extract_diagonals(matrix: sparse.csr_array, states: int) -> dict[int, Floats]:
    """Map the offset of each lower diagonal that is not zero to its entries, as (d, n)."""
    entries = matrix.tocoo()
    is_lower = (entries.row >= entries.col) & (entries.data != 0)
    offset_of_entry = (entries.row - entries.col)[is_lower]
    offsets = np.flatnonzero(np.bincount(offset_of_entry))
    band = np.zeros((len(offsets), matrix.shape[0]))
    band[np.searchsorted(offsets, offset_of_entry), entries.col[is_lower]] = entries.data[is_lower]
    return {
        int(offset): diagonal.reshape(-1, states).T
        for offset, diagonal in zip(offsets, band, strict=True)
    }


def _build_gram_band(matrix: sparse.csr_array, weight: Floats, points: int) -> Floats:
    """Return the lower band of matrixᵀ diag(weight) matrix, as (points, columns).

    Each row of `matrix` must fill `points` adjacent columns.
    """
    # entries[i, r] is the entry of row r in the column first[r] + i.
    entries = np.ascontiguousarray(matrix.data.reshape(-1, points).T)
    first = matrix.indices[::points].astype(np.intp)
    size = matrix.shape[1]
    band = np.zeros((points, size + points))
    for i, weighted in enumerate(entries * weight):
        for k in range(points - i):
            band[k, i : i + size] += np.bincount(first, weighted * entries[i + k], size)
    return band[:, :size]
