"""Find where the draws of a forecast start: at the end of a fitted run, of new data, or at `x0`.

Each draw has its own equations, and so its own best state at the end of the measurements.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._library.basis import Basis
from ..._noise.kinds.by_name import KINDS, compute_envelope
from ..._read.data import Data, read_data
from ..denoise import fit_state_to_data
from ..fit import warn_about_result
from ..fitted_model import check_time_unit, get_columns, get_input_delays
from ..optimizer import SIDDSOptimizer
from ..simulate import read_start
from .kept import Kept, RunEnd


@dataclass(frozen=True, eq=False)
class Start:
    """A start is the `end` of some measurements, and how each draw `moves` it, (draws, d)."""

    end: RunEnd
    moves: Floats | float = 0.0

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw the first state of each of that many draws, (count, d)."""
        own_errors = rng.standard_normal((count, len(self.end.state))) @ self.end.root.T
        return self.end.state + self.moves + own_errors


def start_exactly(model: Any, x0: Any) -> Start:
    """Start at `x0`, which is taken to have no error."""
    states, inputs = get_columns(model)
    return Start(RunEnd.from_state(read_start(x0, states), len(inputs.names)))


def start_after_fit(kept: Kept, trajectory: int, weights: Floats) -> Start:
    """Start at the end of a fitted run. `weights` are the draws of the posterior."""
    end = _require_end(kept.ends[_check_trajectory(trajectory, len(kept.ends))])
    moves = weights @ kept.posterior.end_errors[:, end.segment]
    return Start(end, moves)


def start_after_history(
    model: Any, kept: Kept, history: Any, trajectory: int, basis: Basis, unknowns: Floats
) -> Start:
    """Fit the state to a `history`, and start at its end.

    The first row of `unknowns` is the fitted model, and the others are the draws.
    """
    if not isinstance(history, tuple | list) or len(history) not in (2, 3):
        raise TypeError(
            "history must be (x, t), or (x, t, u) for a model with inputs: recent measurements, in "
            "any form that fit takes. To start from one known state, pass x0."
        )
    x, t, u = (*history, None)[:3]
    data = read_data(x, t, u, *get_columns(model))
    check_time_unit(model, data.time_unit)
    run = _check_trajectory(trajectory, len(data.x))
    data = _drop_unexplained_start(data, get_input_delays(model).max(initial=0.0))
    outcome = fit_state_to_data(model, data, **_describe_noise(model.optimizer, kept, data))
    warn_about_result(outcome.result)

    states = outcome.ends.variables[: len(model.optimizer.coef_)].T
    envelope = compute_envelope(model.optimizer.result_, states)
    ends = outcome.ends.add_diffusion(kept.posterior.mean_diffusion * envelope**2)
    end = _require_end(RunEnd.find(replace(outcome, ends=ends), data, run))
    moves = []
    for row in unknowns:
        own_basis, coef = basis.at(row)
        moves.append(ends.respond(own_basis.rates(ends.variables, coef))[end.segment])
    return Start(end, np.subtract(moves[1:], moves[0]))


def _drop_unexplained_start(data: Data, dead_time: float) -> Data:
    """Mark the first `dead_time` of each run as missing, since earlier inputs drove it."""
    if not dead_time:
        return data
    runs = [
        np.where(t[:, None] < dead_time, np.nan, x) for x, t in zip(data.x, data.t, strict=True)
    ]
    if any(np.isfinite(x).any(axis=1).sum() < 2 for x in runs):
        raise ValueError(
            f"history is too short: the inputs act after a dead time of {dead_time:.6g}, so it "
            "needs at least two measurements that long after its first row. Give earlier rows too."
        )
    return replace(data, x=runs)


def _describe_noise(optimizer: SIDDSOptimizer, kept: Kept, data: Data) -> dict[str, Any]:
    """Return the settings that give new `data` the fitted noise, which a few rows could not show.

    A fit with weights found the level of a weight of 1, which says nothing of other data.
    """
    result = optimizer.result_
    kind = KINDS[result.noise_model]
    if optimizer.weights is not None or not kind.is_independent:
        return {}
    if np.any(np.isnan(optimizer.noise_std_) & ~np.isnan(np.concatenate(data.x)).all(axis=0)):
        return {}  # A state is measured for the first time.
    weights = []
    for x in data.x:
        std = kind.compute_deviations(result.noise_parameters, optimizer.noise_std_, x)
        std = np.where(np.isnan(x), np.nan, std * kept.noise_widening)
        # Under noise that grows with the value, a value of zero would have no error.
        weights.append(np.where(std > 0, std, np.nan_to_num(optimizer.noise_std_, nan=1.0)) ** -2.0)
    return {"noise": 1.0, "weights": weights, "noise_model": "white"}


def _check_trajectory(trajectory: Any, runs: int) -> int:
    """Return the number of the run that `trajectory` picks, counted from 0."""
    if not isinstance(trajectory, int | np.integer) or not -runs <= trajectory < runs:
        raise ValueError(
            f"trajectory must be a whole number from 0 to {runs - 1}; got {trajectory!r}."
        )
    return int(trajectory) % runs


def _require_end(end: RunEnd | None) -> RunEnd:
    if end is None:
        raise ValueError(
            "No part of that trajectory could be fitted, since its inputs have too many gaps. "
            "Fill them in, choose another trajectory, or give x0."
        )
    return end
