"""Inputs that are noisy, truly random, or have gaps."""

import numpy as np
import pytest
from scipy.signal import lsim

from pysindy_sidds import DoubtfulFitWarning
from pysindy_sidds.systems import add_noise

from ..support import assert_recovers, coef_of, fit, forced, integrate, rms

T = np.arange(600) * 0.5
TANK = [{"S": -0.1, "P": 1, "E": -1}]
SPRING = [{"v": 1}, {"x": -1, "v": -0.3, "u": 2}]


def weather(t):
    return np.stack(
        [2 + np.sin(0.21 * t) + 0.6 * np.sin(0.77 * t), 1 + 0.5 * np.cos(0.13 * t)], axis=-1
    )


@pytest.fixture(scope="module")
def tank():
    x = integrate(lambda t, s: weather(t) @ [1, -1] - 0.1 * s, [5.0], T)
    return x, add_noise(x, 0.02 * x.std(), 0)


def fit_tank(y, u):
    return fit(y, T, u=u, names=["S", "P", "E"])


def spring(held):
    """The state under an input that is held for each step of 0.05, and its measurements."""
    system = ([[0, 1], [-1, -0.3]], [[0], [2]], np.eye(2), [[0], [0]])
    x = lsim(system, held, 0.05 * np.arange(len(held)), [1, 0], interp=False)[1]
    return x, add_noise(x, 0.01, 1)


@pytest.mark.parametrize("share", [0.2, 0.4, 0.5])
def test_noisy_inputs_are_smoothed(tank, share):
    (x, y), sigma = tank, share * weather(T).std(axis=0)
    u = add_noise(weather(T), sigma, 1)
    given = u.copy()
    model = fit_tank(y, u)
    np.testing.assert_allclose(model.coefficients(), coef_of(model, TANK), rtol=0.08)
    assert model.result_.input_noise == pytest.approx({"P": sigma[0], "E": sigma[1]}, rel=0.2)
    assert "P is a noisy measurement" in model.summary()
    assert rms(model.denoised_ - x) < rms(y - x)
    np.testing.assert_array_equal(u, given)


def test_a_random_input_beside_a_noisy_one_is_told_apart():
    rng, t = np.random.default_rng(0), 0.05 * np.arange(600)
    random, smooth = rng.standard_normal(600), np.sin(0.6 * t) + np.sin(1.7 * t)
    y = spring(random)[1] + forced(
        lambda time: np.sin(0.6 * time) + np.sin(1.7 * time), t, start=(0, 0)
    )
    model = fit(
        y, t, u=np.column_stack([random, add_noise(smooth, 0.1, 2)]), names=["x", "v", "u", "w"]
    )
    assert model.result_.input_noise == pytest.approx({"u": 0, "w": 0.1}, rel=0.2)
    assert "u is taken as exact" in model.summary()
    assert_recovers(model, coef_of(model, [SPRING[0], SPRING[1] | {"w": 2}]), 0.05)


def test_a_slow_input_with_a_little_true_roughness_is_held():
    u = add_noise(2 + np.sin(0.2 * T), 0.2, 0)
    x = lsim(([[-0.1]], [[1]], [[1]], [[0]]), u, T, interp=False)[1][:, None]
    model = fit(add_noise(x, 0.02, 1), T, u=u, names=["x", "u"])
    assert (model.result_.noise_model, model.result_.model_error) == ("white", 0)
    assert_recovers(model, coef_of(model, [{"x": -0.1, "u": 1}]), 0.005)
    assert rms(model.denoised_ - x) < 0.005


def test_a_noisy_input_keeps_its_steps():
    steps = np.sign(np.sin(0.055 * np.arange(500) + 0.1))
    model = fit(spring(steps)[1], 0.05, u=add_noise(steps, 0.1, 2), names=["x", "v", "u"])
    assert model.result_.input_noise["u"] == pytest.approx(0.1, rel=0.2)
    assert model.result_.model_errors[0] == 0
    assert_recovers(model, coef_of(model, SPRING), 0.05)


@pytest.mark.parametrize(("share", "tolerance"), [(0, 0.005), (0.2, 0.08)])
@pytest.mark.parametrize(
    "gaps", [np.s_[200:208], np.s_[1::3], np.s_[:2]], ids=["block", "scattered", "start"]
)
def test_short_gaps_in_an_input_are_filled(tank, gaps, share, tolerance):
    u = add_noise(weather(T), share * weather(T).std(axis=0), 1)
    u[gaps, 0] = np.nan
    model = fit_tank(tank[1], u)
    np.testing.assert_allclose(model.coefficients(), coef_of(model, TANK), rtol=tolerance)


def test_a_long_gap_in_an_input_warns_and_does_not_bias_the_fit(tank):
    u = weather(T)
    u[200:240, 0] = np.nan
    with pytest.warns(DoubtfulFitWarning, match="gap could not be bridged.*in an input"):
        model = fit_tank(tank[1], u)
    np.testing.assert_allclose(model.coefficients(), coef_of(model, TANK), rtol=0.005)


def test_missing_values_of_a_random_input_cut_the_run():
    u = np.random.default_rng(0).standard_normal(500)
    x, y = spring(u)
    u[50::70] = np.nan
    model = fit(y, 0.05, u=u, names=["x", "v", "u"])
    assert model.result_.model_error == 0 and rms(model.denoised_ - x) < 0.003
    assert_recovers(model, coef_of(model, SPRING), 0.02)
