"""Inputs that act after a dead time, and steps that fall between samples."""

import pickle
from itertools import pairwise

import numpy as np
import pysindy as ps
import pytest
from scipy.integrate import solve_ivp

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds._dynamics.simulate_with_inputs import Inputs
from pysindy_sidds._read.data import read_data
from pysindy_sidds._read.make_record import make_record
from pysindy_sidds.systems import add_noise

from ..support import (
    UNEXPLAINED,
    assert_recovers,
    coef_of,
    expect_warnings,
    fit,
    linear_library,
    measured,
    rms,
    simulate_under_array,
)

T = 0.5 * np.arange(300)
LEVELS = np.array([0, 1, 0.3, 1.5, 0.8, 0, 1.2, 0.5, 2, 1])
MOMENTS = 15.0 * np.arange(1, 10)
LAG = [{"y": -0.2, "u": 0.4}]


def stairs(moments, levels):
    return lambda t: np.asarray(levels)[np.searchsorted(moments, t, side="right")]


def waves(t):
    return np.sin(0.31 * t) + 0.7 * np.cos(0.83 * t) + 0.5 * np.sin(0.11 * t + 1)


def solve(slope, start, t, corners=()):
    """Integrate accurately, starting anew at the corners, where the slope may jump."""
    x = np.empty((len(t), len(start)))
    for first, last in pairwise(np.unique(np.clip([t[0], *corners, t[-1]], t[0], t[-1]))):
        inside = (first + 1e-9, last - 1e-9)
        solution = solve_ivp(
            lambda time, z, inside=inside: slope(np.clip(time, *inside), z),
            (first, last),
            start,
            dense_output=True,
            rtol=1e-9,
            atol=1e-10,
        )
        rows = (first <= t) & (t <= last)
        if rows.any():
            x[rows] = solution.sol(t[rows]).T
        start = solution.y[:, -1]
    return x


def lag(u, delay, moments=(), t=T):
    """The state of y' = (2 u(t - delay) - y) / 5, from zero."""
    return solve(lambda time, y: (2 * u(time - delay) - y) / 5, [0.0], t, np.add(moments, delay))


def typed_lag(**settings):
    equation = {"y": "(gain*u - y)/tau"}
    return SIDDS.from_equations(
        equation, parameters={"gain": 1, "tau": 3}, inputs=["u"], **settings
    )


@pytest.mark.parametrize("settings", [{}, {"model_error": 0}, {"initial_state": {"y": 0}}])
def test_a_dead_time_is_found_in_a_typed_model(settings):
    u = stairs(MOMENTS, LEVELS)
    model = typed_lag(**settings).fit(add_noise(lag(u, 1, MOMENTS), 0.1, 0), T, u=u(T))
    assert model.parameters_["tau"] == pytest.approx(5, abs=0.3)
    assert model.result_.input_delays == pytest.approx({"u": 1}, abs=0.3)
    assert "u acts after a dead time of" in model.summary()


@pytest.mark.parametrize("delay", [0.15, 3.0, 21.3])
@pytest.mark.parametrize("kind", ["steps", "binary", "smooth"])
def test_a_search_finds_the_terms_and_a_dead_time_of_any_length(kind, delay):
    moments = {"steps": MOMENTS, "binary": T[2::2], "smooth": [0.0]}[kind]
    u = {
        "steps": stairs(MOMENTS, LEVELS),
        "binary": stairs(T[2::2], np.random.default_rng(0).choice([-1.0, 1.0], 150)),
        "smooth": lambda t: waves(np.maximum(t, 0)),
    }[kind]
    y = add_noise(lag(u, delay, moments), 0.01, 1)
    model = fit(y, T, ps.PolynomialLibrary(2, interaction_only=True), u=u(T), names=["y", "u"])
    assert model.result_.input_delays == pytest.approx({"u": delay}, abs=0.03)
    assert model.result_.model_error == 0
    assert_recovers(model, coef_of(model, LAG), 0.005)


def test_an_input_that_was_moving_before_the_record_began():
    x = lag(waves, 6.2)
    model = fit(add_noise(x, 0.01, 0), T, u=waves(T), names=["y", "u"])
    assert model.result_.input_delays == pytest.approx({"u": 6.2}, abs=0.02)
    assert model.result_.model_error == 0 and rms(model.denoised_ - x) < 0.003
    assert_recovers(model, coef_of(model, LAG), 0.002)


def test_a_random_input_that_began_before_the_record_and_has_a_gap():
    moments = 0.5 * np.arange(-30, 200)
    u = stairs(moments, np.random.default_rng(0).standard_normal(231))
    x, given = lag(u, 9.1, moments, T[:200]), u(T[:200])
    given[100:115] = np.nan
    with expect_warnings("A gap could not be bridged"):
        model = fit(add_noise(x, 0.005, 0), T[:200], linear_library(), u=given, names=["y", "u"])
    assert model.result_.input_delays == pytest.approx({"u": 9.1}, abs=0.02)
    assert model.result_.model_error == 0
    assert_recovers(model, coef_of(model, LAG), 0.003)


def test_a_dead_time_acts_across_a_gap_in_the_state():
    u = stairs(MOMENTS, LEVELS)
    x = lag(u, 8.2, MOMENTS)
    y = add_noise(x, 0.02, 0)
    y[110:130] = np.nan  # The step at 60 falls in this gap, and acts after it.
    model = fit(y, T, u=u(T), names=["y", "u"])
    assert model.result_.input_delays == pytest.approx({"u": 8.2}, abs=0.05)
    assert np.abs(model.denoised_ - x).max() < 0.02


def test_a_segment_keeps_the_inputs_that_came_before_it():
    u = stairs(MOMENTS, LEVELS)
    record = make_record(read_data(T, T, np.column_stack([u(T), waves(T)])))[0]
    record = record.with_delays(np.array([8.2, 3.3]))
    outer = record.select_segments(np.arange(125, 200), np.array([0, 75]))
    inputs = Inputs.from_record(outer.select_segments(np.arange(3, 50), np.array([0, 47])))
    inputs_at = inputs.make_function(0, len(inputs.times) - 1)
    times = np.linspace(T[128], T[174], 37)
    true = np.column_stack([u(times - 8.2), waves(times - 3.3)])
    np.testing.assert_allclose([inputs_at(time) for time in times], true, atol=1e-5)


def test_each_input_has_its_own_dead_time_in_several_runs_with_a_hidden_state():
    t, rng = 0.1 * np.arange(200), np.random.default_rng(0)
    moments, y, u = t[15::25], [], []
    for run in range(2):
        a, c = (stairs(moments, rng.uniform(-1, 1, 9)) for _ in range(2))

        def b(time, run=run):
            return waves(4 * np.maximum(time, 0) + 9 * run)

        def slope(time, z, a=a, b=b, c=c):
            return [z[1], -2 * z[0] - z[1] + a(time - 1.23) - b(time - 0.26) + c(time)]

        x = solve(slope, [1.0, 0.0], t, [0.26, *moments, *moments + 1.23])
        y.append(add_noise(x, 0.003, run) * [1, np.nan])
        u.append(np.column_stack([a(t), b(t), c(t)]))
    model = SIDDS.from_equations(
        {"x": "v", "v": "-k*x - r*v + p*a - q*b + s*c"},
        parameters=dict.fromkeys("krpqs", 1.5),
        inputs=["a", "b", "c"],
    ).fit(y, t, u=u)
    assert model.result_.input_delays == pytest.approx({"a": 1.23, "b": 0.26}, abs=0.01)
    assert model.parameters_ == pytest.approx({"k": 2, "r": 1, "p": 1, "q": 1, "s": 1}, rel=0.01)


def test_standard_errors_allow_for_the_dead_time():
    u = stairs(MOMENTS, LEVELS)
    model = typed_lag(noise=0.05).fit(add_noise(lag(u, 1.2, MOMENTS), 0.05, 0), T, u=u(T))

    def respond(gain, tau, start, delay):
        elapsed = np.maximum(T[:, None] - MOMENTS - delay, 0)
        return start * np.exp(-T / tau) - gain * np.expm1(-elapsed / tau) @ np.diff(LEVELS)

    at = np.array([*model.parameters_.values(), 0, model.result_.input_delays["u"]])
    slopes = np.array([respond(*at + step) - respond(*at) for step in 1e-6 * np.eye(4)]) / 1e-6
    free, known = (0.05 * np.linalg.inv(J @ J.T)[1, 1] ** 0.5 for J in (slopes, slopes[:3]))
    assert free > 1.3 * known
    assert model.parameter_std_["tau"] == pytest.approx(free, rel=0.03)


@pytest.mark.parametrize("sigma", [0.001, 0.02])
@pytest.mark.parametrize(
    "early", [0, 0.3, 0.499, np.random.default_rng(0).uniform(0, 0.5, 9)], ids=[*"0123"]
)
def test_steps_between_samples_are_no_dead_time_and_no_model_error(early, sigma):
    u = stairs(MOMENTS - early, LEVELS)
    x = lag(u, 0, MOMENTS - early)
    model = fit(add_noise(x, sigma, 0), T, u=u(T), names=["y", "u"])
    assert not model.result_.input_delays and model.result_.model_error == 0
    assert rms(model.denoised_ - x) < 0.3 * sigma
    assert_recovers(model, coef_of(model, LAG), 0.3 * sigma)


def test_a_smooth_input_that_is_held_between_samples_has_no_dead_time():
    y = add_noise(lag(stairs(T[1:], waves(T)), 0, T), 0.01, 0)
    model = fit(y, T, u=waves(T), names=["y", "u"])
    assert not model.result_.input_delays and model.result_.held_inputs == ("u",)
    assert_recovers(model, coef_of(model, LAG), 0.002)


def test_new_data_is_read_with_the_models_held_input():
    x = lag(stairs(T[1:], waves(T)), 0, T)
    y = add_noise(x, 0.01, 0)
    model = fit(y, T, u=waves(T), names=["y", "u"])
    assert model.result_.held_inputs == ("u",)
    assert rms(model.denoise(y, T, waves(T)) - x) < 0.003
    assert model.trajectory_score(y, T, waves(T)) > 0.9998


def three_sines(t):
    return np.sin(0.7 * t) + 0.6 * np.sin(1.9 * t + 1) + 0.4 * np.sin(0.23 * t)


def test_a_prelude_is_tuned_again_on_a_finer_grid():
    t = 0.1 * np.arange(400)
    x = solve(lambda time, y: three_sines(time - 1.73) - 0.5 * y, [0.2], t)
    y = x + 0.01 * np.random.default_rng(1).standard_normal((800, 1))[400:]
    result = fit(y, t, ps.PolynomialLibrary(1), u=three_sines(t), loss="huber").result_
    assert result.model_error == 0 and result.noise_model == "white"


@pytest.mark.parametrize(
    ("kind", "delay", "zero", "seed"),
    [
        ("steps", 0.73, 0, 3),
        ("smooth", 0.2, 0, 0),
        ("smooth", 0.73, 0.5, 1),
        ("smooth", 0, -0.2, 0),
    ],
)
def test_a_dead_time_is_told_from_a_zero_of_the_transfer_function(kind, delay, zero, seed):
    t = 0.1 * np.arange(400)
    moments = 4.0 * np.arange(1, 10)
    u = stairs(moments, LEVELS) if kind == "steps" else three_sines

    def slope(time, z):
        return [z[1] + zero * u(time - delay), u(time - delay) - 2 * z[0] - 0.6 * z[1]]

    x = solve(slope, [0.2, 0], t, moments + delay)[:, :1]
    y = x + 0.02 * np.random.default_rng(seed).standard_normal(x.shape)
    model = fit(y, t, ps.PolynomialLibrary(1), u=u(t), names=["y", "u"], order=2)
    assert model.result_.input_delays.get("u", 0) == pytest.approx(delay, abs=0.02)
    assert_recovers(model, np.array([[0, 0, 1, zero], [0, -2, -0.6, 1]]), 0.03)


def test_a_zero_that_a_dead_time_can_replace_is_warned_of():
    t = 0.1 * np.arange(400)
    moments = 4.0 * np.arange(1, 10)
    u = stairs(moments, LEVELS)
    x = solve(lambda s, z: [z[1], u(s - 0.2) - 2 * z[0] - 0.6 * z[1]], [0.2, 0], t, moments + 0.2)
    y = x[:, :1] + 0.02 * np.random.default_rng(2).standard_normal((len(t), 1))
    with expect_warnings(r"A dead time fits as well as the term 'u' in \(y\)'"):
        fit(y, t, ps.PolynomialLibrary(1), u=u(t), names=["y", "u"], order=2)


@pytest.fixture(scope="module", params=[ps.SINDy, SIDDS], ids=["stock", "SIDDS"])
def delayed(request):
    u = stairs(MOMENTS, LEVELS)
    y = add_noise(lag(u, 3.2, MOMENTS), 0.002, 0)
    model = fit(y, T, u=u(T), names=["y", "u"], route=request.param)
    return pickle.loads(pickle.dumps(model))


def test_simulate_applies_the_dead_time(delayed):
    t = 20 + T[:20]
    x = lag(lambda time: waves(max(time, 20)), 3.2, [20], t)
    quick = {"integrator_kws": {"rtol": 1e-6}}
    np.testing.assert_allclose(delayed.simulate([0.0], t, waves, **quick), x, atol=0.005)
    for options in [quick, {}] if isinstance(delayed, SIDDS) else [quick]:
        path = simulate_under_array(delayed, [0.0], t, waves(t), **options)
        np.testing.assert_allclose(path, x[:-1], atol=0.005)


def test_new_data_is_read_with_the_models_dead_time_and_no_other(delayed):
    right, wrong = (add_noise(lag(waves, delay), 0.002, 1) for delay in (3.2, 0))
    assert delayed.score(right[10:], T[10:], u=waves(T[10:])) > 0.9
    assert SIDDS.trajectory_score(delayed, right, T, waves(T)) > 0.9999
    assert SIDDS.trajectory_score(delayed, wrong, T, waves(T)) < 0.7
    assert rms(SIDDS.denoise(delayed, right, T, waves(T)) - lag(waves, 3.2)) < 0.002


def test_exact_equations_warn_of_a_run_that_stays_cut():
    t = np.append(T[:30], 500 + T[:30])
    y = add_noise(np.exp(-0.2 * np.tile(T[:30], 2)), 0.01, 0)
    with expect_warnings("A gap could not be bridged.*not one solution"):
        SIDDS(SIDDSOptimizer(model_error=0)).fit(y, t)


def test_the_typed_heaters_are_one_solution_of_their_equations():
    t, table = measured("heaters_train.csv")
    model = SIDDS.from_equations(
        {
            "T1": "(H1 - T1)/tau",
            "T2": "(H2 - T2)/tau",
            "H1": "a1*Q1 - k*(H1 - Ta) + c*(H2 - H1)",
            "H2": "a2*Q2 - k*(H2 - Ta) + c*(H1 - H2)",
        },
        parameters={"tau": 10, "a1": 0.005, "a2": 0.005, "k": 0.01, "c": 0.002, "Ta": 20},
        inputs=["Q1", "Q2"],
        model_error=0,
        noise_model="white",
    )
    x = np.hstack([table[:, 2:], np.full((len(t), 2), np.nan)])
    with expect_warnings(UNEXPLAINED):
        model.fit(x, t, u=table[:, :2])
    assert model.parameters_["tau"] == pytest.approx(16.6, rel=0.1)
    path = simulate_under_array(model, model.denoised_[0], t, table[:, :2])
    assert np.abs(path - model.denoised_[:-1]).max() < 0.1
