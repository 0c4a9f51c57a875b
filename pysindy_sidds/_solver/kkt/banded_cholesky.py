"""Factor banded matrices by Cholesky's method, and solve with the triangular factors.

The state's Hessian H couples only nearby times, so it is banded, and the cost of a step is linear
in the number of nodes. The Schur complement needs a solve with a column for each coefficient, which
is done in dense blocks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import blas

from ..._arrays import Floats
from .lapack_without_lock import call_lapack

# LAPACK's banded solve takes one column at a time. Dense blocks win once each spans this many
# entries of the right-hand sides.
BLOCKED_ENTRIES = 500
# Curvature below this share of an unknown's own cannot be told from none.
LEAST_CURVATURE = 1e-13
# These shares of the diagonal are added in turn, until the matrix can be factored. Each is a
# thousand times the one before, and a matrix that needs over 1e-4 has more wrong than rounding.
DIAGONAL_SHIFTS = (0.0, *LEAST_CURVATURE * 1e3 ** np.arange(4))


@dataclass(frozen=True, eq=False)
class BandedCholesky:
    """This holds the lower triangular G for which H = G Gᵀ. ``band[i, k]`` is ``G[i + k, i]``."""

    band: Floats

    @classmethod
    def of(cls, assemble: Callable[[], Floats]) -> BandedCholesky:
        """Factor the band that `assemble` returns, in place and in the same layout.

        If rounding leaves it indefinite, it is assembled again with ever larger shares of its
        diagonal added. Raises `LinAlgError` if none of them is enough.
        """
        for shift in DIAGONAL_SHIFTS:
            band = np.ascontiguousarray(assemble())
            band[:, 0] *= 1.0 + shift
            size, width = band.shape
            info = call_lapack("dpbtrf", b"L", size, width - 1, band.T, width)
            if info == 0 and np.isfinite(band[:, 0]).all():
                return cls(band)
        raise np.linalg.LinAlgError("the state's Hessian is not positive definite")

    @property
    def logdet(self) -> float:
        """Return log det H."""
        return 2.0 * float(np.log(self.band[:, 0]).sum())

    def solve(self, rhs: Floats) -> Floats:
        """Return H⁻¹ rhs, for one right-hand side of any shape."""
        size, width = self.band.shape
        solution = np.array(rhs, order="C").reshape(size)
        call_lapack("dpbtrs", b"L", size, width - 1, 1, self.band.T, width, solution, size)
        return solution.reshape(rhs.shape)

    def solve_forward(self, rhs: Floats) -> Floats:
        """Return G⁻¹ rhs, for an `rhs` of shape (size, columns), which may be overwritten."""
        return self._substitute(rhs, transposed=False)

    def solve_backward(self, rhs: Floats) -> Floats:
        """Return G⁻ᵀ rhs, for an `rhs` of shape (size, columns), which may be overwritten."""
        return self._substitute(rhs, transposed=True)

    def _substitute(self, rhs: Floats, transposed: bool) -> Floats:
        """Solve with G or its transpose, column by column or in blocks, whichever is faster."""
        size, width = self.band.shape
        columns = rhs.shape[1]
        if columns == 0:
            return rhs
        has_blocks = 1 < width <= size
        if columns * width < BLOCKED_ENTRIES or not has_blocks:
            return _substitute_by_column(self.band, rhs, transposed)
        return _substitute_by_block(self.band, np.ascontiguousarray(rhs), transposed)


def _substitute_by_column(band: Floats, rhs: Floats, transposed: bool) -> Floats:
    """Solve with the triangular `band` or its transpose, by LAPACK's banded routine."""
    size, width = band.shape
    columns = rhs.shape[1]
    solution = np.asfortranarray(rhs.reshape(size, columns))
    trans = b"T" if transposed else b"N"
    call_lapack(
        "dtbtrs", b"L", trans, b"N", size, width - 1, columns, band.T, width, solution, size
    )
    return solution


def _substitute_by_block(band: Floats, rhs: Floats, transposed: bool) -> Floats:
    """Solve with the triangular `band` or its transpose, in place in `rhs`, which is in C's order.

    In square blocks of one less than the band's width, G is block bidiagonal. The blocks on its
    diagonal are lower triangles, and those below are upper ones. Each is a strided view of the
    band, whose other half holds unrelated entries: BLAS reads just the triangle that it is told to.
    """
    size, width = band.shape
    length = width - 1
    count = size // length
    shape = (count, length, length)
    strides = (length * width * band.itemsize, length * band.itemsize, band.itemsize)
    diagonal = as_strided(band, shape, strides).transpose(0, 2, 1)
    below = as_strided(band.ravel()[length:], shape, strides).transpose(0, 2, 1)

    # Transposed, each block of rows is in Fortran's order, so BLAS works on it in place, with G on
    # its right. The rows that do not fill a block are the tail.
    tail_start = count * length
    parts = [part.T for part in rhs[:tail_start].reshape(count, length, -1)]
    last_block = rhs[tail_start - length : tail_start]
    tail = rhs[tail_start:]
    tail_band = band[tail_start:]
    tail_link = np.triu(below[-1])[: len(tail)]

    # Keywords would slow the wrappers of BLAS, so the flags are passed by position. Those of dtrmm
    # are side, lower and trans_a. Those of dtrsm go on with diag and overwrite_b.
    if transposed:
        if len(tail):
            tail[:] = _substitute_by_column(tail_band, tail, transposed)
            last_block -= tail_link.T @ tail
        for i in reversed(range(count)):
            if i + 1 < count:
                parts[i] -= blas.dtrmm(1.0, below[i], parts[i + 1], 1, 0, 0)
            blas.dtrsm(1.0, diagonal[i], parts[i], 1, 1, 0, 0, 1)
    else:
        for i in range(count):
            if i > 0:
                parts[i] -= blas.dtrmm(1.0, below[i - 1], parts[i - 1], 1, 0, 1)
            blas.dtrsm(1.0, diagonal[i], parts[i], 1, 1, 1, 0, 1)
        if len(tail):
            tail[:] = _substitute_by_column(tail_band, tail - tail_link @ last_block, transposed)
    return rhs
