"""Add the sensors' delays to the quadratic model of the objective, for `sensor_delays.py`.

A delay δ of one sensor moves its measurements by δ times the rates. That is one more column of the
least-squares problem, from which the state is eliminated as it is for the coefficients.
"""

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
class DelayQuadratic:
    """The objective as a quadratic in the coefficients and the delays, with the state eliminated.

    Attributes
    ----------
    states : (d,) those that have a delay: each measured one but the first.
    coefficients, delays : the two diagonal blocks.
    between : (delays, coefficients) the block that joins them.
    """

    states: Mask
    coefficients: Reduced
    delays: Reduced
    between: Floats

    @classmethod
    def build(cls, estimate: Estimate, space: Space) -> DelayQuadratic:
        """Linearize at the `estimate`, for coefficients that move within `space`."""
        problem, point = estimate.problem, estimate.point
        states = problem.record.counts > 0
        states[np.argmax(states)] = False
        sub = build_subproblem(problem, point, space)
        kkt = Direct(sub)

        # For a unit of each delay: the change in the residual, (delays, m, d); that weighted; the
        # change in the misfit's gradient, (delays, n, d); and the state's response to it.
        one_state = np.eye(len(states))[states][:, None]
        columns = -problem.sampled_rates(point) / problem.noise * one_state * problem.record.seen
        precision = problem.noise_model.precision
        weighted = np.reshape([precision @ column.ravel() for column in columns], columns.shape)
        gradients = np.array([problem.grid.sampling.T @ each / problem.noise for each in weighted])
        responses = -np.array([sub.solve(kkt.factors, each) for each in gradients])

        hessian = np.einsum("imd,jmd->ij", columns, weighted)
        hessian += np.einsum("ind,jnd->ij", gradients, responses)
        gradient = np.einsum("imd,md->i", weighted, point.residual)
        gradient += np.einsum("ind,nd->i", responses, sub.parts.map(Linearization.slope).rows())
        violations = [problem.weight * sub.apply(Linearization.L, dz) for dz in responses]
        between = np.array([sub.KT(each) for each in violations]) @ space.directions
        return cls(states, kkt.reduced, Reduced(hessian, gradient, 0.0, 0.0), between)

    def eliminate_delays(self) -> Reduced:
        """Return the quadratic in the coefficients alone, with the delays at their best."""
        own = self.coefficients
        step = self.delays.solve(self.delays.gradient)
        hessian = own.hessian - self.between.T @ self.delays.solve(self.between)
        gain = own.gain + float(step @ self.delays.gradient)
        return Reduced(hessian, own.gradient - step @ self.between, gain, own.logdet)

    def solve_for_delays(self) -> Floats:
        """Return the change in each state's delay, (d,), at the quadratic's minimum."""
        reduced = self.eliminate_delays()
        pull = self.between @ reduced.solve(reduced.gradient) - self.delays.gradient
        change = np.zeros(len(self.states))
        change[self.states] = self.delays.solve(pull)
        return change
