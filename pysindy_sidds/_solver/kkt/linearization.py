"""The problem linearized at a point: products with K and L, and the band of H."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from ..._arrays import Floats, Ints, Mask, split_into_chunks
from ..._constants import LARGEST
from ..._dynamics.grid.bands import Block
from ..._workers import Split
from ..objective import Objective, State
from ..problem import Point, Problem
from .banded_cholesky import BandedCholesky


@dataclass(frozen=True, eq=False)
class Linearization:
    """One worker's runs at one point.

    Attributes
    ----------
    jacobian : (d, d, n) J.
    terms : (k, n) Φᵀ, with a term that is undefined somewhere set to zero.
    equation, term : (p,) the row and column of each coefficient that moves, in the order of ``coef.ravel()``.
    sensitivities : (parameters that move, d, n) the right sides' derivatives by them. They are K's last columns.
    noise, scale, tau : as on the problem.
    gradient, h : (n, d) half the misfit's gradient, and the violation that a step is to remove.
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
    gradient: Floats
    h: Floats

    @cached_property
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
            (self.terms @ rows)[self.term, self.equation],
            [np.vdot(s.T, rows) for s in self.sensitivities],
        )

    def L(self, dz: Floats) -> Floats:
        return self.block.derivative @ dz - np.einsum("rcn,cn->nr", self.jacobian, dz.T.copy())

    def LT(self, rows: Floats) -> Floats:
        return self.block.adjoint @ rows - np.einsum("rcn,rn->nc", self.jacobian, rows.T.copy())

    def M(self) -> sparse.csr_array:
        """Half the misfit's Hessian, (n d, n d)."""
        block, (n, d) = self.block, self.h.shape
        inverse_noise = sparse.diags_array(np.tile(1 / self.noise, n))
        sawtooth = sparse.kron(block.sawtooth, sparse.eye_array(d), format="csr")
        sawtooth = sparse.diags_array((1 / self.scale / block.sawtooth_envelope).ravel()) @ sawtooth
        return (inverse_noise @ block.precision @ inverse_noise + sawtooth.T @ sawtooth).tocsr()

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
        return [
            slice(a, b)
            for a, b in pairwise(np.searchsorted(self.equation, np.arange(len(self.noise) + 1)))
        ]

    def change(self, dc: Floats, dz: Floats) -> Floats:
        """K dc + L dz, what a step adds to h."""
        return self.K(dc) + self.L(dz)

    def slope(self) -> Floats:
        """Half the subproblem's gradient in the state."""
        return self.gradient + self.LT(self.weight * self.h)

    def response(
        self, factor: BandedCholesky, rows: Floats, gradient: Floats | float = 0.0
    ) -> Floats:
        """The step of the state that best takes up a violation of `rows`, and that `gradient` of the misfit."""
        return -factor.solve(gradient + self.LT(self.weight * rows))

    def factor(self) -> BandedCholesky:
        return BandedCholesky.of(self.band)

    def logdets(self, prior_noise: Floats, posterior: bool = True) -> Floats:
        """log det H₀, which has the prior's precision in place of M, and then log det H if `posterior`."""
        rest = self._band_without_data()
        precisions = [(self.block.prior, prior_noise), (self.block.diagonals, self.noise)][
            : 1 + posterior
        ]
        return np.array(
            [
                BandedCholesky.of(partial(_added, rest, *each, copy=True)).logdet
                for each in precisions
            ]
        )

    def band(self) -> Floats:
        """The lower band of H = M + Lᵀ W L: entry [i, k] is ``H[i + k, i]``."""
        return _added(self._band_without_data(), self.block.diagonals, self.noise)

    def _band_without_data(self) -> Floats:
        block, (d, _, n), q = self.block, self.jacobian.shape, len(self.block.above)
        width, strength = q * d, (self.tau / self.scale) ** 2
        stiffness, sawtooth = (
            np.broadcast_to(band, (d, q, n)) for band in (block.stiffness, block.sawtooth_gram)
        )
        # -W J, with zeros past the end.
        weighted = np.zeros((d, d, n + q - 1))
        np.multiply(
            self.jacobian,
            (block.row_weight.T * -strength[:, None])[:, None],
            out=weighted[:, :, :n],
        )
        ahead = sliding_window_view(weighted, n, axis=2).transpose(0, 2, 1, 3)
        band = np.empty((n, d, width))
        # The rows are built beside about as much again.
        for part in split_into_chunks(n, 2 * d * width):
            size = part.stop - part.start
            above, below = block.above[:, None, part], block.below[:, None, part]
            rows = np.zeros((d, width, size))
            for a in range(d):
                # column[k, b, i] is H between state b at node i + k and state a at node i.
                column = above * weighted[:, a, part]
                column += below * ahead[a, :, :, part]
                column[0] -= np.einsum(
                    "rbn,rn->bn", self.jacobian[:, :, part], weighted[:, a, part]
                )
                column[:, a] += (
                    strength[a] * stiffness[a, :, part] + sawtooth[a, :, part] / self.scale[a] ** 2
                )
                rows[a, : width - a] = column.reshape(width, size)[a:]
            band[part] = rows.transpose(2, 0, 1)
        # A huge diagonal holds an entry of the state. Cholesky's method loses nothing by it.
        band.reshape(n * d, width)[block.known_entries, 0] *= np.sqrt(LARGEST)
        return band.reshape(n * d, width)


def _added(band: Floats, diagonals: dict[int, Floats], noise: Floats, copy: bool = False) -> Floats:
    """`band` plus a precision for these `noise` levels. It is added in place, unless the band must be widened."""
    extra = 1 + max(diagonals, default=0) - band.shape[1]
    if extra > 0:
        band = np.pad(band, ((0, 0), (0, extra)))
    elif copy:
        band = band.copy()
    for offset, diagonal in diagonals.items():
        band[:, offset] += (diagonal.T / (noise * np.roll(noise, -offset))).ravel()
    return band


def linearize(
    problem: Problem, point: Point, columns: Ints, shift: Split[Floats] | float = 0.0
) -> Split[Linearization]:
    """Each worker's runs at `point`, for moving ``point.unknowns[columns]``. `shift` is added to h."""
    width = problem.grid.width / (problem.grid.stencil * len(point.coef))
    problem.budget.spent += width * problem.budget.of(len(problem.grid.times), len(columns))
    terms = problem.parts.map(Objective.terms, point.states)
    defined = np.all(terms.gather(_are_defined), axis=0)
    return problem.parts.map(_linearized, point.states, terms, defined, columns, shift)


def _are_defined(terms: Floats) -> Mask:
    with np.errstate(all="ignore"):
        return np.isfinite(terms.sum(axis=1))


def _linearized(
    objective: Objective,
    state: State,
    terms: Floats,
    defined: Mask,
    columns: Ints,
    shift: Floats | float,
) -> Linearization:
    inputs, coef = objective.grid.inputs(state.z), state.coef
    parameters = state.basis.layout.locate_parameters(columns)
    slopes: Floats = np.empty((0, *state.z.T.shape))
    if len(parameters):
        slopes = state.basis.sensitivities(inputs, coef)[parameters]
    equation, term = state.basis.layout.locate_coefficients(columns)
    return Linearization(
        block=objective.block,
        jacobian=state.basis.jacobian(inputs, coef),
        terms=terms if defined.all() else np.where(defined[:, None], terms, 0.0),
        equation=equation,
        term=term,
        sensitivities=slopes,
        noise=objective.noise,
        scale=objective.scale,
        tau=objective.tau,
        gradient=objective.misfit_gradient(state),
        h=state.h + shift,
    )
