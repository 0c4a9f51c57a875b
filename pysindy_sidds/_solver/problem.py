"""Define the objective that every solve minimizes, and a point at which it has been evaluated.

The steps of a fit change the problem, such as its τ, its noise levels or its grid, and hand it to
`sqp.py`. The work on whole arrays is done by the workers, in `objective.py`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from .._arrays import Floats
from .._data.record import Record
from .._dynamics.grid.grid import Grid
from .._library.basis import Basis
from .._noise.kinds.noise_model import NoiseModel
from .._workers import Split
from .objective import Objective, State, measure_row_rates
from .work_budget import WorkBudget

# An equation's tolerance follows its state's noise level, but stays above this share of the
# noisiest state's, both relative to their spreads. It bounds the condition of H.
LEAST_TOLERANCE = 0.02
# Noise is never taken to be under this share of a state's spread. What is left in noise-free data
# is its integrator's error, which no term should be added to explain.
LEAST_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Point:
    """A point holds a state and the other unknowns, with what the objective makes of them.

    Attributes
    ----------
    states : the state of each group of runs, which stays with its worker. Reading `z`, `h` or
        `residual` fetches from all of them, which the steps of a solve must not do.
    unknowns : the flat coefficients, with zero for a written one, and then the parameters.
    basis, coef : the terms at those parameters, and their coefficients, (d, k).
    squares, violations : (d,) each state's χ², and each equation's part of hᵀ W h.
    misfit : the part of the objective that h has no share in.
    objective : `misfit` plus the `violations`; infinite outside the library's domain.
    """

    states: Split[State]
    unknowns: Floats
    basis: Basis
    coef: Floats
    squares: Floats
    violations: Floats
    misfit: float
    objective: float

    def get_field(self, name: str) -> Split[Floats]:
        """Return one field of the `states`, left with the workers."""
        return self.states.map(attrgetter(name))

    @cached_property
    def z(self) -> Floats:
        """Fetch the state at every node, (n, d)."""
        return self.get_field("z").rows()

    @cached_property
    def h(self) -> Floats:
        """Fetch the violation of the equations at every node, (n, d)."""
        return self.get_field("h").rows()

    @cached_property
    def residual(self) -> Floats:
        """Fetch the fitted less the measured values, in noise levels, (m, d); 0 where missing."""
        return self.get_field("residual").rows()


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize ``(P z - y)ᵀ M (P z - y) + hᵀ W h`` over the state z and the other unknowns.

    The first term, with the grid's small penalty on a sawtooth, is the misfit. W is the paper's
    1/γ. It is `tau`² in noise levels, so each state may drift from its equation by about one noise
    level in the time `tau`.

    Attributes
    ----------
    grid, basis : the nodes with the record and its noise, and the library's terms.
    y : (m, d) the values fitted: the record's, with outliers pulled in under Huber's loss.
    noise : (d,) the noise level of each state.
    spread : (d,) the size of each state.
    tau : (d,) the τ of each equation.
    row_rates : (n, d) the size of each row of J, in units of `scale`, near the point that is being
        improved.
    most_stretch : (d,) the grid's `stretch` beyond which an equation's rows gain no more weight.
    delays : (d,) how long each state's measurements lag behind it. `y` is corrected for that.
    motion_time : how long the fastest measured state takes to cross its spread.
    budget : the work done so far, shared by every problem that derives from one start.
    """

    grid: Grid
    basis: Basis
    y: Floats
    noise: Floats
    spread: Floats
    tau: Floats
    row_rates: Split[Floats] | float = 0.0
    most_stretch: Floats | float = np.inf
    delays: Floats | float = 0.0
    motion_time: float = 0.0
    budget: WorkBudget = field(default_factory=WorkBudget)

    @property
    def record(self) -> Record:
        """Return the measurements, before any correction that `y` has."""
        return self.grid.record

    @property
    def noise_model(self) -> NoiseModel:
        """Return the covariance of the noise, apart from each state's level."""
        return self.grid.noise_model

    @property
    def model_error(self) -> float:
        """Return the model error of the loosest equation, in the units of the user's setting."""
        return float(self.record.model_error_unit / self.tau.min())

    @cached_property
    def scale(self) -> Floats:
        """Return the unit in which each state's equation is weighed, (d,).

        For a measured state it is about the noise level. An unmeasured one shows only through the
        motion that it causes, so over a shorter τ it is less certain.
        """
        is_measured = self.record.counts > 0
        # This is each state's noise level, if it were as noisy for its spread as the noisiest.
        noisiest = np.max((self.noise / self.spread)[is_measured]) * self.spread
        if_measured = np.maximum(self.noise, LEAST_TOLERANCE * noisiest)
        if_hidden = noisiest * np.maximum(self.motion_time / self.tau, 1.0)
        return np.where(is_measured, if_measured, if_hidden)

    @cached_property
    def jitter(self) -> Floats:
        """Return the part of each state's χ² that stands for noise which its model adds, (d,)."""
        return self.noise_model.jitter / self.noise**2

    @cached_property
    def parts(self) -> Split[Objective]:
        """Give each worker the objective of its runs."""
        y = None if self.y is self.record.y else self.grid.split(self.y, self.record.bounds)
        return self.grid.parts.map(
            Objective,
            self.basis,
            y,
            self.noise,
            self.spread,
            self.scale,
            self.tau,
            self.row_rates,
            self.most_stretch,
        )

    @cached_property
    def weight(self) -> Floats:
        """Fetch the diagonal of W from the workers, as (n, d)."""
        return self.parts.map(attrgetter("weight")).rows()

    def with_rates_at(self, z: Floats | Split[Floats], unknowns: Floats) -> Problem:
        """Return the problem with its `row_rates` taken at this state and these unknowns."""
        rates = self.grid.parts.map(
            measure_row_rates, self.grid.split(z), self.basis, unknowns.ravel(), self.scale
        )
        return replace(self, row_rates=rates)

    @cached_property
    def least_objective(self) -> float:
        """Return the objective that noise at the level `LEAST_NOISE` would give."""
        return float(self.record.counts @ (LEAST_NOISE * self.spread / self.noise) ** 2)

    def unit(self, objective: float) -> float:
        """Estimate what one unit of χ² is worth in a fit that has reached this `objective`.

        It is the objective for each measured value, and so about 1 when the noise levels are right.
        """
        return max(objective, self.least_objective) / int(self.record.counts.sum())

    def at(self, z: Floats | Split[Floats], unknowns: Floats) -> Point:
        """Evaluate the objective at `z` and `unknowns`, with any known starting values put in."""
        unknowns = unknowns.ravel()
        states = self.parts.map(Objective.evaluate, self.grid.split(z), unknowns)
        with np.errstate(all="ignore"):
            squares, sawtooth, violations = states.sum(attrgetter("sums"))
            squares = squares + self.jitter
            misfit = float(squares.sum() + sawtooth.sum())
            objective = misfit + float(violations.sum())
            basis, coef = self.basis.at(unknowns)
        if np.isnan(objective):
            objective = np.inf
        return Point(states, unknowns, basis, coef, squares, violations, misfit, objective)

    def violation(self, h: Floats | Split[Floats]) -> float:
        """Return hᵀ W h, the part of the objective that a violation `h`, (n, d), amounts to."""
        return float(self.parts.sum(Objective.violation, self.grid.split(h)))

    def terms(self, point: Point) -> Floats:
        """Evaluate the library's terms at every node, as Φᵀ, (k, n)."""
        with np.errstate(all="ignore"):
            return point.basis.values(self.grid.inputs(point.z))

    def sampled_rates(self, point: Point) -> Floats:
        """Return the right sides of the equations at the times of the samples, (m, d)."""
        return self.grid.sampling @ (self.grid.left_side(point.z) - point.h)

    def jacobian(self, point: Point) -> Floats:
        """Return J, (d, d, n): ``J[r, c]`` is the slope of equation r's right side in state c."""
        return point.basis.jacobian(self.grid.inputs(point.z), point.coef)
