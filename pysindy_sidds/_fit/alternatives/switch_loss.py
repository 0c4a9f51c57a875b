"""Go between Huber's loss and least squares on data whose gross outliers are replaced.

Fits under Huber's loss clip the data each in its own way, so their likelihoods do not compare across kinds of noise.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from ..._estimate.estimate import Estimate
from ..._noise.kinds.noise_model import NoiseModel
from ..._noise.loss import MEDIAN_WIDTHS, OUTLIER, Loss
from ..._noise.update_levels import get_state_and_errors, update_noise, with_noise_model
from ..continuation import tighten_again
from ..refit import fitted, refit


def with_squared_loss(huber: Estimate, judge: Estimate) -> Estimate:
    """The `huber` fit by least squares, without the values that are outliers to the `judge`."""
    problem, record = judge.problem, huber.problem.record
    state = problem.grid.sampling @ judge.point.z
    errors, level = (
        np.abs(record.y - state) * problem.noise_model.root_weights / problem.noise,
        np.ones_like(state),
    )
    # Where all the errors are large, it is the noise that has grown.
    for j, seen in enumerate(record.seen.T):
        level[seen, j] = median_filter(errors[seen, j], MEDIAN_WIDTHS[-1], mode="mirror") / ndtri(
            0.75
        )
    y = np.where(errors > OUTLIER * np.maximum(level, 1.0), state, record.y)
    plain = replace(huber.with_own_budget(), settings=replace(huber.settings, loss=Loss()))
    plain = fitted(update_noise(with_noise_model(plain, NoiseModel(replace(record, y=y)))))
    return update_noise(plain) if plain.exact else tighten_again(plain)


def with_hubers_loss(plain: Estimate, huber: Estimate) -> Estimate:
    """The `plain` fit and its kind of noise, on the data and with the loss of the `huber` one."""
    model = type(plain.problem.noise_model).fit(huber.problem.record, *get_state_and_errors(plain))
    estimate = with_noise_model(replace(plain, settings=huber.settings, decisive=False), model)
    estimate = fitted(update_noise(estimate))
    return refit(estimate, final=True) if estimate.exact else estimate
