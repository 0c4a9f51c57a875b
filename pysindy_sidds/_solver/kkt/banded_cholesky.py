"""Cholesky factors of banded matrices, and triangular solves with many right-hand sides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import blas

from ..._arrays import Floats
from ..._constants import RETRIES
from .lapack_without_lock import call

# LAPACK's banded solve takes one column at a time. Dense blocks win once each spans this many entries of them.
BLOCKED_ENTRIES = 500
# Curvature below this share of an unknown's own cannot be told from none.
LEAST_CURVATURE = 1e-13


@dataclass(frozen=True, eq=False)
class BandedCholesky:
    """A lower triangular G with H = G Gᵀ. ``band[i, k]`` is ``G[i + k, i]``."""

    band: Floats

    @classmethod
    def of(cls, assemble: Callable[[], Floats]) -> BandedCholesky:
        """Factor the band that `assemble` returns, in place and in the same layout.

        If rounding leaves it indefinite, ever larger shares of its diagonal are added.
        """
        for shift in (0.0, *LEAST_CURVATURE * 1e3 ** np.arange(1 + RETRIES)):
            band = np.ascontiguousarray(assemble())
            band[:, 0] *= 1.0 + shift
            size, width = band.shape
            if (
                call("dpbtrf", b"L", size, width - 1, band.T, width) == 0
                and np.isfinite(band[:, 0]).all()
            ):
                return cls(band)
        raise np.linalg.LinAlgError("the state's Hessian is not positive definite")

    @property
    def logdet(self) -> float:
        """log det H."""
        return 2.0 * float(np.log(self.band[:, 0]).sum())

    def solve(self, rhs: Floats) -> Floats:
        """H⁻¹ rhs, for one right-hand side of any shape."""
        size, width = self.band.shape
        solution = np.array(rhs, order="C").reshape(size)
        call("dpbtrs", b"L", size, width - 1, 1, self.band.T, width, solution, size)
        return solution.reshape(rhs.shape)

    def forward(self, rhs: Floats) -> Floats:
        """G⁻¹ rhs, for `rhs` (size, columns), which may be overwritten."""
        return self._substitute(rhs, transposed=False)

    def backward(self, rhs: Floats) -> Floats:
        """G⁻ᵀ rhs, for `rhs` (size, columns), which may be overwritten."""
        return self._substitute(rhs, transposed=True)

    def _substitute(self, rhs: Floats, transposed: bool) -> Floats:
        size, width = self.band.shape
        if rhs.shape[1] == 0:
            return rhs
        if rhs.shape[1] * width < BLOCKED_ENTRIES or not 1 < width <= size:
            return _by_column(self.band, rhs, transposed)
        # In blocks of `width` - 1, G is block bidiagonal with triangles on both diagonals,
        # and each is a strided view of the band. BLAS reads just the triangle it is told to.
        b, item = width - 1, self.band.itemsize
        count = size // b
        own = as_strided(self.band, (count, b, b), (b * width * item, b * item, item))
        link = as_strided(self.band.ravel()[b:], (count, b, b), own.strides)
        rhs = np.ascontiguousarray(rhs)
        parts = [part.T for part in rhs[: count * b].reshape(count, b, -1)]
        tail, tail_band = rhs[count * b :], self.band[count * b :]
        tail_link = np.triu(link[-1].T)[: len(tail)]
        last = rhs[(count - 1) * b : count * b]
        if transposed:
            if len(tail):
                tail[:] = _by_column(tail_band, tail, transposed)
                last -= tail_link.T @ tail
            for i in reversed(range(count)):
                if i + 1 < count:
                    parts[i] -= blas.dtrmm(1.0, link[i].T, parts[i + 1], 1, 0, 0)
                blas.dtrsm(1.0, own[i].T, parts[i], 1, 1, 0, 0, 1)
        else:
            for i in range(count):
                if i:
                    parts[i] -= blas.dtrmm(1.0, link[i - 1].T, parts[i - 1], 1, 0, 1)
                blas.dtrsm(1.0, own[i].T, parts[i], 1, 1, 1, 0, 1)
            if len(tail):
                tail[:] = _by_column(tail_band, tail - tail_link @ last, transposed)
        return rhs


def _by_column(band: Floats, rhs: Floats, transposed: bool) -> Floats:
    size, width = band.shape
    solution = np.asfortranarray(rhs.reshape(size, rhs.shape[1]))
    call(
        "dtbtrs",
        b"L",
        b"T" if transposed else b"N",
        b"N",
        size,
        width - 1,
        rhs.shape[1],
        band.T,
        width,
        solution,
        size,
    )
    return solution
