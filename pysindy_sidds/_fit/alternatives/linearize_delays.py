"""A sensor that lags behind the others: its values are those of a moment earlier."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Mask
from ..._estimate.estimate import Estimate
from ..._solver.kkt.direct_back_end import Direct, Reduced
from ..._solver.kkt.linearization import Linearization
from ..._solver.kkt.subproblem import build_subproblem
from ..._unknowns.space import Space


@dataclass(frozen=True, eq=False)
class Delays:
    """The objective as a quadratic in the coefficients and the delays of `states`: each measured one but the first.

    `coefficients` and `delays` are its two diagonal blocks, and `between` is the one that joins them.
    """

    states: Mask
    coefficients: Reduced
    delays: Reduced
    between: Floats

    @classmethod
    def linearized(cls, estimate: Estimate, space: Space) -> Delays:
        problem, point = estimate.problem, estimate.point
        states, rates = problem.record.counts > 0, problem.sampled_rates(point)
        states[np.argmax(states)] = False
        sub = build_subproblem(problem, point, space)
        kkt = Direct(sub)
        # For a unit of each delay: the change in the residual, that weighted, and the state's response to it.
        columns = (
            -rates / problem.noise * np.eye(len(states))[states][:, None] * problem.record.seen
        )
        weighted = np.array(
            [problem.noise_model.precision @ column.ravel() for column in columns]
        ).reshape(columns.shape)
        gradients = np.array(
            [problem.grid.adjoints[0] @ column / problem.noise for column in weighted]
        )
        responses = -np.array([sub.solve(kkt.factors, each) for each in gradients])
        slope = sub.parts.map(Linearization.slope).rows()
        hessian = np.einsum("imd,jmd->ij", columns, weighted) + np.einsum(
            "ind,jnd->ij", gradients, responses
        )
        gradient = np.einsum("imd,md->i", weighted, point.residual) + np.einsum(
            "ind,nd->i", responses, slope
        )
        between = (
            np.array([sub.KT(problem.weight * sub.apply(Linearization.L, dz)) for dz in responses])
            @ space.directions
        )
        return cls(states, kkt.reduced, Reduced(hessian, gradient, 0.0, 0.0), between)

    @property
    def reduced(self) -> Reduced:
        """The quadratic in the coefficients, with the delays at their best."""
        own, step = self.coefficients, self.delays.solve(self.delays.gradient)
        hessian = own.hessian - self.between.T @ self.delays.solve(self.between)
        gain = own.gain + float(step @ self.delays.gradient)
        return Reduced(hessian, own.gradient - step @ self.between, gain, own.logdet)

    def step(self) -> Floats:
        """(d,) the change in each state's delay at the quadratic's minimum."""
        reduced, change = self.reduced, np.zeros(len(self.states))
        change[self.states] = self.delays.solve(
            self.between @ reduced.solve(reduced.gradient) - self.delays.gradient
        )
        return change
