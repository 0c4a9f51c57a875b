"""A grid's operators in the forms that the solver needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints
from .stencil import centres, lower_band


@dataclass(frozen=True, eq=False)
class Block:
    """The operators of one group of runs, with the bands that no iterate changes.

    Attributes
    ----------
    derivative, sawtooth, envelope, precision, known_entries : as on the grid.
    row_weight : (n, 1) as on the grid, or (n, d) with a column for each equation.
    above, below : (q, n) ``D[i, i + k]`` and ``D[i + k, i]``.
    stiffness : (1 or d, q, n) the band of Dᵀ diag(row_weight) D, for each column of `row_weight`.
    sawtooth_gram : (1 or d, q, n) the band of sawtoothᵀ sawtooth, over each column of the envelope squared.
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

    @cached_property
    def adjoint(self) -> sparse.sparray:
        """Dᵀ. Making the view costs as much as a product with it."""
        return self.derivative.T

    @cached_property
    def typical_stiffness(self) -> float:
        return float(np.median(self.stiffness[:, 0]))

    @cached_property
    def sawtooth_envelope(self) -> Floats:
        return self.envelope[centres(self.sawtooth, len(self.above))]

    @property
    def width(self) -> int:
        """Of the band of H: the stencil's, unless the noise ties samples that lie further apart."""
        states = self.precision.shape[0] // self.derivative.shape[0]
        return max(len(self.above) * states, 1 + max(self.diagonals, default=0))

    def reweighted(self, row_weight: Floats) -> Block:
        stiffness = np.array(
            [_gram_band(self.derivative, column, len(self.above)) for column in row_weight.T]
        )
        return replace(self, row_weight=row_weight, stiffness=stiffness)

    @classmethod
    def build(
        cls,
        derivative: sparse.csr_array,
        row_weight: Floats,
        sawtooth: sparse.csr_array,
        envelope: Floats,
        precision: sparse.csr_array,
        prior: sparse.csr_array,
        known_entries: Ints,
    ) -> Block:
        d = precision.shape[0] // derivative.shape[0]
        points, diagonals = int(derivative.indptr[1]), _diagonals(precision, d)
        levels = envelope[centres(sawtooth, points)]
        return cls(
            derivative=derivative,
            sawtooth=sawtooth,
            envelope=envelope,
            precision=precision,
            row_weight=row_weight[:, None],
            above=lower_band(derivative.T, points),
            below=lower_band(derivative, points),
            stiffness=_gram_band(derivative, row_weight, points)[None],
            sawtooth_gram=np.array(
                [_gram_band(sawtooth, column**-2.0, points) for column in levels.T]
            ),
            diagonals=diagonals,
            prior=diagonals if prior is precision else _diagonals(prior, d),
            known_entries=known_entries,
        )


def _diagonals(matrix: sparse.csr_array, states: int) -> dict[int, Floats]:
    entries = matrix.tocoo()
    lower = (entries.row >= entries.col) & (entries.data != 0)
    offset, column = (entries.row - entries.col)[lower], entries.col[lower]
    offsets = np.flatnonzero(np.bincount(offset))
    band = np.zeros((len(offsets), matrix.shape[0]))
    band[np.searchsorted(offsets, offset), column] = entries.data[lower]
    return {
        int(offset): diagonal.reshape(-1, states).T
        for offset, diagonal in zip(offsets, band, strict=True)
    }


def _gram_band(matrix: sparse.csr_array, weight: Floats, points: int) -> Floats:
    """The lower band of matrixᵀ diag(weight) matrix, where each row fills `points` adjacent columns."""
    rows = np.ascontiguousarray(matrix.data.reshape(-1, points).T)
    first, size = matrix.indices[::points].astype(np.intp), matrix.shape[1]
    band = np.zeros((points, size + points))
    for i, weighted in enumerate(rows * weight):
        for k in range(points - i):
            band[k, i : i + size] += np.bincount(first, weighted * rows[i + k], size)
    return band[:, :size]
