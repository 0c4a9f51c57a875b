"""Forecast with a band: draw models and starts from the doubts of a fit, and simulate them all.

`SIDDS.forecast` documents the arguments.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._dynamics.simulate_ensemble import Ensemble, Forces
from ..._library.basis import Basis
from ..._noise.kinds.by_name import KINDS, compute_envelope
from ..._read.data import read_data
from ..._read.feature_library import read_library
from ..._result import DoubtfulFitWarning
from ..._warn import warn
from ..fitted_model import get_columns, get_fitted_optimizer
from ..optimizer import SIDDSOptimizer
from .band import Forecast, find_band
from .doubts import check_draws, check_region
from .future import read_future
from .kept import Kept
from .old_releases import explain_what_is_lacking, rebuild_kept
from .starts import start_after_fit, start_after_history, start_exactly

# A corner of abs, sign, min or max is rounded over this share of its argument's size. A sharp one
# would stall every draw as soon as one of them sticks to it.
CORNER_SHARE = 1e-6


@np.errstate(all="ignore")
def forecast(
    model: Any,
    t: Any,
    u: Any,
    x0: Any,
    history: Any,
    trajectory: int,
    level: float,
    noise: bool,
    draws: int,
    random_state: Any,
) -> Forecast:
    """Do as `SIDDS.forecast` says, for any model that has a fitted `SIDDSOptimizer`."""
    optimizer = get_fitted_optimizer(model)
    _check_settings(model, x0, history, level, noise, draws)
    states, inputs = get_columns(model)
    rng = np.random.default_rng(random_state)
    stored = optimizer._for_forecasts
    kept = Kept.from_plain(stored) if stored else rebuild_kept(optimizer, len(inputs.names))

    basis, fitted = _read_equations(model, kept.some_rows, is_frozen=not stored)
    weights = kept.posterior.draw_weights(draws, rng)
    unknowns = np.tile(fitted, (1 + draws, 1))
    unknowns[1:, kept.posterior.columns] += weights @ kept.posterior.errors
    if x0 is not None:
        start = start_exactly(model, x0)
    elif history is not None:
        start = start_after_history(model, kept, history, trajectory, basis, unknowns)
    else:
        start = start_after_fit(kept, trajectory, weights)
    future = read_future(model, t, u, start, kept.step)

    denoised = np.concatenate(optimizer._denoised_runs)
    sizes = np.fmax(np.ptp(np.vstack([denoised, start.end.state]), axis=0), optimizer.noise_std_)
    diffusion = kept.posterior.select_diffusion(weights)
    envelope = partial(compute_envelope, optimizer.result_)
    forces = Forces(diffusion, envelope, kept.step, rng) if diffusion.any() else None
    (path,) = Ensemble(basis, unknowns[:1]).simulate(
        start.end.state[None], future.t, future.spans, sizes, None
    )
    paths = Ensemble(basis, unknowns[1:]).simulate(
        start.draw(draws, rng), future.t, future.spans, sizes, forces
    )

    doubts = [
        None if stored else explain_what_is_lacking(optimizer, x0 is None and history is None),
        check_draws(path, paths, level),
        check_region(states.names + inputs.names, path, future.u, optimizer, kept),
    ]
    for doubt in filter(None, doubts):
        warn(doubt, DoubtfulFitWarning)
    if noise:
        paths = paths + _draw_noise(optimizer, kept, paths, rng)
    lower, upper = find_band(path, paths, level)
    return Forecast(np.array(t).ravel(), list(states.names), path, lower, upper, paths, level)


def _check_settings(model: Any, x0: Any, history: Any, level: Any, noise: Any, draws: Any) -> None:
    """Raise for arguments that make no sense, before any work is done."""
    if isinstance(model, SIDDSOptimizer):
        raise TypeError("A forecast needs the model, with its library, and not only its optimizer.")
    if x0 is not None and history is not None:
        raise ValueError("Give x0 or history, not both: each says where the forecast starts.")
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}.")
    if not isinstance(noise, bool | np.bool_):
        raise TypeError(f"noise must be True or False; got {noise!r}. The fitted level is used.")
    if not isinstance(draws, int | np.integer) or draws < 2:
        raise ValueError(f"draws must be a whole number, at least 2; got {draws!r}.")


def _read_equations(model: Any, rows: Floats, is_frozen: bool) -> tuple[Basis, Floats]:
    """Read the model's basis on those `rows` of its data, and return it with the flat unknowns.

    Those lack the parameters if the basis `is_frozen`.
    """
    optimizer = model.optimizer
    states, inputs = get_columns(model)
    x, u = np.hsplit(rows, [len(states.names)])
    data = read_data(x, 1.0, u if u.size else None)
    names = states.names + inputs.names
    library = read_library(model.feature_library, data, names, refit=False, frozen=is_frozen)
    parameters = [optimizer.parameters_[name] for name in library.parameters]
    unknowns = library.basis.layout.join(optimizer.coef_, parameters)
    basis, _ = library.basis.at(unknowns)
    denoised = np.concatenate(optimizer._denoised_runs)
    variables = np.hstack([denoised, np.resize(u, (len(denoised), u.shape[1]))]).T
    return basis.round_corners(variables, CORNER_SHARE), unknowns


def _draw_noise(
    optimizer: SIDDSOptimizer, kept: Kept, paths: Floats, rng: np.random.Generator
) -> Floats:
    """Draw errors of measurement for the `paths`. A state that was never measured has none."""
    result = optimizer.result_
    kind = KINDS[result.noise_model]
    std = kind.compute_deviations(result.noise_parameters, optimizer.noise_std_, paths)
    std = np.nan_to_num(std * kept.noise_widening, posinf=0.0)
    return std * rng.standard_normal(paths.shape)
