"""Each kind of noise, against dense covariances and SciPy's densities."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from pysindy_sidds._estimate.likelihood import compute_misfit_deviance, compute_occam_factor
from pysindy_sidds._noise.kinds.autoregression import Autoregression, Relaxation
from pysindy_sidds._noise.kinds.by_name import KINDS
from pysindy_sidds._noise.kinds.correlated import Correlated
from pysindy_sidds._noise.kinds.proportional_and_counts import Counts, Proportional
from pysindy_sidds._read.data import read_data
from pysindy_sidds._read.given_noise import read_noise
from pysindy_sidds._read.make_record import make_record
from pysindy_sidds._solver.sqp import Method, minimize
from pysindy_sidds._unknowns.space import Space

from ..support import linear_library, problem_of


def record_of(y, t):
    return make_record(read_data(y, t), read_noise(None, 1))[0]


def autoregressive(coefficients, shape, seed=0):
    return lfilter(
        [1],
        [1, *-np.array(coefficients)],
        np.random.default_rng(seed).standard_normal(shape),
        axis=0,
    )


def test_an_autoregression_of_order_two_is_found_through_gaps():
    series, ticks = (
        autoregressive([1.2, -0.5], 20_000),
        np.flatnonzero(np.random.default_rng(1).random(20_000) > 0.2),
    )
    model = Autoregression.fit(series[ticks], 0.0, ticks, reach=16)
    assert model.order == 2
    # Yule and Walker's equations.
    np.testing.assert_allclose(model.correlation[:4], [1, 0.8, 0.46, 0.152], atol=0.02)


def test_without_gaps_the_precision_is_the_inverse_of_the_toeplitz_matrix():
    model = Autoregression.fit(autoregressive([1.2, -0.5], 200), 0.0, np.arange(200), reach=16)
    correlation, weights = (
        list(model.correlation),
        np.linalg.solve(toeplitz(model.correlation[:2]), model.correlation[1:3]),
    )
    while len(correlation) < 200:
        correlation.append(weights @ correlation[:-3:-1])
    whitening = model.build_whitening().toarray()
    np.testing.assert_allclose(
        whitening.T @ whitening, np.linalg.inv(toeplitz(correlation)), atol=1e-9
    )


def test_a_lag_at_random_times_is_found_and_has_the_exact_precision():
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.exponential(1, 800))
    errors = np.linalg.cholesky(np.exp(-np.abs(t - t[:, None]) / 5)) @ rng.standard_normal(800)
    model = Relaxation.fit(errors, 0.0, np.diff(t))
    time = -(t[1] - t[0]) / np.log(model.correlation[1])
    assert time == pytest.approx(5, rel=0.2)
    whitening = model.build_whitening().toarray()
    np.testing.assert_allclose(
        whitening @ np.exp(-np.abs(t - t[:, None]) / time) @ whitening.T, np.eye(800), atol=1e-7
    )


@pytest.mark.parametrize(
    ("kind", "deviation", "expected"),
    [
        (Proportional, lambda x: 0.1 * x, {"relative": 0.1, "floor": 0.0}),
        (Proportional, lambda x: np.hypot(0.1 * x, 2.0), {"relative": 0.1, "floor": 2.0}),
        (Counts, lambda x: np.sqrt(3 * x), {"dispersion": 3.0, "floor": 0.0}),
    ],
)
def test_noise_that_grows_is_described(kind, deviation, expected):
    state = np.geomspace(5, 500, 5000)[:, None]
    errors = deviation(state) * np.random.default_rng(0).standard_normal(state.shape)
    model = kind.fit(record_of(state + errors, 1.0), state, errors)
    noise = np.sqrt(np.mean((errors * model.root_weights) ** 2, axis=0))
    parameters = model.describe(noise)
    assert {name: value for name, (value,) in parameters.items()} == pytest.approx(
        expected, rel=0.3
    )
    np.testing.assert_allclose(
        kind.compute_deviations(parameters, noise, state), deviation(state), rtol=0.3
    )


@given(st.integers(0, 999), st.sampled_from(sorted(KINDS)), st.booleans())
def test_every_precision_is_a_covariance_with_the_stated_determinant(seed, name, even):
    rng = np.random.default_rng(seed)
    times = [np.cumsum(rng.integers(0, 3, n) if even else rng.exponential(1, n)) for n in (70, 50)]
    state, errors = rng.uniform(1, 30, (120, 2)), autoregressive([0.8], (120, 2), seed)
    y = np.where(rng.random((120, 2)) < 0.1, np.nan, state + errors * state / 10)
    record = record_of([y[:70], y[70:]], times)
    model = KINDS[name].fit(record, state, np.nan_to_num(y - state))
    precision, seen = model.precision.toarray(), record.seen.ravel()
    assert not precision[~seen].any() and not precision[:140, 140:].any()
    root = np.linalg.cholesky(precision[np.ix_(seen, seen)])
    assert model.logdet == pytest.approx(-2 * np.log(np.diag(root)).sum(), abs=1e-8)


@pytest.mark.parametrize("tau", [3.0, 30.0])
def test_the_score_of_correlated_against_white_noise_is_the_dense_likelihoods(tau):
    """The state is a random walk from an unknown start, so the data are jointly Gaussian."""
    y = 0.1 * autoregressive([0.7], (300, 1))
    white = replace(
        problem_of(y, 0.1, linear_library()), tau=np.array([tau]), noise=np.array([0.14])
    )
    model = replace(Correlated.fit(white.record, 0 * y, y), jitter_variance=np.zeros(1))
    # Each row of the equations is weighed by one over the norm of its stencil.
    step = np.sqrt(2) * np.linalg.norm([4 / 5, 1 / 5, 4 / 105, 1 / 280]) * (0.1 / tau) ** 2
    differences = np.diff(np.eye(300), axis=0)

    def dense(precision):
        covariance = differences @ np.linalg.inv(
            precision.toarray()
        ) @ differences.T + step * np.eye(299)
        change = np.diff(y[:, 0])
        return (
            299 * np.log(change @ np.linalg.solve(covariance, change))
            + np.linalg.slogdet(covariance)[1]
        )

    def ours(problem):
        coef = np.zeros((1, 1))
        point = minimize(
            problem,
            problem.at(0 * y, coef),
            Space.from_point(coef),
            Method(5, 1e-6),
            lambda *_: None,
        ).point
        return compute_misfit_deviance(problem, point) + compute_occam_factor(problem, point)

    lead = ours(white) - ours(replace(white, grid=white.grid.with_noise_model(model)))
    assert lead == pytest.approx(dense(white.record.precision) - dense(model.precision), abs=2)
