"""Go between a robust loss and least squares on data whose gross outliers are replaced.

Fits under Huber's loss clip the data each in its own way, so their likelihoods do not compare.
`noise_kinds.py` therefore chooses the kind of noise by least squares, and comes back.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from ..._estimate.estimate import Estimate
from ..._noise.kinds.noise_model import NoiseModel
from ..._noise.loss import OUTLIER, Loss
from ..._noise.update_levels import get_state_and_errors, update_noise, with_noise_model
from ..continuation import tighten_again
from ..refit import solve_roughly, update_noise_grid_and_terms

# The local size of the errors is a median of this many, which a burst of outliers does not move.
LEVEL_WINDOW = 45


def switch_to_squared_loss(robust: Estimate, judge: Estimate) -> Estimate:
    """Refit `robust` by least squares, with the `judge`'s state in place of the outliers."""
    problem, record = judge.problem, robust.problem.record
    state = problem.grid.sampling @ judge.point.z
    errors = np.abs(record.y - state) * problem.noise_model.root_weights / problem.noise
    # Where all the errors are large, it is the noise that has grown.
    level = np.ones_like(state)
    for j, seen in enumerate(record.seen.T):
        level[seen, j] = median_filter(errors[seen, j], LEVEL_WINDOW, mode="mirror") / ndtri(0.75)
    y = np.where(errors > OUTLIER * np.maximum(level, 1.0), state, record.y)

    plain = replace(robust.with_own_budget(), settings=replace(robust.settings, loss=Loss()))
    plain = with_noise_model(plain, NoiseModel(replace(record, y=y)))
    plain = solve_roughly(update_noise(plain))
    return update_noise(plain) if plain.exact else tighten_again(plain)


def switch_to_robust_loss(plain: Estimate, robust: Estimate) -> Estimate:
    """Refit the `plain` fit and its kind of noise, on the data and with the loss of `robust`."""
    kind = type(plain.problem.noise_model)
    model = kind.fit(robust.problem.record, *get_state_and_errors(plain))
    estimate = with_noise_model(replace(plain, settings=robust.settings, decisive=False), model)
    estimate = solve_roughly(update_noise(estimate))
    return update_noise_grid_and_terms(estimate, final=True) if estimate.exact else estimate
