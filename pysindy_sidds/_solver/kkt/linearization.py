"""Linearize the problem at a point, and multiply by the Jacobians K and L of its constraint.

Neither is ever stored as a matrix: K follows from the library's terms, and L from D and J. Both
back ends, and the relaxation step, are written in the products here.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints, Mask
from ..._dynamics.grid.bands import Block
from ..._workers import Split
from ..objective import Objective, State
from ..problem import Point, Problem
from .banded_cholesky import BandedCholesky
from .hessian_band import add_precision, assemble_band_without_data


@dataclass(frozen=True, eq=False)
class Linearization:
    """A linearization holds the derivatives of the objective on one worker's runs, at one point.

    K has p columns: the coefficients that move, and then the parameters that move. In the methods,
    `dc` is (p,), and `dz` and `rows` are (n, d).

    Attributes
    ----------
    block : the grid's operators and bands.
    jacobian : (d, d, n) J.
    terms : (k, n) Φᵀ, with a term that is undefined somewhere set to zero.
    equation, term : the row and column of each coefficient that moves, in the order of
        ``coef.ravel()``.
    sensitivities : (parameters that move, d, n) the right sides' derivatives by them.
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
        """Return the diagonal of W, as (n, d)."""
        return self.block.row_weight * (self.tau / self.scale) ** 2

    @property
    def size(self) -> int:
        """Return p, the number of K's columns."""
        return len(self.term) + len(self.sensitivities)

    @property
    def _columns_by_equation(self) -> list[slice]:
        """List the columns of K that hold the coefficients of each equation."""
        bounds = np.searchsorted(self.equation, np.arange(len(self.noise) + 1))
        return [slice(start, stop) for start, stop in pairwise(bounds)]

    def K(self, dc: Floats) -> Floats:
        """Return K dc, (n, d): what a step of the coefficients and parameters adds to h."""
        coef_step = np.zeros((len(self.noise), len(self.terms)))
        coef_step[self.equation, self.term] = dc[: len(self.term)]
        rates = coef_step @ self.terms
        for step, sensitivity in zip(dc[len(self.term) :], self.sensitivities, strict=True):
            rates += step * sensitivity
        return -rates.T

    def KT(self, rows: Floats) -> Floats:
        """Return Kᵀ rows, (p,)."""
        by_coefficient = (self.terms @ rows)[self.term, self.equation]
        by_parameter = [np.vdot(sensitivity.T, rows) for sensitivity in self.sensitivities]
        return -np.append(by_coefficient, by_parameter)

    def L(self, dz: Floats) -> Floats:
        """Return L dz, (n, d): what a step of the state adds to h."""
        return self.block.derivative @ dz - np.einsum("rcn,cn->nr", self.jacobian, dz.T.copy())

    def LT(self, rows: Floats) -> Floats:
        """Return Lᵀ rows, (n, d)."""
        return self.block.adjoint @ rows - np.einsum("rcn,rn->nc", self.jacobian, rows.T.copy())

    def M(self) -> sparse.csr_array:
        """Build half the misfit's Hessian, (n d, n d): the data's part plus the sawtooth's."""
        block = self.block
        n, d = self.h.shape
        inverse_noise = sparse.diags_array(np.tile(1 / self.noise, n))
        inverse_scale = sparse.diags_array((1 / self.scale / block.sawtooth_envelope).ravel())
        sawtooth = inverse_scale @ sparse.kron(block.sawtooth, sparse.eye_array(d), format="csr")
        return (inverse_noise @ block.precision @ inverse_noise + sawtooth.T @ sawtooth).tocsr()

    def KWK(self) -> Floats:
        """Return Kᵀ W K, (p, p). The coefficients have a block for each equation, and 0 between."""
        result = np.zeros((self.size, self.size))
        for own, weight in zip(self._columns_by_equation, self.weight.T, strict=True):
            weighted = self.terms[self.term[own]] * np.sqrt(weight)
            result[own, own] = weighted @ weighted.T
        for i, sensitivity in enumerate(self.sensitivities, start=len(self.term)):
            result[i] = result[:, i] = -self.KT(self.weight * sensitivity.T)
        return result

    def LWK(self) -> Floats:
        """Return Lᵀ W K, (n d, p), which is built an equation at a time."""
        d, _, n = self.jacobian.shape
        result = np.empty((n, d, self.size))
        for equation, own in enumerate(self._columns_by_equation):
            weighted = self.terms.T[:, self.term[own]].copy()
            weighted *= self.weight[:, equation, None]
            np.einsum("cn,nk->nck", self.jacobian[equation], weighted, out=result[:, :, own])
            result[:, equation, own] -= self.block.adjoint @ weighted
        for i, sensitivity in enumerate(self.sensitivities, start=len(self.term)):
            result[:, :, i] = -self.LT(self.weight * sensitivity.T)
        return result.reshape(n * d, -1)

    def predict_change(self, dc: Floats, dz: Floats) -> Floats:
        """Return K dc + L dz, which is what a step adds to h, to first order."""
        return self.K(dc) + self.L(dz)

    def slope(self) -> Floats:
        """Return half the subproblem's gradient by the state, at no step, (n, d)."""
        return self.gradient + self.LT(self.weight * self.h)

    def solve_for_state(
        self, factor: BandedCholesky, rows: Floats, gradient: Floats | float = 0.0
    ) -> Floats:
        """Find the step of the state that best takes up a violation of `rows`.

        It is -H⁻¹ (gradient + Lᵀ W rows), where `gradient` is half the misfit's.
        """
        return -factor.solve(gradient + self.LT(self.weight * rows))

    def factor(self) -> BandedCholesky:
        """Assemble the state's Hessian H = M + Lᵀ W L, and factor it."""
        return BandedCholesky.of(self._assemble_band)

    def _assemble_band(self) -> Floats:
        """Return the lower band of H, whose entry [i, k] is ``H[i + k, i]``."""
        band = assemble_band_without_data(self.block, self.jacobian, self.scale, self.tau)
        return add_precision(band, self.block.diagonals, self.noise)

    def logdets(self, prior_noise: Floats, posterior: bool = True) -> Floats:
        """Return log det H₀, followed by log det H if `posterior`, for the marginal likelihood.

        H₀ is H with the prior's precision, at the levels `prior_noise`, in place of the data's.
        """
        band = assemble_band_without_data(self.block, self.jacobian, self.scale, self.tau)
        precisions = [(self.block.prior, prior_noise)]
        if posterior:
            precisions.append((self.block.diagonals, self.noise))
        logdets = [
            BandedCholesky.of(partial(add_precision, band, diagonals, noise, copy=True)).logdet
            for diagonals, noise in precisions
        ]
        return np.array(logdets)


def linearize(
    problem: Problem, point: Point, columns: Ints, shift: Split[Floats] | float = 0.0
) -> Split[Linearization]:
    """Linearize each worker's runs at `point`, for moving ``point.unknowns[columns]``.

    `shift` is added to h. The elimination that will follow is charged to the problem's budget.
    """
    grid = problem.grid
    # Noise that ties distant samples makes the band wider than the stencil alone would.
    widening = grid.width / (grid.stencil * len(point.coef))
    problem.budget.charge(widening * problem.budget.count_work(len(grid.times), len(columns)))
    terms = problem.parts.map(Objective.terms, point.states)
    defined = np.all(terms.gather(_mark_defined), axis=0)
    return problem.parts.map(_linearize_part, point.states, terms, defined, columns, shift)


def _mark_defined(terms: Floats) -> Mask:
    """Mark the `terms`, (k, n), that are finite at every node of one worker."""
    with np.errstate(all="ignore"):
        return np.isfinite(terms.sum(axis=1))


def _linearize_part(
    objective: Objective,
    state: State,
    terms: Floats,
    defined: Mask,
    columns: Ints,
    shift: Floats | float,
) -> Linearization:
    """Linearize one worker's runs. `defined` marks the terms that are finite on every worker."""
    basis = state.basis
    inputs = objective.grid.inputs(state.z)
    equation, term = basis.layout.locate_coefficients(columns)
    parameters = basis.layout.locate_parameters(columns)
    sensitivities: Floats = np.empty((0, *state.z.T.shape))
    if len(parameters):
        sensitivities = basis.sensitivities(inputs, state.coef)[parameters]
    if not defined.all():
        terms = np.where(defined[:, None], terms, 0.0)
    return Linearization(
        block=objective.block,
        jacobian=basis.jacobian(inputs, state.coef),
        terms=terms,
        equation=equation,
        term=term,
        sensitivities=sensitivities,
        noise=objective.noise,
        scale=objective.scale,
        tau=objective.tau,
        gradient=objective.compute_misfit_gradient(state),
        h=state.h + shift,
    )
