"""The marginal likelihood, against a Kalman filter's on a linear equation."""

from dataclasses import replace

import numpy as np
import pytest

from pysindy_sidds._estimate.likelihood import compute_misfit_deviance, compute_occam_factor
from pysindy_sidds._solver.sqp import Method, minimize
from pysindy_sidds._unknowns.space import Space

from ..support import linear_library, problem_of

STEP, SAMPLES = 0.1, 400
# Each row of the equations is weighed by one over the norm of its stencil.
STENCIL_NORM = np.sqrt(2) * np.linalg.norm([4 / 5, 1 / 5, 4 / 105, 1 / 280])


def kalman_deviance(y, rate, tau):
    """Return -2 log p(y) for a diffuse start, with σ at its best.

    The process is dx = rate x dt + σ √(STEP STENCIL_NORM) / τ dW.
    """
    growth = np.exp(rate * STEP)
    drift = STENCIL_NORM * STEP / tau**2 * np.expm1(2 * rate * STEP) / (2 * rate)
    mean, variance, squares, logs = y[0], 1.0, 0.0, 0.0
    for value in y[1:]:
        mean, variance = growth * mean, growth**2 * variance + drift
        squares, logs = squares + (value - mean) ** 2 / (variance + 1), logs + np.log(variance + 1)
        mean, variance = (
            mean + variance / (variance + 1) * (value - mean),
            variance / (variance + 1),
        )
    return (len(y) - 1) * np.log(squares) + logs


def our_deviance(y, rate, tau, oversample):
    problem = problem_of(y, STEP * np.arange(len(y)), linear_library(), oversample=oversample)
    problem, coef = replace(problem, tau=np.array([tau]), noise=np.array([0.1])), np.array([[rate]])
    start = problem.at(np.zeros((len(problem.grid.times), 1)), coef)
    point = minimize(problem, start, Space.from_point(coef), Method(5, 1e-6), lambda *_: None).point
    return compute_misfit_deviance(problem, point) + compute_occam_factor(problem, point)


@pytest.mark.parametrize("oversample", [1, 3])
def test_differences_in_score_are_a_kalman_filters(oversample):
    rng = np.random.default_rng(0)
    x = [5.0]
    for kick in 0.01 * rng.standard_normal(SAMPLES - 1):
        x.append(np.exp(-0.1 * STEP) * x[-1] + kick)
    y = x + 0.1 * rng.standard_normal(SAMPLES)
    models = [(rate, tau) for rate in (-0.1, -0.09) for tau in (0.4, 1.0, 3.0, 10.0)]
    theirs = np.array([kalman_deviance(y, *model) for model in models])
    ours = np.array([our_deviance(y, *model, oversample) for model in models])
    np.testing.assert_allclose(ours - ours.min(), theirs - theirs.min(), rtol=0.03, atol=1.0)
