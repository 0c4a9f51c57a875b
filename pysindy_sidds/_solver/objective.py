"""One worker's part of the objective: everything that is as large as its runs."""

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
    """The state of some runs, and what their objective makes of it.

    Attributes
    ----------
    z : (n, d).
    basis, coef : the terms at the parameters, and their coefficients, (d, k).
    h : (n, d) the violation D z - Φ(z) C.
    residual : (m, d) fitted less measured values, in noise levels; 0 where missing.
    weighted_residual : (m, d) the precision times `residual`.
    sawtooth : the sawtooth rows at z.
    sums : (3, d) for each state its χ², the squares of its `sawtooth`, and the weighted squares of its h.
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
    """A `Problem` on one group of runs, with the same fields. `y` is None if it is the record's."""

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
        return self.scale * self.grid.sawtooth_envelope

    @cached_property
    def row_weight(self) -> Floats:
        """(n, 1) the grid's row weights; or (n, d) if the noise has an envelope, or stiff rows were lowered.

        They are lowered until rounding in H is far below the weight of one measurement. That loses nothing:
        a stiff equation's violation moves its state only by itself over the rate.
        """
        weight = self.grid.row_weight[:, None]
        excess = weight * (self.tau * self.row_rates) ** 2 * ROUNDING
        excess = np.maximum(excess, (self.grid.stretch[:, None] / self.most_stretch) ** 2)
        return (
            weight / np.maximum(excess, 1.0) if excess.max() > 1 else weight
        ) / self.grid.envelope**2

    @cached_property
    def weight(self) -> Floats:
        """(n, d) the diagonal of W."""
        return self.row_weight * (self.tau / self.scale) ** 2

    @cached_property
    def block(self) -> Block:
        if self.row_weight.shape[1] == 1 and np.array_equal(
            self.row_weight[:, 0], self.grid.row_weight
        ):
            return self.grid.block
        return self.grid.block.with_row_weight(self.row_weight)

    def at(self, z: Floats, unknowns: Floats) -> State:
        grid, z = self.grid, self.grid.with_initial_state(z)
        y = grid.record.y if self.y is None else self.y
        with np.errstate(all="ignore"):
            basis, coef = self.basis.at(unknowns)
            h = grid.residual(z, basis, coef)
            residual = np.where(grid.record.seen, (grid.sampling @ z - y) / self.noise, 0.0)
            weighted_residual = (grid.noise_model.precision @ residual.ravel()).reshape(
                residual.shape
            )
            sawtooth = grid.sawtooth @ z / self.sawtooth_scale
            pairs = (residual, weighted_residual), (sawtooth, sawtooth), (h, self.weight * h)
            sums = np.array([np.diagonal(left.T @ right) for left, right in pairs])
        return State(z, basis, coef, h, residual, weighted_residual, sawtooth, sums)

    def violation(self, h: Floats) -> float:
        """hᵀ W h."""
        return float(np.vdot(h, self.weight * h))

    def misfit_gradient(self, state: State) -> Floats:
        """(n, d) half the gradient of the part of the objective that h has no share in."""
        sampling, sawtooth = self.grid.adjoints
        return sampling @ state.weighted_residual / self.noise + sawtooth @ (
            state.sawtooth / self.sawtooth_scale
        )

    def terms(self, state: State) -> Floats:
        """Φᵀ, (k, n)."""
        with np.errstate(all="ignore"):
            return state.basis.values(self.grid.inputs(state.z))


def row_rates(grid: Grid, z: Floats, basis: Basis, unknowns: Floats, scale: Floats) -> Floats:
    """(n, d) the size of each row of J, in units of `scale`."""
    with np.errstate(all="ignore"):
        basis, coef = basis.at(unknowns)
        jacobian, scale = basis.jacobian(grid.inputs(z), coef), scale * grid.envelope
        squares = np.einsum(
            "rcn,rcn,cn->rn", jacobian, jacobian, np.ascontiguousarray(scale.T) ** 2
        )
        rates = np.sqrt(squares).T / scale
    return np.where(np.isfinite(rates), rates, 0.0)
