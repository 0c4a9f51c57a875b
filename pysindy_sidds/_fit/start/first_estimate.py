"""Build the estimate from which a fit starts, before any step of the solver.

Its state is the smoothed data, and its equations are loose. Its coefficients are the known or
guessed ones or, if no term is to be chosen, those of a regression. Continuation tightens the
equations from there. Below, z is the state at the n nodes of the grid, (n, d).
"""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Ints
from ..._data.record import Record, measure_spread
from ..._dynamics.grid.grid import Grid
from ..._estimate.estimate import Estimate
from ..._estimate.settings import Settings
from ..._library.basis import Basis
from ..._noise.first_levels import estimate_noise_from_differences
from ..._select.screening import most_columns
from ..._solver.problem import LEAST_NOISE, Problem
from ..._solver.work_budget import WorkBudget
from .guess_hidden_states import guess_hidden_states
from .smoother import smooth

# A known model starts on about this many nodes, which cost next to nothing. On fewer, the stencil's
# error can be too small to move the fit, and still narrow its standard errors.
FEWEST_NODES = 100
# The corners of abs, sign, min and max start rounded over this share of their arguments' sizes, so
# that the solver sees a slope while the state is still rough. They are sharpened later.
FIRST_CORNER_WIDTH = 0.1
# A state with over this many times the samples of another gives the more reliable noise level.
DENSER_SAMPLING = 2
# A change across one stencil counts as motion if it is over this share of the state's spread.
# A smaller one may be noise, which would look fast wherever the samples crowd together.
LEAST_MOTION = 0.1


def make_first_estimate(
    record: Record, basis: Basis, settings: Settings, oversample: int = 1, smoothed: bool = True
) -> Estimate:
    """Build the estimate from which the solver starts on this `record`.

    The grid has at least `oversample` steps to a sampling interval, unless the settings fix that
    number. If the state is not to be `smoothed`, it all but interpolates the data.
    """
    if settings.parameters or not record.free_starts.all():
        oversample = max(oversample, int(FEWEST_NODES / record.nodes))
    grid = settings.dynamics.build_grid(record, settings, oversample)
    measured = record.counts > 0

    # Guess the measured states.
    noise = estimate_noise_from_differences(record, settings.loss)
    despiked = settings.loss.remove_spikes(record, noise)
    z, window = _smooth_measured_states(record, grid, despiked, smoothed)
    if not np.isfinite(basis.values(grid.inputs(z))).all():
        # The smoother overshot the data, out of the library's domain.
        lowest = np.nanmin(despiked[:, measured], axis=0)
        highest = np.nanmax(despiked[:, measured], axis=0)
        z[:, measured] = np.clip(z[:, measured], lowest, highest)

    # Guess the coefficients, and from them the states that were never measured.
    space = settings.knowledge.space()
    guess = settings.initial_guess
    if guess is None:
        guess = np.zeros_like(settings.knowledge.known)
    unknowns = space.project(basis.layout.join(guess, basis.parameters))
    basis, coef = basis.at(unknowns)
    z = guess_hidden_states(grid, basis, z, coef, ~measured)
    basis = basis.round_corners(grid.inputs(z), FIRST_CORNER_WIDTH)

    # Weigh the data against the equations. At first these hold over half the smoother's window.
    spread = np.where(measured, measure_spread(despiked), measure_spread(z))
    noise = _limit_noise(noise, spread, record.counts)
    y = settings.loss.make_observations(record.y, grid, lambda: z, noise)
    problem = Problem(
        grid=grid,
        basis=basis,
        y=y,
        noise=_apply_noise_settings(noise, record, settings),
        spread=spread,
        tau=np.full(len(spread), record.step * max(1.0, window / 2)),
        most_stretch=_find_resolving_stretch(grid, z, spread),
        motion_time=_measure_motion_time(record, grid, z, spread),
        budget=make_work_budget(grid, settings),
    )
    states = grid.split(z)
    problem = problem.with_rates_at(states, unknowns)
    estimate = Estimate(settings, problem, problem.at(states, unknowns), space)
    return settings.selector.start(estimate)


def make_work_budget(grid: Grid, settings: Settings) -> WorkBudget:
    """Return a fresh allowance of work for a fit with these `settings` on this `grid`."""
    is_dense = not settings.selector.searches
    own = WorkBudget.allowed(len(grid.times), most_columns(settings), settings.max_iter, is_dense)
    return replace(own, within=settings.budget)


def _smooth_measured_states(
    record: Record, grid: Grid, y: Floats, smoothed: bool
) -> tuple[Floats, float]:
    """Smooth each measured column of `y`, (m, d), onto the grid, and leave the others at zero.

    Returns z, and the narrowest of the smoother's windows, in sampling steps.
    """
    z = np.zeros((len(grid.times), y.shape[1]))
    windows = []
    for j in np.flatnonzero(record.counts > 0):
        values = y[:, j].copy()
        weights = record.weights[:, j].copy()
        # A known start counts as a measurement, with the greatest weight that any has.
        has_known_start = ~record.free_starts[:, j]
        first_rows = record.bounds[:-1][has_known_start]
        values[first_rows] = record.initial[has_known_start, j]
        weights[first_rows] = weights.max()
        z[:, j], window = smooth(grid, values, weights, interpolating=not smoothed)
        windows.append(window)
    return z, min(windows)


def _limit_noise(noise: Floats, spread: Floats, counts: Ints) -> Floats:
    """Make the noise levels, (d,), that came from differences safe to start from.

    A state that has no level gets its whole spread, and none is under `LEAST_NOISE`. No state
    starts noisier, for its spread, than all of those that are sampled much more often. The
    differences of a slow sensor's values hold its motion, and the fit would then ignore them.
    """
    noise = np.maximum(np.where(np.isfinite(noise), noise, spread), LEAST_NOISE * spread)
    # Entry (i, j) tells whether state i is measured, and state j much more often.
    is_denser = (counts > DENSER_SAMPLING * counts[:, None]) & (counts[:, None] > 0)
    noisiest_denser = np.max(np.where(is_denser, noise / spread, 0.0), axis=1)
    return np.where(is_denser.any(axis=1), np.minimum(noise, spread * noisiest_denser), noise)


def _apply_noise_settings(noise: Floats, record: Record, settings: Settings) -> Floats:
    """Replace the estimated levels by the given ones, or pool them if the weights tie them."""
    if settings.noise is not None:
        return settings.noise * record.mean_noise
    if settings.tied_noise:
        at_unit_weight = (noise / record.mean_noise)[record.counts > 0]
        return record.mean_noise * np.sqrt(np.mean(at_unit_weight**2))
    return noise


def _measure_motion_time(record: Record, grid: Grid, z: Floats, spread: Floats) -> float:
    """Return how long the fastest measured state takes to cross its spread, at most a whole run."""
    rates = (grid.left_side(z) / spread)[:, record.counts > 0]
    speed = np.sqrt(np.mean(rates**2, axis=0)).max()
    return 1 / max(speed, 1 / record.duration)


def _find_resolving_stretch(grid: Grid, z: Floats, spread: Floats) -> Floats:
    """Find the longest sampling step that resolves each state's fastest motion, (d,).

    It is counted in median steps, as the grid's `stretch` is. Where the samples lie further apart,
    the state is slaved to the slower ones, and its noise would bias its first rates toward zero.
    So its equation gains no more weight there. Nearly even sampling needs no such limit.
    """
    stencils = grid.windows(grid.stencil)
    change = np.abs(z[stencils[-1]] - z[stencils[0]]) / spread
    duration = np.ptp(grid.times[stencils], axis=0)
    speed = np.where(change > LEAST_MOTION, change, 0.0) / duration[:, None]
    is_uneven = np.ptp(grid.stretch) > 1
    least = grid.stretch.min() if is_uneven else np.inf
    with np.errstate(divide="ignore"):
        return np.maximum(1 / (speed.max(axis=0) * grid.record.step), least)
