"""A model error for each equation, and delays between sensors."""

from dataclasses import replace

import numpy as np
import pysindy as ps
import pytest
from scipy.linalg import expm

from benchmarks.kalman import kalman_estimate, kicked
from pysindy_sidds import SIDDS
from pysindy_sidds.systems import VAN_DER_POL, System, add_noise

from ..support import assert_recovers, coef_of, fit, measured, rms

SYSTEM = replace(VAN_DER_POL, step=0.05, samples=400)
SIGMA, DIFFUSION = np.array([0.02, 0.02]), 0.04


def with_process_noise(system=SYSTEM, seed=0):
    x = kicked(system, 1, DIFFUSION, np.random.default_rng(seed))
    return x, add_noise(x, SIGMA, seed + 1)


def test_an_exact_equation_stays_exact_and_the_fit_is_a_kalman_filters():
    x, y = with_process_noise()
    model = fit(y, SYSTEM.step, SYSTEM.library(), names=SYSTEM.names)
    result = model.result_
    assert result.noise_model == "white" and not result.delays
    assert result.model_errors[0] == 0 < result.model_errors[1] == result.model_error
    assert "(x)' 0, (v)' " in model.summary()
    kalman = kalman_estimate(SYSTEM, y, 1, DIFFUSION, SIGMA)
    assert np.all(np.abs(model.coefficients() - kalman) <= 0.5 * model.coef_std_)
    assert rms((model.denoised_ - x)[:, 0]) < 0.3 * SIGMA[0]


@pytest.mark.parametrize("rates", [[0, 8.0], np.array([0, 8.0]), {"v": 8.0, "x": 0}])
def test_a_model_error_for_each_equation_is_held(rates):
    _, y = with_process_noise()
    model = fit(y, SYSTEM.step, SYSTEM.library(), names=SYSTEM.names, model_error=rates)
    assert (model.result_.model_errors, model.result_.model_error) == ((0, 8), 8)
    assert_recovers(model, SYSTEM.coef(), 0.1)
    x, v = model.denoised_.T
    # Simpson's rule on x' = v, over the whole record.
    rise = (
        np.cumsum(v[:-2:2] + 4 * v[1:-1:2] + v[2::2]) * SYSTEM.step / 3 * model.coefficients()[0, 2]
    )
    assert np.abs(x[2::2] - x[0] - rise).max() < 0.3 * SIGMA[0]


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ([0, 1, 2], "3 entries, but there are 2 equations"),
        ([0, -1], r"model_error\[1\] must be a number of at least 0"),
        ([0, "auto"], r"model_error\[1\] must be a number"),
        ({"x0": 0}, "needs a number for each of"),
    ],
)
def test_bad_model_errors(rates, message):
    with pytest.raises(ValueError, match=message):
        fit(SYSTEM.trajectory()[1], SYSTEM.step, model_error=rates)


def test_a_late_sensor_is_found_in_place_of_false_terms():
    fine = System(
        "spring", {"x": {"v": 1}, "v": {"x": -4, "v": -0.05, "x^3": -1}}, (2, 0), 0.01, 5002
    )
    x = kicked(fine, 1, 0.01, np.random.default_rng(0))
    y = add_noise(np.column_stack([x[2::5, 0], x[:-2:5, 1]]), 0.01, 1)
    model = fit(y, 0.05, fine.library(), names=fine.names)
    assert model.result_.delays == pytest.approx({"v": 0.02}, rel=0.05)
    assert "v is measured 0.02" in model.summary()
    assert_recovers(model, fine.coef(), 0.02)
    assert rms(model.denoised_ - x[2::5]) < 0.005


def test_the_measured_pendulum_has_its_damping_in_the_second_equation():
    t, y = measured("multiarm_single_pendulum.csv")
    model = fit(y, t, ps.PolynomialLibrary(1) + ps.FourierLibrary(), names=["q", "w"])
    published = coef_of(model, [{"w": 1}, {"sin(1 q)": 64.219, "w": -0.0672}])
    np.testing.assert_allclose(model.coefficients(), published, rtol=0.25)
    np.testing.assert_allclose(model.coefficients().max(axis=1), [1, 64.219], rtol=0.005)
    assert rms(model.denoised_[:, 0] - y[:, 0]) < 0.005


@pytest.mark.parametrize("seed", range(2))
def test_a_damping_keeps_its_sign_when_only_random_forces_move_the_state(seed):
    step = expm(0.1 * np.array([[0, 1], [-1, -0.2]]))
    rng = np.random.default_rng(seed)
    x = np.zeros((1000, 2))
    for i in range(1, len(x)):
        x[i] = step @ x[i - 1] + [0, 0.2 * rng.standard_normal()]
    model = SIDDS.from_equations({"x": "v", "v": "-k*x - c*v"}, parameters={"k": 1, "c": 0.2})
    with pytest.warns(UserWarning, match="random forces"):
        model.fit(x + 0.03 * rng.standard_normal(x.shape), 0.1)
    assert abs(model.parameters_["c"] - 0.2) < 2 * model.parameter_std_["c"] < 0.2
