"""The objective that every solve minimizes."""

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
from .objective import Objective, State, row_rates
from .work_budget import WorkBudget

# An equation's tolerance follows its state's noise level, but stays above this share of
# the noisiest state's, both relative to their spreads. It bounds the condition of H.
LEAST_TOLERANCE = 0.02
# Noise is never taken to be under this share of a state's spread. What is left in
# noise-free data is its integrator's error, which no term should be added to explain.
LEAST_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Point:
    """A state and coefficients, with what the objective makes of them.

    The `states` stay with the workers. Reading `z`, `h` or `residual` fetches all of them, which the steps of a
    solve must not do.

    Attributes
    ----------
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
        """One field of the `states`, left where it is."""
        return self.states.map(attrgetter(name))

    @cached_property
    def z(self) -> Floats:
        return self.get_field("z").rows()

    @cached_property
    def h(self) -> Floats:
        return self.get_field("h").rows()

    @cached_property
    def residual(self) -> Floats:
        return self.get_field("residual").rows()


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
    def parts(self) -> Split[Objective]:
        y = None if self.y is self.record.y else self.grid.split(self.y, self.record.bounds)
        levels = self.noise, self.spread, self.scale, self.tau
        return self.grid.parts.map(
            Objective, self.basis, y, *levels, self.row_rates, self.most_stretch
        )

    @cached_property
    def weight(self) -> Floats:
        """(n, d) the diagonal of W."""
        return self.parts.map(attrgetter("weight")).rows()

    def with_rates_at(self, z: Floats | Split[Floats], unknowns: Floats) -> Problem:
        """The problem with its `row_rates` taken at this state and these unknowns."""
        rates = self.grid.parts.map(
            row_rates, self.grid.split(z), self.basis, unknowns.ravel(), self.scale
        )
        return replace(self, row_rates=rates)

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

    def at(self, z: Floats | Split[Floats], unknowns: Floats) -> Point:
        """The point, with any known starting values put into `z`."""
        unknowns = unknowns.ravel()
        states = self.parts.map(Objective.at, self.grid.split(z), unknowns)
        with np.errstate(all="ignore"):
            squares, sawtooth, violations = states.sum(attrgetter("sums"))
            squares = squares + self.jitter
            misfit = float(squares.sum() + sawtooth.sum())
            objective = misfit + float(violations.sum())
            basis, coef = self.basis.at(unknowns)
        objective = objective if objective < np.inf else np.inf
        return Point(states, unknowns, basis, coef, squares, violations, misfit, objective)

    def violation(self, h: Floats | Split[Floats]) -> float:
        """hᵀ W h."""
        return float(self.parts.sum(Objective.violation, self.grid.split(h)))

    def sampled_rates(self, point: Point) -> Floats:
        """(m, d) the right sides at the samples."""
        return self.grid.sampling @ (self.grid.left_side(point.z) - point.h)

    def jacobian(self, point: Point) -> Floats:
        """J, (d, d, n): ``J[r, c]`` is the derivative of equation r's right side by state c."""
        return point.basis.jacobian(self.grid.inputs(point.z), point.coef)
