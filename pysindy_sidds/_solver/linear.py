"""The problem linearized at a point: products with K and L, and the band of H."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Floats, Ints
from .._problem.blocks import Block
from .._problem.problem import Point, Problem
from .banded import BandedCholesky

# Entries of a temporary array. Work is cut into pieces of this size, which stay in cache.
CHUNK = 1 << 17
# The factor on H's diagonal that holds an entry of the state. Cholesky's method loses nothing by it.
HELD = 1e60


@dataclass(frozen=True, eq=False)
class Linear:
    """One block of runs at one point. It holds arrays only, so it can be sent to a worker.

    Attributes
    ----------
    jacobian : (d, d, n) J.
    terms : (k, n) Φᵀ, with a term that is undefined somewhere set to zero.
    equation, term : (p,) the row and column of each coefficient that moves, in the order of ``coef.ravel()``.
    sensitivities : (parameters that move, d, n) the right sides' derivatives by them. They are K's last columns.
    noise, scale, tau : as on the problem.
    """

    block: Block
    jacobian: Floats
    terms: Floats
    equation: Ints
    term: Ints
    sensitivities: Floats
    noise: Floats
    scale: Floats
    tau: Floats

    @property
    def weight(self) -> Floats:
        """(n, d) the diagonal of W."""
        return self.block.row_weight * (self.tau / self.scale) ** 2

    @property
    def size(self) -> int:
        """p, the columns of K."""
        return len(self.term) + len(self.sensitivities)

    def K(self, dc: Floats) -> Floats:
        change = np.zeros((len(self.noise), len(self.terms)))
        change[self.equation, self.term] = dc[: len(self.term)]
        rates = change @ self.terms
        for step, sensitivity in zip(dc[len(self.term) :], self.sensitivities, strict=True):
            rates += step * sensitivity
        return -rates.T

    def KT(self, rows: Floats) -> Floats:
        return -np.append(
            (self.terms @ rows)[self.term, self.equation], [np.vdot(s.T, rows) for s in self.sensitivities]
        )

    def L(self, dz: Floats) -> Floats:
        return self.block.derivative @ dz - np.einsum("rcn,cn->nr", self.jacobian, dz.T.copy())

    def LT(self, rows: Floats) -> Floats:
        return self.block.adjoint @ rows - np.einsum("rcn,rn->nc", self.jacobian, rows.T.copy())

    def M(self, dz: Floats) -> Floats:
        """Half the misfit's Hessian times `dz`, which is (n, d) or (n, d, columns)."""
        n, d = dz.shape[:2]
        columns = dz.reshape(n, d, -1)
        noise, sawtooth = self.noise[:, None], self.block.sawtooth
        data = (self.block.precision @ (columns / noise).reshape(n * d, -1)).reshape(columns.shape)
        rows = (sawtooth @ dz.reshape(n, -1)).reshape(-1, *columns.shape[1:])
        rows /= self.block.sawtooth_envelope[:, :, None] ** 2
        damped = (sawtooth.T @ rows.reshape(-1, columns[0].size)).reshape(columns.shape)
        return (data / noise + damped / self.scale[:, None] ** 2).reshape(dz.shape)

    def KWK(self) -> Floats:
        """Kᵀ W K, (p, p). The coefficients have a block for each equation, and zeros between."""
        result = np.zeros((self.size, self.size))
        for own, weight in zip(self._columns, self.weight.T, strict=True):
            weighted = self.terms[self.term[own]] * np.sqrt(weight)
            result[own, own] = weighted @ weighted.T
        for i, sensitivity in enumerate(self.sensitivities, start=len(self.term)):
            result[i] = result[:, i] = -self.KT(self.weight * sensitivity.T)
        return result

    def LWK(self) -> Floats:
        """Lᵀ W K, (n d, p), an equation at a time."""
        d, _, n = self.jacobian.shape
        result = np.empty((n, d, self.size))
        for r, (own, weight) in enumerate(zip(self._columns, self.weight.T, strict=True)):
            weighted = self.terms.T[:, self.term[own]].copy()
            weighted *= weight[:, None]
            np.einsum("cn,nk->nck", self.jacobian[r], weighted, out=result[:, :, own])
            result[:, r, own] -= self.block.adjoint @ weighted
        for i, sensitivity in enumerate(self.sensitivities, start=len(self.term)):
            result[:, :, i] = -self.LT(self.weight * sensitivity.T)
        return result.reshape(n * d, -1)

    @property
    def _columns(self) -> list[slice]:
        """The coefficients of each equation."""
        return [slice(a, b) for a, b in pairwise(np.searchsorted(self.equation, np.arange(len(self.noise) + 1)))]

    def factor(self) -> BandedCholesky:
        return BandedCholesky.of(self.band)

    def logdets(self, prior_noise: Floats, posterior: bool = True) -> list[float]:
        """log det H₀, which has the prior's precision in place of M, and then log det H if `posterior`."""
        rest = self._band_without_data()
        precisions = [(self.block.prior, prior_noise), (self.block.diagonals, self.noise)][: 1 + posterior]
        return [BandedCholesky.of(partial(_added, rest, *precision, copy=True)).logdet for precision in precisions]

    def band(self) -> Floats:
        """The lower band of H = M + Lᵀ W L: entry [i, k] is ``H[i + k, i]``."""
        return _added(self._band_without_data(), self.block.diagonals, self.noise)

    def _band_without_data(self) -> Floats:
        block, (d, _, n), q = self.block, self.jacobian.shape, len(self.block.above)
        width, strength = q * d, (self.tau / self.scale) ** 2
        stiffness, sawtooth = (np.broadcast_to(band, (d, q, n)) for band in (block.stiffness, block.sawtooth_gram))
        # -W J, with zeros past the end.
        weighted = np.zeros((d, d, n + q - 1))
        np.multiply(self.jacobian, (block.row_weight.T * -strength[:, None])[:, None], out=weighted[:, :, :n])
        ahead = sliding_window_view(weighted, n, axis=2).transpose(0, 2, 1, 3)
        band = np.empty((n, d, width))
        # The rows are built beside about as much again.
        for part in chunks(n, 2 * d * width):
            size = part.stop - part.start
            above, below = block.above[:, None, part], block.below[:, None, part]
            rows = np.zeros((d, width, size))
            for a in range(d):
                # column[k, b, i] is H between state b at node i + k and state a at node i.
                column = above * weighted[:, a, part]
                column += below * ahead[a, :, :, part]
                column[0] -= np.einsum("rbn,rn->bn", self.jacobian[:, :, part], weighted[:, a, part])
                column[:, a] += strength[a] * stiffness[a, :, part] + sawtooth[a, :, part] / self.scale[a] ** 2
                rows[a, : width - a] = column.reshape(width, size)[a:]
            band[part] = rows.transpose(2, 0, 1)
        band.reshape(n * d, width)[block.known_entries, 0] *= HELD
        return band.reshape(n * d, width)


def _added(band: Floats, diagonals: dict[int, Floats], noise: Floats, copy: bool = False) -> Floats:
    """`band` plus a precision for these `noise` levels. It is added in place, unless the band must be widened."""
    if (extra := 1 + max(diagonals, default=0) - band.shape[1]) > 0:
        band = np.pad(band, ((0, 0), (0, extra)))
    elif copy:
        band = band.copy()
    for offset, diagonal in diagonals.items():
        band[:, offset] += (diagonal.T / (noise * np.roll(noise, -offset))).ravel()
    return band


def linearize(problem: Problem, point: Point, columns: Ints) -> list[Linear]:
    """The problem's blocks at `point`, for moving ``point.unknowns[columns]``."""
    width = max(block.width for block in problem.blocks) / (problem.grid.stencil * len(point.coef))
    problem.effort.spent += width * problem.effort.of(len(point.z), len(columns))
    jacobian, terms = problem.jacobian(point), problem.terms(point)
    if not (defined := np.isfinite(terms.sum(axis=1))).all():
        terms = np.where(defined[:, None], terms, 0.0)
    coefficients, parameters = np.split(columns, [np.searchsorted(columns, point.coef.size)])
    slopes: Floats = np.empty((0, *point.z.T.shape))
    if len(parameters):
        slopes = point.basis.sensitivities(problem.grid.inputs(point.z), point.coef)[parameters - point.coef.size]
    moving, levels = np.divmod(coefficients, len(terms)), (problem.noise, problem.scale, problem.tau)
    return [
        Linear(block, jacobian[:, :, block.nodes], terms[:, block.nodes], *moving, slopes[:, :, block.nodes], *levels)
        for block in problem.blocks
    ]


def chunks(rows: int, row_size: int) -> list[slice]:
    """Slices of `rows` that each cover about `CHUNK` entries."""
    length = max(256, CHUNK // max(row_size, 1))
    return [slice(start, min(start + length, rows)) for start in range(0, rows, length)]
