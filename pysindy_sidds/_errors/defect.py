"""The independent check: how far an integration of the fitted equations gets from the fitted state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._arrays import Floats, Mask
from .._estimate.estimate import Estimate
from .radau import defects

# A fit passes if the integration stays this near its state, in noise levels.
TOLERANCE = 0.5
# No integration is expected to follow a path more closely than this share of its spread.
FINEST_LEVEL = 1e-4
# A run is chaotic if it amplifies errors this much. It is then integrated this many samples at a time.
CHAOS = 1e3
HORIZON = 30


@dataclass(frozen=True)
class Defect:
    """The distance between the state and the integration, and what is `allowed`, both in noise levels."""

    size: float
    allowed: float

    @property
    def passes(self) -> bool:
        return self.size <= self.allowed


def measure_defect(estimate: Estimate) -> Defect:
    """If `exact`, the largest distance along each run; otherwise its RMS after one sampling step."""
    problem, point = estimate.problem, estimate.point
    grid, record = problem.grid, problem.record
    if not np.isfinite(point.objective):
        return Defect(np.inf, TOLERANCE)
    typical = problem.scale * np.sqrt(estimate.unit) * record.step / record.tau_step
    level = np.maximum(typical, FINEST_LEVEL * problem.spread)
    local = defects(problem, point, 1e-9, forced=False) / level
    ends = grid.intervals == 0
    if not estimate.exact:
        ends |= np.diff(grid.sample_index, append=0) > 0
        departure = np.diff(np.cumsum(local, axis=0)[ends], axis=0, prepend=0)
        return Defect(float(np.sqrt(np.mean(departure**2))), TOLERANCE + record.tau_step / problem.tau)
    transitions = _transitions(estimate, level)
    # Errors are in proportion to the motion, so a slow start that grows is not chaos.
    steps = np.diff(point.z, axis=0, append=point.z[-1:]) * ~ends[:, None]
    motion = np.linalg.norm(steps / level, axis=1, keepdims=True)
    probe = _accumulated(transitions, motion * np.random.default_rng(0).choice([-1, 1], steps.shape), ends)
    firsts = grid.bounds[:-1]
    chaotic = np.maximum.reduceat(np.abs(probe).max(axis=1), firsts) > CHAOS * np.add.reduceat(motion[:, 0], firsts)
    elapsed = grid.sample_index - np.repeat(grid.sample_index[firsts], np.diff(grid.bounds))
    ends |= np.repeat(chaotic, np.diff(grid.bounds)) & (np.diff(elapsed // HORIZON, append=0) > 0)
    return Defect(float(np.abs(_accumulated(transitions, local, ends)).max()), TOLERANCE)


def _transitions(estimate: Estimate, level: Floats) -> Floats:
    """(n, d, d) what becomes of a small error, in units of `level`, from each node to the next."""
    jacobian = np.moveaxis(estimate.problem.jacobian(estimate.point), 2, 0) * (level / level[:, None])
    exponent = (jacobian + np.roll(jacobian, -1, axis=0)) * (estimate.problem.grid.intervals[:, None, None] / 2)
    # The exponential by scaling and squaring, which is quick on a whole stack.
    halvings = int(np.log2(np.abs(exponent).sum(axis=2).max() + 0.5) + 1)
    exponent, identity = exponent / 2**halvings, np.eye(len(level))
    result = identity + exponent / 4
    for order in (3, 2, 1):
        result = identity + exponent @ result / order
    with np.errstate(all="ignore"):
        for _ in range(halvings):
            result = result @ result
    return result


def _accumulated(transitions: Floats, local: Floats, ends: Mask) -> Floats:
    """The error at the end of each interval: ``e[i] = transitions[i] e[i - 1] + local[i]``, afresh after `ends`."""
    n, d = local.shape
    band = np.zeros((n, d, 2 * d))
    for column in range(d):
        band[:-1, column, d - column : 2 * d - column] = np.where(ends[:-1, None], 0.0, -transitions[1:, :, column])
    error = lapack.dtbtrs(band.reshape(n * d, -1).T, local.reshape(-1, 1), uplo="L", diag="U")[0]
    return np.clip(np.nan_to_num(error.reshape(n, d), nan=np.inf), -1e100, 1e100)
