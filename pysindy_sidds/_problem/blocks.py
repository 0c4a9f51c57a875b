"""Groups of whole runs. Only the coefficients couple one group to another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._arrays import Floats
from .stencil import band_width, lower_band


@dataclass(frozen=True, eq=False)
class Block:
    """The grid's operators on a range of nodes, with the bands that no iterate changes.

    Attributes
    ----------
    derivative, sawtooth, precision : as on the grid.
    row_weight : (n, 1) as on the grid, or (n, d) with a column for each equation.
    above, below : (q, n) ``D[i, i + k]`` and ``D[i + k, i]``.
    stiffness : (1 or d, q, n) the band of Dᵀ diag(row_weight) D, for each column of `row_weight`.
    sawtooth_gram : (q, n) the band of sawtoothᵀ sawtooth.
    diagonals : the lower diagonals of `precision` that are not zero, by offset, each (d, n).
    """

    nodes: slice
    derivative: sparse.csr_array
    sawtooth: sparse.csr_array
    precision: sparse.csr_array
    row_weight: Floats
    above: Floats
    below: Floats
    stiffness: Floats
    sawtooth_gram: Floats
    diagonals: dict[int, Floats]

    @cached_property
    def adjoint(self) -> sparse.sparray:
        """Dᵀ. Making the view costs as much as a product with it."""
        return self.derivative.T

    @cached_property
    def typical_stiffness(self) -> float:
        return float(np.median(self.stiffness[:, 0]))

    def reweighted(self, row_weight: Floats) -> Block:
        stiffness = np.array([_gram_band(self.derivative, column, len(self.above)) for column in row_weight.T])
        return replace(self, row_weight=row_weight, stiffness=stiffness)

    @classmethod
    def build(
        cls,
        nodes: slice,
        derivative: sparse.csr_array,
        sawtooth: sparse.csr_array,
        precision: sparse.csr_array,
        row_weight: Floats,
    ) -> Block:
        n, d = nodes.stop - nodes.start, precision.shape[0] // derivative.shape[0]
        if n < derivative.shape[0]:
            entries = slice(nodes.start * d, nodes.stop * d)
            rows = slice(*np.searchsorted(sawtooth.indices[sawtooth.indptr[:-1]], [nodes.start, nodes.stop]))
            derivative, sawtooth = derivative[nodes, nodes], sawtooth[rows, nodes]
            precision, row_weight = precision[entries, entries], row_weight[nodes]
        points = int(derivative.indptr[1])
        diagonals = {}
        for offset in range(band_width(precision)):
            if (diagonal := precision.diagonal(-offset)).any():
                diagonals[offset] = np.pad(diagonal, (0, offset)).reshape(n, d).T
        above, below = lower_band(derivative.T, points), lower_band(derivative, points)
        stiffness = _gram_band(derivative, row_weight, points)[None]
        sawtooth_gram = _gram_band(sawtooth, 1.0, points)
        return cls(
            nodes,
            derivative,
            sawtooth,
            precision,
            row_weight[:, None],
            above,
            below,
            stiffness,
            sawtooth_gram,
            diagonals,
        )


def group_runs(bounds: np.ndarray, groups: int) -> list[slice]:
    """Cut the nodes, between runs, into at most `groups` ranges of like size."""
    wanted = np.linspace(0, bounds[-1], min(groups, len(bounds) - 1) + 1)
    cuts = np.unique(bounds[np.searchsorted((bounds[:-1] + bounds[1:]) / 2, wanted)])
    return [slice(int(a), int(b)) for a, b in pairwise(cuts)]


def _gram_band(matrix: sparse.csr_array, weight: Floats | float, points: int) -> Floats:
    """The lower band of matrixᵀ diag(weight) matrix, where each row fills `points` adjacent columns."""
    rows = np.ascontiguousarray(matrix.data.reshape(-1, points).T)
    first, size = matrix.indices[::points].astype(np.intp), matrix.shape[1]
    band = np.zeros((points, size + points))
    for i, weighted in enumerate(rows * weight):
        for k in range(points - i):
            band[k, i : i + size] += np.bincount(first, weighted * rows[i + k], size)
    return band[:, :size]
