"""The independent check: how far an integration of the fitted equations gets from the fitted state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._arrays import Floats, Mask
from .._constants import ACCURACY
from .._estimate.estimate import Estimate
from .radau import integrate_intervals

# A fit passes if the integration stays this near its state, in noise levels.
TOLERANCE = 0.5
# No integration is expected to follow a path more closely than this share of its spread.
FINEST_LEVEL = 1e-4
# A run is chaotic if it amplifies errors this much.
CHAOS = 1e3
# Equations are obeyed if they hold over this many samples. A chaotic run is integrated that many at a time.
HORIZON = 30


@dataclass(frozen=True, eq=False)
class Defect:
    """The distance between the state and the integration, and what is `allowed`, both in noise levels.

    `sources` is (n,), the part of the distance that arises between each node and the next.
    """

    size: float
    allowed: float
    sources: Floats

    @property
    def passes(self) -> bool:
        return self.size <= self.allowed


def measure_defect(estimate: Estimate) -> Defect:
    """If `exact`, the largest distance along each run; otherwise its RMS after one sampling step."""
    problem, point = estimate.problem, estimate.point
    grid, record = problem.grid, problem.record
    if not np.isfinite(point.objective):
        return Defect(np.inf, TOLERANCE, np.ones(len(point.z)))
    level = np.maximum(problem.scale * np.sqrt(estimate.unit), FINEST_LEVEL * problem.spread)
    local = problem.parts.map(integrate_intervals, point.states, ACCURACY, False).rows() / level
    if not estimate.exact:
        ends = (grid.intervals == 0) | (np.diff(grid.sample_index, append=0) > 0)
        departure = np.diff(np.cumsum(local, axis=0)[ends], axis=0, prepend=0) / grid.envelope[ends]
        size = float(np.sqrt(np.mean(departure**2)))
        # The drift of one step is random, so two of its standard deviations are allowed.
        return Defect(
            size, TOLERANCE + 2 * record.step / problem.tau.min(), np.abs(local).sum(axis=1)
        )
    transitions = _transitions(estimate, level)
    band = _recurrence(transitions, _restarts(estimate, transitions, level))
    departure = np.abs(_solved(band, local)) / grid.envelope
    sensitivity = _solved(band, 1.0 * (departure == departure.max()), transposed=True)
    return Defect(float(departure.max()), TOLERANCE, np.abs(np.sum(sensitivity * local, axis=1)))


def _restarts(estimate: Estimate, transitions: Floats, level: Floats) -> Mask:
    """(n,) the intervals after which the integration starts afresh: at the end of a run, and often in a chaotic one."""
    z, grid = estimate.point.z, estimate.problem.grid
    ends, firsts, sizes = grid.intervals == 0, grid.bounds[:-1], np.diff(grid.bounds)
    # Errors are in proportion to the motion, so a slow start that grows is not chaos.
    motion = np.linalg.norm(np.diff(z, axis=0, append=z[-1:]) / level, axis=1) * ~ends
    signs = np.random.default_rng(0).choice([-1, 1], z.shape)
    probe = np.abs(_solved(_recurrence(transitions, ends), motion[:, None] * signs)).max(axis=1)
    chaotic = np.maximum.reduceat(probe, firsts) > CHAOS * np.add.reduceat(motion, firsts)
    elapsed = grid.sample_index - np.repeat(grid.sample_index[firsts], sizes)
    return ends | np.repeat(chaotic, sizes) & (np.diff(elapsed // HORIZON, append=0) > 0)


def _transitions(estimate: Estimate, level: Floats) -> Floats:
    """(n, d, d) what becomes of a small error, in units of `level`, from each node to the next."""
    jacobian = np.moveaxis(estimate.problem.jacobian(estimate.point), 2, 0) * (
        level / level[:, None]
    )
    exponent = (jacobian + np.roll(jacobian, -1, axis=0)) * (
        estimate.problem.grid.intervals[:, None, None] / 2
    )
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


def _recurrence(transitions: Floats, ends: Mask) -> Floats:
    """``e[i] - transitions[i] e[i - 1]`` as a unit lower band matrix, where e starts afresh after `ends`."""
    n, d, _ = transitions.shape
    band = np.zeros((n, d, 2 * d))
    for column in range(d):
        band[:-1, column, d - column : 2 * d - column] = np.where(
            ends[:-1, None], 0.0, -transitions[1:, :, column]
        )
    return band.reshape(n * d, -1).T


def _solved(band: Floats, local: Floats, transposed: bool = False) -> Floats:
    """(n, d) what the `local` errors have become by the end of each interval. A blow-up stays finite."""
    error = lapack.dtbtrs(band, local.reshape(-1, 1), uplo="L", trans="NT"[transposed], diag="U")[0]
    return np.clip(np.nan_to_num(error.reshape(local.shape), nan=np.inf), -1e100, 1e100)
