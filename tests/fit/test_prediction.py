"""Inexact models are chosen by how they predict, and say how far their simulation is off."""

from dataclasses import replace

import numpy as np
import pysindy as ps
import pytest

from benchmarks.baselines import simulated
from benchmarks.kalman import kalman_estimate, kicked
from benchmarks.textbook import TEXTBOOK
from pysindy_sidds.systems import LORENZ, VAN_DER_POL, add_noise

from ..support import (
    UNEXPLAINED,
    expect_warnings,
    fit,
    integrate,
    measured,
    noisy,
    rms,
    simulate_under_array,
)

SUGGESTS_ORDER = f'{UNEXPLAINED}.*order="auto"'


def holling(start, t):
    """Simulate a predator that saturates, which no polynomial describes exactly."""

    def rates(_, x):
        eaten = x[0] / (1 + x[0])
        return [x[0] * (1 - x[0] / 3.5) - eaten * x[1], x[1] * (eaten - 0.45)]

    return integrate(rates, start, t)


def distance(path, y):
    return rms((path - y) / y.std(axis=0))


def test_a_library_that_is_a_little_wrong_still_predicts_another_run(route):
    t = np.arange(600) / 6
    x = holling([1.6, 1.3], t)
    y = add_noise(x, 0.01 * x.std(axis=0), 0)
    with expect_warnings(SUGGESTS_ORDER):
        model = fit(y, t, ps.PolynomialLibrary(3), route=route)
    assert distance(model.simulate([1.8, 1.6], t), holling([1.8, 1.6], t)) < 0.1
    # The state and the noise are those of the measurements, and do not hold the misfit.
    optimizer = model.optimizer
    assert optimizer.result_.model_error > 0 and "alpha" in optimizer.result_.automatic
    np.testing.assert_allclose(optimizer.noise_std_, 0.01 * x.std(axis=0), rtol=0.25)
    assert rms(optimizer.denoised_ - x) < 0.7 * rms(y - x)
    assert np.array_equal(optimizer.coef_std_ > 0, optimizer.coef_ != 0)
    own = distance(model.simulate(optimizer.denoised_[0], t), y)
    assert optimizer.result_.simulation_error == pytest.approx(own, rel=0.02)


def test_a_bounded_model_is_preferred_to_one_that_diverges():
    """The likeliest quadratic model of this cycle blows up within the record."""
    t = np.arange(600) / 6
    x = holling([1.6, 1.3], t)
    with expect_warnings(UNEXPLAINED):
        model = fit(add_noise(x, 0.01 * x.std(axis=0), 0), t)
    assert distance(model.simulate(x[0], t), x) < 0.8


@pytest.mark.parametrize("seed", range(3))
def test_random_forces_keep_the_kalman_filters_fit(seed):
    system = replace(VAN_DER_POL, step=0.05, samples=1000)
    sigma, diffusion = np.array([0.02, 0.02]), 0.04
    y = add_noise(kicked(system, 1, diffusion, np.random.default_rng(seed)), sigma, seed + 1)
    model = fit(y, system.step, system.library(), alpha=0, support=system.coef() != 0)
    kalman = kalman_estimate(system, y, 1, diffusion, sigma)
    assert np.all(np.abs(model.coef_ - kalman) <= 0.5 * model.coef_std_)


def test_the_simulation_error_of_an_exact_model_is_the_noise():
    t, _, y = noisy(VAN_DER_POL, 0.1)
    model = fit(y, t, VAN_DER_POL.library())
    own = distance(model.simulate(model.denoised_[0], t), y)
    assert model.result_.simulation_error == pytest.approx(own, rel=0.01)
    assert f"misses the data by {own:.2g}"[:-1] in model.summary()


def test_a_model_that_diverges_within_its_record_says_so(route):
    """From 1, x' = x² has its pole at t = 1."""
    t = np.linspace(0, 4, 200)
    y = add_noise(1 + 0.2 * np.sin(3 * t)[:, None], 0.01, 0)
    held = {"alpha": 0, "fixed": np.array([[0.0, 0.0, 1.0]])}
    with expect_warnings(UNEXPLAINED, "The model diverges"):
        optimizer = fit(y, t, route=route, **held).optimizer
    assert optimizer.result_.simulation_error == np.inf
    assert "diverges" in optimizer.summary()


def test_a_fit_that_explains_nothing_says_so():
    t, x = LORENZ.trajectory(samples=30, step=0.4, start=(10, 10, 10))
    with expect_warnings("The model explains nothing"):
        assert fit(x, t).complexity == 0


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_noise_about_a_constant_is_no_cause_for_a_warning(correlation):
    covariance = np.array([[1, correlation], [correlation, 1]])
    y = np.random.default_rng(0).multivariate_normal([3, 5], covariance, 200)
    with expect_warnings():
        assert fit(y, 0.1, noise=covariance if correlation else None).complexity == 0


def test_the_heaters_at_order_one_predict_their_test_file_and_suggest_order():
    """Release 0.2 gave T2 an empty equation, and an error of 9.2 °C."""
    (t, train), (test_t, test) = measured("heaters_train.csv"), measured("heaters_test.csv")
    with expect_warnings(SUGGESTS_ORDER):
        model = fit(train[:, 2:], t, ps.PolynomialLibrary(1), u=train[:, :2])
    path = simulate_under_array(model, test[0, 2:], test_t, test[:, :2])
    assert rms(path - test[:-1, 2:]) < 2.25


def test_the_modes_of_a_wake_stay_bounded():
    t, y = measured("wake_modes.csv")
    with expect_warnings(UNEXPLAINED):
        model = fit(y, t, ps.PolynomialLibrary(2, include_bias=False))
    for row in (0, 1500):
        path = model.simulate(y[row], t, integrator_kws={"rtol": 1e-6, "atol": 1e-9})
        assert len(path) == len(t)
        assert np.all(np.ptp(path, axis=0) < 2 * np.ptp(y, axis=0))


@pytest.mark.parametrize("remedy", ["loss", "weights"])
def test_an_outlier_that_was_discounted_does_not_count_as_simulation_error(remedy):
    t = np.arange(150) * 0.1
    y = add_noise(np.column_stack([np.cos(t), -np.sin(t)]), 0.02, 0)
    y[70] = 99
    settings = {"loss": "huber", "weights": np.where(np.arange(150) == 70, 1e-10, 1.0)}
    model = fit(y, t, ps.PolynomialLibrary(1), **{remedy: settings[remedy]})
    assert model.result_.simulation_error == pytest.approx(0.02 * np.sqrt(2), rel=0.2)


def test_no_rival_fits_the_error_of_a_rough_integrator():
    (system,) = (each for each in TEXTBOOK if each.name == "Selkov glycolysis")
    t = system.trajectory()[0]
    model = fit(simulated(system, t), t, system.library())
    np.testing.assert_array_equal(model.coef_ != 0, system.coef() != 0)
