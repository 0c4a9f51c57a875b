"""The first estimate: the smoothed state, with the known coefficients or, if none is to be chosen, a regression."""

import numpy as np

from ..._arrays import Floats, Ints
from ..._constants import ROUGH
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

# A known model starts on about this many nodes, which cost next to nothing. On fewer, the stencil's error can be
# too small to move the fit, and still narrow its standard errors.
FEWEST_NODES = 100


def make_first_estimate(
    record: Record, basis: Basis, settings: Settings, oversample: int = 1, smoothed: bool = True
) -> Estimate:
    """The grid has `oversample` unless the settings fix it. The state all but interpolates unless it is `smoothed`."""
    if settings.parameters or not record.free_starts.all():
        oversample = max(oversample, int(FEWEST_NODES / record.nodes))
    grid = settings.dynamics.build_grid(record, settings, oversample)
    measured = record.counts > 0
    weights = record.weights
    noise = estimate_noise_from_differences(record, settings.loss)
    y = settings.loss.remove_spikes(record, noise)

    z: Floats = np.zeros((len(grid.times), y.shape[1]))
    windows = []
    for j in np.flatnonzero(measured):
        values, weight, known = y[:, j].copy(), weights[:, j].copy(), ~record.free_starts[:, j]
        values[record.bounds[:-1][known]], weight[record.bounds[:-1][known]] = (
            record.initial[known, j],
            weight.max(),
        )
        z[:, j], window = smooth(grid, values, weight, interpolating=not smoothed)
        windows.append(window)
    if not np.isfinite(basis.values(grid.inputs(z))).all():
        # The smoother overshot the data, out of the library's domain.
        z[:, measured] = np.clip(
            z[:, measured], np.nanmin(y[:, measured], axis=0), np.nanmax(y[:, measured], axis=0)
        )

    space = settings.knowledge.space()
    guess = (
        np.zeros_like(settings.knowledge.known)
        if settings.initial_guess is None
        else settings.initial_guess
    )
    unknowns = space.project(basis.layout.join(guess, basis.parameters))
    basis, coef = basis.at(unknowns)
    z = guess_hidden_states(grid, basis, z, coef, ~measured)
    basis = basis.round_corners(grid.inputs(z), ROUGH)

    sizes = np.where(measured, measure_spread(y), measure_spread(z))
    noise = np.maximum(np.where(np.isfinite(noise), noise, sizes), LEAST_NOISE * sizes)
    noise = _without_aliased_motion(noise, sizes, record.counts)
    y = settings.loss.make_observations(record.y, grid, lambda: z, noise)
    if settings.noise is not None:
        noise = settings.noise * record.mean_noise
    elif settings.tied_noise:
        noise = record.mean_noise * np.sqrt(np.mean((noise / record.mean_noise)[measured] ** 2))
    tau = np.full(len(sizes), record.step * max(1.0, min(windows) / 2))
    stretch, effort = _resolving_stretch(grid, z, sizes), make_work_budget(grid, settings)
    speed = np.sqrt(np.mean((grid.left_side(z) / sizes)[:, measured] ** 2, axis=0)).max()
    motion_time = 1 / max(speed, 1 / record.duration)
    problem = Problem(
        grid,
        basis,
        y,
        noise,
        sizes,
        tau,
        most_stretch=stretch,
        motion_time=motion_time,
        budget=effort,
    )
    states = grid.split(z)
    problem = problem.with_rates_at(states, unknowns)
    estimate = Estimate(settings, problem, problem.at(states, unknowns), space)
    return settings.selector.start(estimate)


def make_work_budget(grid: Grid, settings: Settings) -> WorkBudget:
    dense = not settings.selector.searches
    return WorkBudget.allowed(len(grid.times), most_columns(settings), settings.max_iter, dense)


def _without_aliased_motion(noise: Floats, sizes: Floats, counts: Ints) -> Floats:
    """No state starts noisier, for its size, than all those that are sampled over twice as often.

    The differences of a slow sensor's values hold its motion, and the fit would then ignore them.
    """
    denser = (counts > 2 * counts[:, None]) & (counts[:, None] > 0)
    return np.where(
        denser.any(axis=1), np.minimum(noise, sizes * np.max(denser * noise / sizes, axis=1)), noise
    )


def _resolving_stretch(grid: Grid, z: Floats, sizes: Floats) -> Floats:
    """(d,) the longest sampling step, over the median one, that resolves each state's fastest motion.

    Where the samples lie further apart, the state is slaved, and its noise would bias its first rates toward zero.
    """
    ahead = grid.windows(grid.stencil)
    change = np.abs(z[ahead[-1]] - z[ahead[0]]) / sizes
    rate = np.where(change > ROUGH, change, 0.0) / np.ptp(grid.times[ahead], axis=0)[:, None]
    with np.errstate(divide="ignore"):
        return np.maximum(
            1 / (rate.max(axis=0) * grid.record.step),
            grid.stretch.min() if np.ptp(grid.stretch) > 1 else np.inf,
        )
