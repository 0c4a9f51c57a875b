"""The objective that every solve minimizes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .basis import Basis
from .blocks import Block
from .effort import Effort
from .grid import Grid
from .noise_model import NoiseModel
from .record import Record

# An equation's tolerance follows its state's noise level, but stays above this share of
# the noisiest state's, both relative to their spreads. It bounds the condition of H.
LEAST_TOLERANCE = 0.02
# Noise is never taken to be under this share of a state's spread. What is left in
# noise-free data is its integrator's error, which no term should be added to explain.
LEAST_NOISE = 1e-6
# No row of L weighs more than this many measurements, so that rounding in H stays far below one.
MOST_WEIGHT = 1e11


@dataclass(frozen=True, eq=False)
class Point:
    """A state and coefficients, with what the objective makes of them.

    Attributes
    ----------
    z : (n, d).
    unknowns : the flat coefficients, with zero for a written one, and then the parameters.
    basis, coef : the terms at those parameters, and their coefficients, (d, k).
    h : (n, d) the violation D z - Φ(z) C.
    residual : (m, d) fitted less measured values, in noise levels; 0 where missing.
    weighted_residual : (m, d) the precision times `residual`.
    squares : (d,) each state's χ².
    sawtooth : the sawtooth rows at z.
    misfit : the part of the objective that h has no share in.
    objective : `misfit` plus the weighted squares of h; infinite outside the library's domain.
    """

    z: Floats
    unknowns: Floats
    basis: Basis
    coef: Floats
    h: Floats
    residual: Floats
    weighted_residual: Floats
    squares: Floats
    sawtooth: Floats
    misfit: float
    objective: float


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize ``(P z - y)ᵀ M (P z - y) + hᵀ W h`` over the state z and the other unknowns.

    W is the paper's 1/γ. It is `tau`² in noise levels, so each state may drift
    from its equation by about one noise level in the time `tau`, (d,).

    Attributes
    ----------
    y : (m, d) the values fitted: the record's, with outliers pulled in under Huber's loss.
    noise : (d,) the noise level of each state.
    spread : (d,) the size of each state.
    row_rates : (n, d) the size of each row of J, in units of `scale`, near the point that is being improved.
    most_stretch : (d,) the grid's `stretch` beyond which an equation's rows gain no more weight.
    delays : (d,) how long each state's measurements lag behind it. `y` is corrected for that.
    motion_time : how long the fastest measured state takes to cross its spread.
    effort : the work done so far, shared by every problem that derives from one start.
    """

    grid: Grid
    basis: Basis
    y: Floats
    noise: Floats
    spread: Floats
    tau: Floats
    row_rates: Floats | float = 0.0
    most_stretch: Floats | float = np.inf
    delays: Floats | float = 0.0
    motion_time: float = 0.0
    effort: Effort = field(default_factory=Effort)

    @property
    def record(self) -> Record:
        return self.grid.record

    @property
    def noise_model(self) -> NoiseModel:
        return self.grid.noise_model

    @property
    def model_error(self) -> float:
        """That of the loosest equation."""
        return float(self.record.model_error_unit / self.tau.min())

    @cached_property
    def scale(self) -> Floats:
        """(d,) the unit in which each state's equation is weighed.

        An unmeasured state shows only through the motion that it causes, so over a shorter τ it is less certain.
        """
        measured = self.record.counts > 0
        noisiest = np.max((self.noise / self.spread)[measured]) * self.spread
        hidden = noisiest * np.maximum(self.motion_time / self.tau, 1.0)
        return np.where(measured, np.maximum(self.noise, LEAST_TOLERANCE * noisiest), hidden)

    @cached_property
    def jitter(self) -> Floats:
        """(d,) the part of each state's χ² that stands for noise which its model adds."""
        return self.noise_model.jitter / self.noise**2

    @cached_property
    def sawtooth_scale(self) -> Floats:
        return self.scale * self.grid.sawtooth_envelope

    @cached_property
    def row_weight(self) -> Floats:
        """(n, 1) the grid's row weights; or (n, d) if the noise has an envelope, or stiff rows were lowered.

        That loses nothing: a stiff equation's violation moves its state only by itself over the rate.
        """
        weight = self.grid.row_weight[:, None]
        excess = weight * (self.tau * self.row_rates) ** 2 / MOST_WEIGHT
        excess = np.maximum(excess, (self.grid.stretch[:, None] / self.most_stretch) ** 2)
        return (weight / np.maximum(excess, 1.0) if excess.max() > 1 else weight) / self.grid.envelope**2

    @cached_property
    def weight(self) -> Floats:
        """(n, d) the diagonal of W."""
        return self.row_weight * (self.tau / self.scale) ** 2

    @cached_property
    def blocks(self) -> list[Block]:
        if self.row_weight.shape[1] == 1 and np.array_equal(self.row_weight[:, 0], self.grid.row_weight):
            return self.grid.blocks
        return [block.reweighted(self.row_weight[block.nodes]) for block in self.grid.blocks]

    def near(self, z: Floats, unknowns: Floats) -> Problem:
        """The problem with its `row_rates` taken at this state and these unknowns."""
        with np.errstate(all="ignore"):
            basis, coef = self.basis.at(unknowns.ravel())
            jacobian = basis.jacobian(self.grid.inputs(z), coef)
            scale = self.scale * self.grid.envelope
            rates = (
                np.sqrt(np.einsum("rcn,rcn,cn->rn", jacobian, jacobian, np.ascontiguousarray(scale.T) ** 2)).T / scale
            )
        return replace(self, row_rates=np.where(np.isfinite(rates), rates, 0.0))

    @cached_property
    def least_objective(self) -> float:
        """The objective that noise at the level `LEAST_NOISE` would give."""
        return float(self.record.counts @ (LEAST_NOISE * self.spread / self.noise) ** 2)

    def unit(self, objective: float) -> float:
        """What one unit of χ² is worth: about 1 when the noise levels are right."""
        return max(objective, self.least_objective) / int(self.record.counts.sum())

    def terms(self, point: Point) -> Floats:
        """Φᵀ, (k, n)."""
        with np.errstate(all="ignore"):
            return point.basis.values(self.grid.inputs(point.z))

    def at(self, z: Floats, unknowns: Floats) -> Point:
        """The point, with any known starting values put into `z`."""
        z, unknowns = self.grid.with_initial_state(z), unknowns.ravel()
        with np.errstate(all="ignore"):
            basis, coef = self.basis.at(unknowns)
            h = self.grid.derivative @ z - basis.rates(self.grid.inputs(z), coef).T
            residual = np.where(self.record.seen, (self.grid.sampling @ z - self.y) / self.noise, 0.0)
            weighted_residual = (self.noise_model.precision @ residual.ravel()).reshape(residual.shape)
            squares = np.einsum("md,md->d", residual, weighted_residual) + self.jitter
            sawtooth = self.grid.sawtooth @ z / self.sawtooth_scale
            misfit = float(squares.sum() + np.vdot(sawtooth, sawtooth))
            objective = misfit + self.violation(h)
        objective = objective if objective < np.inf else np.inf
        return Point(z, unknowns, basis, coef, h, residual, weighted_residual, squares, sawtooth, misfit, objective)

    def violation(self, h: Floats) -> float:
        """hᵀ W h."""
        return float(np.vdot(h, self.weight * h))

    def violations(self, h: Floats) -> Floats:
        """(d,) each equation's part of `violation`."""
        return np.einsum("nd,nd,nd->d", h, self.weight, h)

    def misfit_gradient(self, point: Point) -> Floats:
        """(n, d) half the gradient of `misfit`."""
        sampling, sawtooth = self.grid.adjoints
        return sampling @ point.weighted_residual / self.noise + sawtooth @ (point.sawtooth / self.sawtooth_scale)

    def sampled_rates(self, point: Point) -> Floats:
        """(m, d) the right sides at the samples."""
        return self.grid.sampling @ (self.grid.derivative @ point.z - point.h)

    def jacobian(self, point: Point) -> Floats:
        """J, (d, d, n): ``J[r, c]`` is the derivative of equation r's right side by state c."""
        return point.basis.jacobian(self.grid.inputs(point.z), point.coef)
