"""Find how well the state is known at the end of each run, which is where a forecast starts.

That state has an error of its own, and it also moves with the equations: under other coefficients,
the path that fits the data ends elsewhere. The `influence` gives that move for any small change of
the rates, so it serves other coefficients, other terms and random forces alike. H, L and W are
defined in `_solver/`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Ints
from .._dynamics.model_error import find_exact_equations
from .._estimate.estimate import Estimate
from .._noise.diagnostics import has_white_residuals, measure_variance_inflation
from .._solver.kkt.linearization import Linearization, linearize
from .._solver.objective import Objective

# The size of a drift follows the sampling step, so it is read from this last share of the nodes.
RECENT_SHARE = 0.2
# The doubt about a drift's own level widens a band as the loss of this many of its values would.
LEVEL_DOF = 4


@dataclass(frozen=True, eq=False)
class EndStates:
    """These are the states at the last row of each of s runs, which have n nodes in all.

    Attributes
    ----------
    rows : (s,) the place of that row in the record.
    state, covariance : (s, d) and (s, d, d), with the equations held.
    influence : (n, d, d) at [i, r, c], how the rate of state r at node i moves the end of state c.
    variables : (d + controls, n) the states and the inputs at the nodes.
    durations : (n,) the time that each node stands for.
    bounds : (s + 1,) the node at which each run starts, then n.
    diffusion : (d,) the variance that the model error adds to each state in a unit of time, where
        the noise has its RMS level.
    """

    rows: Ints
    state: Floats
    covariance: Floats
    influence: Floats
    variables: Floats
    durations: Floats
    bounds: Ints
    diffusion: Floats

    @classmethod
    def measure(cls, estimate: Estimate, widening: Floats) -> EndStates:
        """Measure those of an `estimate`, if its noise levels are `widening` times too small."""
        problem, point = estimate.problem, estimate.point
        grid = problem.grid
        rows = problem.record.bounds[1:] - 1
        d = len(problem.noise)
        try:
            parts = linearize(problem, point, np.empty(0, dtype=int))
            by_part = parts.gather(_solve_for_ends, problem.parts)
            covariance, influence = map(np.concatenate, zip(*by_part, strict=True))
        except np.linalg.LinAlgError:
            covariance = np.full((len(rows), d, d), np.nan)
            influence = np.full((len(grid.times), d, d), np.nan)
        # A state that was not measured is known through those that were.
        widening = np.where(problem.record.counts > 0, widening, widening.max())
        durations = grid.share * grid.sampling_step
        return cls(
            rows=rows,
            state=grid.sampling[rows] @ point.z,
            covariance=covariance * np.outer(widening, widening),
            influence=influence,
            variables=grid.inputs(point.z),
            durations=durations,
            bounds=grid.bounds,
            diffusion=_measure_diffusion(estimate, durations) * widening**2,
        )

    def respond(self, changes: Floats) -> Floats:
        """Return how the ends move, (s, d), if the rates at the nodes change by that, (d, n)."""
        return np.add.reduceat(np.einsum("rn,nrc->nc", changes, self.influence), self.bounds[:-1])

    def add_diffusion(self, diffusion: Floats) -> EndStates:
        """Allow for random forces of that `diffusion`, (n, d), as far as the fit did not."""
        missing = np.maximum(diffusion - self.diffusion, 0.0) / self.durations[:, None]
        by_node = np.einsum("nr,nrb,nrc->nbc", missing, self.influence, self.influence)
        return replace(
            self, covariance=self.covariance + np.add.reduceat(by_node, self.bounds[:-1])
        )

    def shift_origin(self, origin: Floats) -> EndStates:
        """Add an `origin` to the states and the inputs."""
        state = self.state + origin[: self.state.shape[1]]
        return replace(self, state=state, variables=self.variables + origin[:, None])


def _solve_for_ends(part: Linearization, objective: Objective) -> tuple[Floats, Floats]:
    """Return one worker's part of the covariance and of the influence.

    With e picking the end of a state, they are eᵀ H⁻¹ e and W L H⁻¹ e. The runs do not interact, so
    one solve for each state serves them all.
    """
    grid = objective.grid
    at_ends = grid.sampling[grid.record.bounds[1:] - 1]
    factor = part.factor()
    load = at_ends.sum(axis=0)
    solutions = [factor.solve(np.outer(load, unit)) for unit in np.eye(len(part.noise))]
    covariance = np.stack([at_ends @ solution for solution in solutions], axis=2)
    influence = np.stack([part.weight * part.L(solution) for solution in solutions], axis=2)
    return covariance, influence


def _measure_diffusion(estimate: Estimate, durations: Floats) -> Floats:
    """Return the variance that each equation's drift adds in a unit of time; 0 if it is exact.

    A drift that is not white adds up faster, by the peak of its spectrum. One that was estimated is
    larger than it looks, since each term of its equation has absorbed a value of it.
    """
    is_exact = find_exact_equations(estimate)
    if is_exact.all():
        return np.zeros(len(is_exact))
    recent = slice(int((1 - RECENT_SHARE) * len(durations)), None)
    weight = estimate.problem.weight * estimate.problem.grid.envelope**2
    diffusion = np.median(durations[recent, None] / weight[recent], axis=0)
    inflation: Floats | float = (
        1.0 if has_white_residuals(estimate) else measure_variance_inflation(estimate)
    )
    if estimate.settings.model_error is None:
        problem = estimate.problem
        # The record shows about one independent value of a drift in every 2 τ.
        shown = len(problem.record.first_rows) * problem.record.step / (2 * problem.tau)
        absorbed = np.count_nonzero(estimate.point.coef, axis=1) + LEVEL_DOF
        inflation = inflation * (1 + absorbed / np.maximum(shown, 1.0))
    return np.where(is_exact, 0.0, inflation * estimate.unit * diffusion)
