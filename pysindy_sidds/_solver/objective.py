"""Evaluate one worker's part of the objective, with every array that is as large as its runs.

`Problem` and `Point`, in `problem.py`, are the whole of which `Objective` and `State` are parts.
They send these methods to the workers, and add up the few numbers that come back.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._constants import ROUNDING
from .._dynamics.grid.bands import Block
from .._dynamics.grid.grid import Grid
from .._library.basis import Basis


@dataclass(frozen=True, eq=False)
class State:
    """This holds the state of one group of runs, and what their objective makes of it.

    Attributes
    ----------
    z : (n, d) the state at the nodes.
    basis, coef : the terms at the parameters, and their coefficients, (d, k).
    h : (n, d) the violation D z - Φ(z) C.
    residual : (m, d) fitted less measured values, in noise levels; 0 where missing.
    weighted_residual : (m, d) the precision times `residual`.
    sawtooth : (rows, d) the grid's sawtooth rows at z, in units of `Objective.sawtooth_scale`.
    sums : (3, d) for each state its χ², the squares of its `sawtooth`, and the weighted squares of
        its h.
    """

    z: Floats
    basis: Basis
    coef: Floats
    h: Floats
    residual: Floats
    weighted_residual: Floats
    sawtooth: Floats
    sums: Floats


@dataclass(frozen=True, eq=False)
class Objective:
    """An objective is a `Problem` on one group of runs, and its fields mean the same.

    `y` is None if it is the record's, which the worker already has.
    """

    grid: Grid
    basis: Basis
    y: Floats | None
    noise: Floats
    spread: Floats
    scale: Floats
    tau: Floats
    row_rates: Floats | float
    most_stretch: Floats | float

    @cached_property
    def sawtooth_scale(self) -> Floats:
        """Return the unit in which each state's sawtooth is weighed, (rows, d)."""
        return self.scale * self.grid.sawtooth_envelope

    @cached_property
    def row_weight(self) -> Floats:
        """Return the weight of each node's equations, apart from τ and `scale`.

        It is the grid's, (n, 1); or (n, d) if the noise has an envelope, or rows were lowered.

        Stiff rows are lowered until rounding in H is far below the weight of one measurement. That
        loses nothing: a stiff equation's violation moves its state only by itself over the rate.
        Rows that are stretched beyond `most_stretch` are lowered to the weight that they had there.
        """
        weight = self.grid.row_weight[:, None]
        excess_by_stiffness = weight * (self.tau * self.row_rates) ** 2 * ROUNDING
        excess_by_stretch = (self.grid.stretch[:, None] / self.most_stretch) ** 2
        excess = np.maximum(excess_by_stiffness, excess_by_stretch)
        if excess.max() > 1:
            weight = weight / np.maximum(excess, 1.0)
        return weight / self.grid.envelope**2

    @cached_property
    def weight(self) -> Floats:
        """Return the diagonal of W, as (n, d)."""
        return self.row_weight * (self.tau / self.scale) ** 2

    @cached_property
    def block(self) -> Block:
        """Return the grid's operators and bands, rebuilt if the `row_weight` is not the grid's."""
        has_one_column = self.row_weight.shape[1] == 1
        if has_one_column and np.array_equal(self.row_weight[:, 0], self.grid.row_weight):
            return self.grid.block
        return self.grid.block.with_row_weight(self.row_weight)

    def evaluate(self, z: Floats, unknowns: Floats) -> State:
        """Compute the residuals and their sums, with any known starting values put into `z`."""
        grid = self.grid
        z = grid.with_initial_state(z)
        y = grid.record.y if self.y is None else self.y
        with np.errstate(all="ignore"):
            basis, coef = self.basis.at(unknowns)
            h = grid.residual(z, basis, coef)
            residual = np.where(grid.record.seen, (grid.sampling @ z - y) / self.noise, 0.0)
            weighted_residual = grid.noise_model.precision @ residual.ravel()
            weighted_residual = weighted_residual.reshape(residual.shape)
            sawtooth = grid.sawtooth @ z / self.sawtooth_scale
            pairs = [(residual, weighted_residual), (sawtooth, sawtooth), (h, self.weight * h)]
            sums = np.array([np.diagonal(left.T @ right) for left, right in pairs])
        return State(z, basis, coef, h, residual, weighted_residual, sawtooth, sums)

    def violation(self, h: Floats) -> float:
        """Return hᵀ W h, the part of the objective that a violation `h`, (n, d), amounts to."""
        return float(np.vdot(h, self.weight * h))

    def compute_misfit_gradient(self, state: State) -> Floats:
        """Return half the gradient, (n, d), of the part of the objective that does not hold h."""
        sampling_adjoint, sawtooth_adjoint = self.grid.adjoints
        from_data = sampling_adjoint @ state.weighted_residual / self.noise
        from_sawtooth = sawtooth_adjoint @ (state.sawtooth / self.sawtooth_scale)
        return from_data + from_sawtooth

    def terms(self, state: State) -> Floats:
        """Evaluate the library's terms at every node, as Φᵀ, (k, n)."""
        with np.errstate(all="ignore"):
            return state.basis.values(self.grid.inputs(state.z))


def measure_row_rates(
    grid: Grid, z: Floats, basis: Basis, unknowns: Floats, scale: Floats
) -> Floats:
    """Measure how stiff each equation is at each node, (n, d); 0 where that is not finite.

    The measure is the norm of the equation's row of J, with the states in units of `scale`.
    """
    with np.errstate(all="ignore"):
        basis, coef = basis.at(unknowns)
        jacobian = basis.jacobian(grid.inputs(z), coef)
        local_scale = scale * grid.envelope
        squared_scale = np.ascontiguousarray(local_scale.T) ** 2
        squares = np.einsum("rcn,rcn,cn->rn", jacobian, jacobian, squared_scale)
        rates = np.sqrt(squares).T / local_scale
    return np.where(np.isfinite(rates), rates, 0.0)
