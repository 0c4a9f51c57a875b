"""`SIDDS.simulate`, against PySINDy's and against exact solutions."""

import numpy as np
import pysindy as ps
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import lsim

from benchmarks.large import silverbox_model
from pysindy_sidds import SIDDS, FormulaLibrary
from pysindy_sidds._data.controls import prepare_controls
from pysindy_sidds.systems import add_noise

from ..support import (
    LAST_TIME_DROPPED,
    expect_warnings,
    fit,
    forced,
    integrate,
    measured,
    rms,
    simulate_under_array,
)

T = np.arange(300) * 0.05
SPRING = ([[0, 1], [-1, -0.3]], [[0], [2]], np.eye(2), [[0], [0]])


def driven(u, t=T, held=False):
    return lsim(SPRING, u, t, [1, 0], interp=not held)[1]


@pytest.fixture(scope="module")
def spring():
    """A model that holds the true equations."""
    model = SIDDS.from_equations({"x": "v", "v": "-x - 0.3*v + 2*u"}, inputs=["u"])
    return model.fit(add_noise(forced(np.sin, T), 0.01, 0), T, u=np.sin(T))


@pytest.mark.parametrize(
    "library",
    [
        ps.PolynomialLibrary(2),
        ps.FourierLibrary() + ps.PolynomialLibrary(1),
        ps.PolynomialLibrary(0) + FormulaLibrary(["tanh(x)", "v", "x", "u"], ["x", "v", "u"]),
    ],
    ids=["polynomial", "Fourier", "formulas"],
)
def test_with_a_function_or_an_interpolator_it_equals_pysindys(library):
    model = fit(forced(np.sin, T), T, library, u=np.sin(T))
    for options, expected in (
        ({"u": np.sin}, []),
        ({"u": np.sin(T[:9]), "interpolator": CubicSpline}, [LAST_TIME_DROPPED]),
        ({"u": np.sin, "integrator": "odeint", "integrator_kws": {}}, []),
    ):
        with expect_warnings(*expected):
            ours = model.simulate([1, 0], T[:9], **options)
        with expect_warnings(*expected):
            stock = ps.SINDy.simulate(model, [1, 0], T[:9], **options)
        np.testing.assert_allclose(ours, stock, atol=1e-10)
    with pytest.raises(TypeError, match="u is required"):
        model.simulate([1, 0], T[:9])


def test_a_term_that_looks_like_a_polynomial_near_the_data_is_not_taken_for_one():
    library = ps.CustomLibrary([lambda a: np.clip(a, -4, 4)], [lambda a: f"clip({a})"])
    model = fit(np.exp(T[:25]), T[:25], library)
    np.testing.assert_allclose(model.simulate([4], [0, 1.5])[:, 0], [4, 10], rtol=1e-6)


def test_an_array_leaves_out_the_last_time_as_in_pysindy(spring):
    with pytest.warns(UserWarning, match="Last time point") as caught:
        assert spring.simulate([1, 0], T, np.sin(T)).shape == (299, 2)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({}, 1e-6),
        ({"integrator": "odeint", "integrator_kws": {"rtol": 1e-10, "atol": 1e-10}}, 1e-6),
    ],
)
@pytest.mark.parametrize("kind", ["steps", "random"])
def test_steps_are_held(spring, kind, options, error):
    u = (
        np.sign(np.sin(T + 0.1))
        if kind == "steps"
        else np.random.default_rng(0).standard_normal(len(T))
    )
    np.testing.assert_allclose(
        simulate_under_array(spring, [1, 0], T, u, **options), driven(u, held=True)[:-1], atol=error
    )


def test_a_coarse_smooth_input_is_followed_better_than_by_a_cubic(spring):
    t = 0.5 * np.arange(40)
    true = forced(np.sin, t)[:-1]
    cubic = rms(simulate_under_array(spring, [1, 0], t, np.sin(t), interpolator=CubicSpline) - true)
    assert rms(simulate_under_array(spring, [1, 0], t, np.sin(t)) - true) < cubic / 10


def test_a_narrow_pulse_after_a_long_rest_is_not_stepped_over(spring):
    def pulse(time):
        return np.exp(-(((time - 12) / 0.2) ** 2))

    np.testing.assert_allclose(
        simulate_under_array(spring, [0, 0], T, pulse(T)), forced(pulse, T, (0, 0))[:-1], atol=1e-5
    )


def test_gaps_constants_replicates_dates_and_time_that_runs_backwards(spring):
    true, u = forced(np.sin, T), np.sin(T)
    np.testing.assert_allclose(
        simulate_under_array(spring, [1, 0], T, np.where(T % 1 < 0.9, u, np.nan)),
        true[:-1],
        atol=1e-5,
    )
    np.testing.assert_allclose(
        simulate_under_array(spring, [1, 0], T, [0.5]), driven(0.5 + 0 * T)[:-1], atol=1e-6
    )
    np.testing.assert_allclose(
        simulate_under_array(spring, [1, 0], T.repeat(2), u.repeat(2))[::2], true, atol=1e-6
    )
    dates = np.datetime64("2020-01-01") + np.arange(300) * np.timedelta64(50, "ms")
    with expect_warnings("t holds dates, but the model was fitted to numbers", LAST_TIME_DROPPED):
        np.testing.assert_allclose(spring.simulate([1, 0], dates, u), true[:-1], atol=1e-6)
    np.testing.assert_allclose(
        simulate_under_array(spring, true[-1], T[::-1], u[::-1]), true[:0:-1], atol=1e-5
    )


def test_the_accuracy_does_not_depend_on_units():
    y = 1e-12 * add_noise(forced(np.sin, T), 0.01, 0)
    model = SIDDS.from_equations({"x": "v", "v": "-x - 0.3*v + 2e-12*u"}, inputs=["u"]).fit(
        y, T, u=np.sin(T)
    )
    np.testing.assert_allclose(
        1e12 * simulate_under_array(model, [1e-12, 0], T, np.sin(T)),
        forced(np.sin, T)[:-1],
        atol=1e-6,
    )


def test_an_input_that_the_fit_found_to_be_held_is_held():
    t = 0.5 * np.arange(600)
    u = add_noise(2 + np.sin(0.2 * t), 0.2, 0)
    x = lsim(([[-0.1]], [[1]], [[1]], [[0]]), u, t, interp=False)[1][:, None]
    model = fit(add_noise(x, 0.02, 1), t, u=u, names=["x", "u"])
    assert model.result_.held_inputs == ("u",) and "held between samples" in model.summary()
    assert rms(simulate_under_array(model, [0], t, u) - x[:-1]) < 0.005


def test_noise_like_that_of_the_fits_input_is_smoothed_but_a_random_signal_is_not():
    true, noisy = forced(np.sin, T), add_noise(np.sin(T), 0.2, 1)
    model = SIDDS.from_equations({"x": "v", "v": "-x - 0.3*v + 2*u"}, inputs=["u"])
    model.fit(add_noise(true, 0.01, 0), T, u=noisy)
    assert model.result_.input_noise["u"]
    roughness = np.diff(simulate_under_array(model, [1, 0], T, noisy) - true[:-1], 2, axis=0)
    assert rms(roughness) < 0.1 * rms(np.diff(driven(noisy) - true, 2, axis=0))
    u = np.random.default_rng(0).standard_normal(len(T))
    np.testing.assert_allclose(
        simulate_under_array(model, [1, 0], T, u), driven(u, held=True)[:-1], atol=1e-6
    )


def test_a_fast_smooth_signal_has_no_steps():
    rng, t = np.random.default_rng(0), np.arange(20_000.0)
    u = np.sin(np.outer(t, rng.uniform(0, 1.7, 100)) + rng.uniform(0, 7, 100)).sum(
        axis=1, keepdims=True
    )
    assert not prepare_controls(t, u)[1].any()


def test_a_simulation_that_breaks_down_says_so():
    x = integrate(lambda t, x: x**2 + np.sin(t), [-1], T[:30])
    model = SIDDS.from_equations({"x": "x^2 + u"}, inputs=["u"]).fit(
        add_noise(x, 0.01, 0), T[:30], u=np.sin(T[:30])
    )
    with expect_warnings(LAST_TIME_DROPPED, "The simulation broke down after 20 of 300"):
        path = model.simulate([1.01], T, 0 * T)
    np.testing.assert_allclose(path[:, 0], 1 / (1 / 1.01 - T[:20]), rtol=1e-4)


def test_options_of_the_integrator_mean_what_they_do_in_pysindy(spring):
    def reaches_five(time, _):
        return time - 105.01

    reaches_five.terminal = True
    options = {"events": reaches_five, "first_step": 0.1, "rtol": 1e-9, "atol": 1e-9}
    path = simulate_under_array(spring, [1, 0], 100 + T, np.sin(T), integrator_kws=options)
    np.testing.assert_allclose(path, forced(np.sin, T[:101]), atol=1e-6)
    with pytest.raises(TypeError, match="bogus"):
        spring.simulate([1, 0], T, np.sin(T), bogus=1)


def test_times_that_differ_only_by_rounding_are_one(spring):
    t = np.union1d(np.arange(0, 10, 0.1), np.arange(0, 10, 0.15))
    true = forced(np.sin, T)[np.rint(t / 0.05).astype(int)]
    np.testing.assert_allclose(
        simulate_under_array(spring, [1, 0], t, np.sin(t)), true[:-1], atol=1e-6
    )


@pytest.mark.parametrize(
    ("x0", "u", "message"),
    [
        ([1], T, "x0 has shape"),
        ([1, np.nan], T, "finite start"),
        ([1, 0], T[:250], "lengths differ"),
    ],
)
def test_bad_arguments(spring, x0, u, message):
    with pytest.raises(ValueError, match=message):
        spring.simulate(x0, T, u)


def test_the_silverbox():
    (t, train), (later, test) = measured("silverbox_train.csv"), measured("silverbox_test.csv")
    model = silverbox_model(t[:2000], *train[:2000].T)
    path = simulate_under_array(model, [0, 0], later[:2000], test[:2000, 0])
    assert rms(path[50:, 0] - test[50:1999, 1]) < 3e-4
