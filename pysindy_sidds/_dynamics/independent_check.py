"""Check a fit by measuring how far an integration of its equations gets from its state.

`radau.py` integrates from each node to the next, and shares nothing with the grid's stencil. The
linearized equations then carry those local errors along each run, which gives the distance from one
long integration at a small part of its cost. A fit that fails is refined, or else warns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._arrays import Floats, Mask
from .._estimate.estimate import Estimate
from .radau import integrate_intervals

# A fit passes if the integration stays this near its state, in noise levels.
TOLERANCE = 0.5
# With a model error the drift of one step is random, so this many of its standard deviations are
# allowed too.
DRIFT_DEVIATIONS = 2
# No integration is expected to follow a path more closely than this share of its spread.
FINEST_LEVEL = 1e-4
# Each interval is integrated to this relative tolerance, so that its error never shows.
INTEGRATION_TOLERANCE = 1e-9
# A run is chaotic if it amplifies errors this much.
CHAOS = 1e3
# Equations are obeyed if they hold over this many samples. A chaotic run is integrated that many at
# a time.
HORIZON = 30
# The Taylor series of a matrix exponential stops at this order, which serves for a norm under 1.
TAYLOR_ORDER = 4
# An error that blows up is held at this, which can still be squared and weighed without overflow.
LARGEST_ERROR = 1e100


@dataclass(frozen=True, eq=False)
class Defect:
    """A defect is the distance between the state and an integration of its equations.

    Attributes
    ----------
    size, allowed : that distance, and the most that passes, both in noise levels.
    sources : (n,) the part of the distance that arises between each node and the next.
    """

    size: float
    allowed: float
    sources: Floats

    @property
    def passes(self) -> bool:
        """Tell whether the state obeys the equations as closely as it should."""
        return self.size <= self.allowed


def measure_defect(estimate: Estimate) -> Defect:
    """Measure the distance between the state and an integration of the fitted equations.

    If the estimate is `exact`, that is the largest distance along any run. Otherwise the state is
    meant to drift, and it is the RMS distance after one sampling step.
    """
    problem = estimate.problem
    point = estimate.point
    if not np.isfinite(point.objective):
        return Defect(np.inf, TOLERANCE, np.ones(len(point.z)))
    level = np.maximum(problem.scale * np.sqrt(estimate.unit), FINEST_LEVEL * problem.spread)
    errors = problem.parts.map(integrate_intervals, point.states, INTEGRATION_TOLERANCE, False)
    local = errors.rows() / level
    if estimate.exact:
        return _measure_along_runs(estimate, local, level)
    return _measure_over_one_step(estimate, local)


def _measure_over_one_step(estimate: Estimate, local: Floats) -> Defect:
    """Sum the `local` errors, (n, d), over each sampling step, and take the RMS of those sums."""
    problem = estimate.problem
    grid = problem.grid
    ends_step = (grid.intervals == 0) | (np.diff(grid.sample_index, append=0) > 0)
    step_errors = np.diff(np.cumsum(local, axis=0)[ends_step], axis=0, prepend=0)
    departure = step_errors / grid.envelope[ends_step]
    size = float(np.sqrt(np.mean(departure**2)))
    allowed = TOLERANCE + DRIFT_DEVIATIONS * problem.record.step / problem.tau.min()
    return Defect(size, allowed, np.abs(local).sum(axis=1))


def _measure_along_runs(estimate: Estimate, local: Floats, level: Floats) -> Defect:
    """Carry the `local` errors, (n, d), along each run, and find the largest that they become.

    The errors are in units of `level`, (d,).
    """
    transitions = _compute_transitions(estimate, level)
    band = _build_recurrence(transitions, _find_restarts(estimate, transitions, level))
    departure = np.abs(_propagate(band, local)) / estimate.problem.grid.envelope
    # The adjoint recurrence tells how much each local error adds to the largest departure.
    at_largest = np.where(departure == departure.max(), 1.0, 0.0)
    sensitivity = _propagate(band, at_largest, adjoint=True)
    return Defect(float(departure.max()), TOLERANCE, np.abs(np.sum(sensitivity * local, axis=1)))


def _find_restarts(estimate: Estimate, transitions: Floats, level: Floats) -> Mask:
    """Find the intervals, (n,), after which the integration starts afresh.

    It does so at the end of each run, and in a chaotic run after every `HORIZON` samples.
    """
    grid = estimate.problem.grid
    run_sizes = np.diff(grid.bounds)
    is_chaotic = np.repeat(_find_chaotic_runs(estimate, transitions, level), run_sizes)
    elapsed = grid.sample_index - np.repeat(grid.sample_index[grid.bounds[:-1]], run_sizes)
    ends_horizon = np.diff(elapsed // HORIZON, append=0) > 0
    return (grid.intervals == 0) | (is_chaotic & ends_horizon)


def _find_chaotic_runs(estimate: Estimate, transitions: Floats, level: Floats) -> Mask:
    """Tell for each run whether it amplifies errors of random sign by more than `CHAOS`.

    The errors are in proportion to the motion, so a slow start that grows is not chaos.
    """
    z = estimate.point.z
    grid = estimate.problem.grid
    ends_run = grid.intervals == 0
    motion = np.linalg.norm(np.diff(z, axis=0, append=z[-1:]) / level, axis=1)
    motion[ends_run] = 0.0
    signs = np.random.default_rng(0).choice([-1, 1], z.shape)
    errors = _propagate(_build_recurrence(transitions, ends_run), motion[:, None] * signs)
    firsts = grid.bounds[:-1]
    largest = np.maximum.reduceat(np.abs(errors).max(axis=1), firsts)
    return largest > CHAOS * np.add.reduceat(motion, firsts)


def _compute_transitions(estimate: Estimate, level: Floats) -> Floats:
    """Compute the matrices, (n, d, d), that carry a small error from each node to the next.

    The error is in units of `level`. Each is the exponential of the interval's length times the
    mean of the Jacobians at its ends.
    """
    problem = estimate.problem
    jacobian = np.moveaxis(problem.jacobian(estimate.point), 2, 0) * (level / level[:, None])
    half_intervals = problem.grid.intervals[:, None, None] / 2
    return _exponentiate((jacobian + np.roll(jacobian, -1, axis=0)) * half_intervals)


def _exponentiate(matrices: Floats) -> Floats:
    """Take the exponential of each matrix by scaling and squaring, which is quick on a stack."""
    norm = np.abs(matrices).sum(axis=2).max()
    halvings = int(np.log2(norm + 0.5) + 1)
    matrices = matrices / 2**halvings
    identity = np.eye(matrices.shape[1])
    result = identity + matrices / TAYLOR_ORDER
    for order in range(TAYLOR_ORDER - 1, 0, -1):
        result = identity + matrices @ result / order
    with np.errstate(all="ignore"):
        for _ in range(halvings):
            result = result @ result
    return result


def _build_recurrence(transitions: Floats, restarts: Mask) -> Floats:
    """Write ``e[i] - transitions[i] @ e[i - 1]`` as a unit lower band matrix, in LAPACK's storage.

    The error e starts afresh after the `restarts`.
    """
    n, d, _ = transitions.shape
    band = np.zeros((n, d, 2 * d))
    for column in range(d):
        below = np.where(restarts[:-1, None], 0.0, -transitions[1:, :, column])
        band[:-1, column, d - column : 2 * d - column] = below
    return band.reshape(n * d, -1).T


def _propagate(band: Floats, local: Floats, adjoint: bool = False) -> Floats:
    """Return what the `local` errors, (n, d), have become by the end of each interval.

    The `adjoint` recurrence runs backward in time. A blow-up stays finite.
    """
    transpose = "T" if adjoint else "N"
    errors, _ = lapack.dtbtrs(band, local.reshape(-1, 1), uplo="L", trans=transpose, diag="U")
    errors = np.nan_to_num(errors.reshape(local.shape), nan=np.inf)
    return np.clip(errors, -LARGEST_ERROR, LARGEST_ERROR)
