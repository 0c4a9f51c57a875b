"""Forecasts, against closed forms and true futures."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

from pysindy_sidds import SIDDS, plot_forecast
from pysindy_sidds.systems import DUFFING, LOTKA_VOLTERRA, VAN_DER_POL, add_noise

from ..support import expect_warnings, fit, forced, integrate, linear_library, noisy, rms

T, X, Y = noisy(LOTKA_VOLTERRA, 0.1)
LEAVES = "The forecast leaves the region of the data"
DIVERGES = "The forecast diverges"


@pytest.fixture(scope="module")
def model():
    return fit(Y[:400], T[:400], names=["hare", "lynx"])


def deviation(band):
    """The standard deviation that the band implies."""
    return (band.upper - band.lower) / 2 / 1.96


def assert_holds(band, truth, width):
    """The truth is within 3.5 deviations of the path throughout, and those are under `width`."""
    assert np.all(np.abs(band.path - truth) < 3.5 * deviation(band))
    assert deviation(band).max() < width


def test_a_forecast_goes_on_from_the_end_of_the_data(route):
    model = fit(Y[:400], T[:400], names=["hare", "lynx"], route=route)
    band = SIDDS.forecast(model, T[399:])
    simulated = model.simulate(model.optimizer.denoised_[-1], T[399:])
    np.testing.assert_allclose(band.path, simulated, rtol=1e-5)
    assert_holds(band, X[399:], 0.05)
    assert band.names == ["hare", "lynx"] and band.draws.shape == (200, 101, 2)
    np.testing.assert_array_equal(band.t, T[399:])
    np.testing.assert_allclose(SIDDS.forecast(model, T[-1:]).upper, band.upper[-1:], rtol=1e-5)
    with pytest.raises(dataclasses.FrozenInstanceError):
        band.path = None


def test_the_band_of_a_line_is_that_of_a_regression():
    t = np.linspace(0, 10, 100)
    line = SIDDS.from_equations({"x": "a"}, parameters={"a": 1}, noise=0.2)
    line.fit(add_noise(2 * t, 0.2, 0), t)
    later = np.array([10, 12, 14.0])
    expected = 0.2 * np.sqrt((1 + (later - t.mean()) ** 2 / t.var()) / 100)
    for options, std in (({}, expected), ({"noise": True}, np.hypot(expected, 0.2))):
        band = line.forecast(later, draws=4000, **options)
        np.testing.assert_allclose(deviation(band)[:, 0], std, rtol=0.05)
    exact = line.forecast(later, x0=[5.0], draws=4000)
    np.testing.assert_allclose(
        deviation(exact)[:, 0], line.parameter_std_["a"] * (later - 10), rtol=0.05
    )

    # After new data, the slope is still the fit's, and acts from the middle of that data.
    history = np.array([3.0, 3.4, 4.1, 4.3, 5.0]), np.linspace(50, 51, 5)
    after = line.forecast([51.0, 58.0], history=history, draws=20_000)
    std = np.hypot(0.2 / np.sqrt(5), line.parameter_std_["a"] * np.array([0.5, 7.5]))
    np.testing.assert_allclose(deviation(after)[:, 0], std, rtol=0.05)


def test_random_forces_give_the_spread_of_an_ornstein_uhlenbeck_process():
    t = 0.1 * np.arange(3000)
    keep = np.exp(-0.5 * 0.1)
    x = lfilter([np.sqrt(1 - keep**2)], [1, -keep], add_noise(0 * t, 1.0, 0))
    process = SIDDS.from_equations({"x": "-k*x"}, parameters={"k": 1}, noise_model="white")
    with expect_warnings("The library does not explain"):
        process.fit(add_noise(x, 0.3, 1), t)
    later = np.array([0, 0.5, 2, 6])
    band = process.forecast(later, x0=[1.0], draws=2000)
    np.testing.assert_allclose(deviation(band)[:, 0], np.sqrt(1 - np.exp(-later)), rtol=0.15)


@pytest.mark.filterwarnings("ignore::pysindy_sidds.DoubtfulFitWarning")
def test_random_forces_that_are_too_weak_to_adopt_widen_the_band():
    t = np.arange(200.0)
    walk = np.cumsum(add_noise(0 * t, 0.15, 7))
    y = add_noise(t + walk, 1.0, 100)
    bands = []
    for model_error in ("auto", 0):
        line = SIDDS.from_equations({"x": "a"}, parameters={"a": 2}, model_error=model_error)
        assert line.fit(y, t).result_.model_error == 0
        bands.append(deviation(line.forecast([260.0])).item())
    assert bands[1] < 0.15 * np.sqrt(60) / 2 and bands[0] > 0.15 * np.sqrt(60)


def test_the_bands_of_many_records_cover_the_future():
    t, x = VAN_DER_POL.trajectory(200, 0.08)
    typed = SIDDS.from_equations(
        {"x": "v", "v": "mu*(1 - x**2)*v - k*x"}, parameters={"mu": 1.5, "k": 1.2}
    )
    scores = []
    for seed in range(20):
        band = typed.fit(add_noise(x[:150], 0.1, seed) * [1, np.nan], t[:150]).forecast(t[150:])
        scores.append((band.path - x[150:]) / deviation(band))
    assert 0.7 < rms(scores) < 1.3


@given(st.integers(0, 100), st.floats(0.2, 0.9))
def test_a_higher_level_holds_a_lower_one_and_the_path(model, seed, level):
    narrow, wide = (
        model.forecast(T[400:420], level=each, draws=50, random_state=seed)
        for each in (level, 0.95)
    )
    np.testing.assert_array_equal(narrow.draws, wide.draws)
    assert np.all(
        np.diff([wide.lower, narrow.lower, wide.path, narrow.upper, wide.upper], axis=0) >= 0
    )


def test_a_stored_model_forecasts_alike(model):
    stored = pickle.dumps(model)
    assert b"pysindy_sidds._" not in stored
    again = pickle.loads(stored).forecast(T[400:])
    np.testing.assert_array_equal(again.draws, model.forecast(T[400:]).draws)


def test_each_run_has_its_own_end():
    other = LOTKA_VOLTERRA.solve(T, (2, 4))
    model = fit([Y[:400], add_noise(other[:300], 0.1, 1)], [T[:400], T[:300] + 100], n_jobs=2)
    assert_holds(model.forecast(T[400:], trajectory=0), X[400:], 0.05)
    assert_holds(model.forecast(T[300:400] + 100), other[300:400], 0.05)


def test_a_history_gives_the_states_that_it_lacks():
    t, x, y = noisy(DUFFING, 0.02)
    model = fit(y[:, 0], t, DUFFING.library(), order=2)
    new = DUFFING.solve(t, (1, 2))
    band = model.forecast(t[100:300], history=(add_noise(new[:100, 0], 0.02, 1), t[:100]))
    assert band.names == ["x0", "x0_t"]
    assert_holds(band, new[100:300], 0.2)


def test_a_large_offset_changes_nothing():
    t, x, y = noisy(DUFFING, 0.05)
    plain, shifted = (
        fit(y[:800] + offset, t[:800], DUFFING.library()).forecast(t[800:])
        for offset in ([0, 0], [300, 0])
    )
    assert_holds(shifted, x[800:] + [300, 0], 3 * deviation(plain).max())


@pytest.mark.parametrize("kind", ["naive", "zoned", "timedelta"])
def test_dates(model, kind):
    times = pd.to_timedelta(np.round(1000 * T), "h")
    if kind != "timedelta":
        times = pd.Timestamp("2024-03-01", tz="Europe/Oslo" if kind == "zoned" else None) + times
    dated = fit(Y[:400], times[:400])
    band = dated.forecast(times[420:])
    np.testing.assert_allclose(band.path, model.forecast(T[420:]).path, rtol=1e-4)
    assert len(plot_forecast(band)) == 2
    with pytest.raises(ValueError, match="t holds numbers, but the measurements had"):
        dated.forecast(T[400:])


def test_inputs_as_an_array_a_frame_and_a_function():
    t = 0.05 * np.arange(600)
    x = forced(np.sin, t)
    y, u = add_noise(x[:400], 0.05, 0), np.sin(t)
    model = fit(y, t[:400], linear_library(), u=pd.DataFrame({"force": u[:400]}))
    for given_u in (u[400:], pd.DataFrame({"force": u[400:]}), np.sin):
        assert_holds(model.forecast(t[400:], u=given_u), x[400:], 0.05)
    with pytest.raises(ValueError, match="u is required"):
        model.forecast(t[400:])
    with pytest.raises(ValueError, match="u is not known for"):
        model.forecast(t[500:], u=u[500:])
    with expect_warnings(f"{LEAVES}: 'force'"):
        model.forecast(t[400:402], u=5.0)


def test_an_input_acts_from_its_past_after_a_dead_time():
    t = 0.5 * np.arange(330)
    levels = np.array([0, 1, 0.3, 1.5, 0.8, 0, 1.2, 0.5, 2, 1, 0.2])

    def u(time):
        return levels[(np.maximum(time, 0) // 15).astype(int)]

    x = integrate(lambda time, y: (2 * u(time - 4) - y) / 5, [0.0], t)
    # The last step comes just before the end, and has not acted yet.
    model = fit(add_noise(x[:274], 0.02, 0), t[:274], linear_library(), u=u(t[:274]))
    for given_u in (u(t[274:]), u):
        assert np.abs(model.forecast(t[274:], u=given_u).path - x[274:]).max() < 0.03
    # The first rows of a history were driven by a step that it does not show.
    history = add_noise(x[242:260], 0.02, 1), t[242:260], u(t[242:260])
    assert np.abs(model.forecast(t[260:], u=u, history=history).path - x[260:]).max() < 0.03


def test_a_parameter_inside_a_term_is_drawn_within_its_bounds():
    t = np.linspace(0, 4, 40)
    y = add_noise(integrate(lambda _, s: -2 * s / (0.05 + s), [10.0], t), 0.05, 0)
    model = SIDDS.from_equations({"s": "-2*s/(K + s)"}, parameters={"K": (1, 0, None)}).fit(y, t)
    draws = model.forecast([0, 1e-3], x0=[2.0], draws=1000).draws
    drawn = 4 / ((2 - draws[:, 1, 0]) / 1e-3) - 2
    mean, std = model.parameters_["K"], model.parameter_std_["K"]
    expected = stats.truncnorm(-mean / std, np.inf, mean, std)
    assert drawn.min() > -1e-4 and drawn.std() == pytest.approx(expected.std(), rel=0.1)


def test_a_stiff_model():
    t = np.linspace(0, 3, 60)
    y = add_noise(np.column_stack([np.exp(-t), np.nan * t]), 0.01, 0)
    model = SIDDS.from_equations({"a": "-k*b", "b": "1e5*(a - b)"}, parameters={"k": 2})
    model.fit(y, t)
    band = model.forecast(t, x0=[1, 1])
    expected = t * np.exp(-t) * model.parameter_std_["k"]
    np.testing.assert_allclose(deviation(band)[:, 0], expected, rtol=0.2)


def test_a_forecast_that_runs_away_warns():
    t = np.linspace(0, 0.8, 100)
    model = SIDDS.from_equations({"x": "a*x**2"}, parameters={"a": 2})
    model.fit(add_noise(1 / (1 - t), 0.05, 0), t)
    with expect_warnings(LEAVES):
        model.forecast([0.9, 0.95])
    with expect_warnings(f"{DIVERGES}: 200 of 200 .* from row 1", LEAVES):
        band = model.forecast([0.9, 1.1, 1.2])
    assert np.isfinite(band.upper[0]) and np.all(band.upper[1:] == np.inf)
    assert len(plot_forecast(band)) == 1


@pytest.mark.parametrize(
    ("release", "name"), [("0.1.0", "SINDy"), ("0.2.0", "SIDDS"), ("0.2.0", "equations")]
)
def test_a_model_of_an_earlier_release_says_what_it_lacks(release, name):
    pytest.importorskip("pysindy._core", reason="the models hold classes of PySINDy 2.1")
    path = Path(__file__).parent / "stored_models" / f"{release}.pickle"
    stored = pickle.loads(path.read_bytes())
    model, t = stored["models"][name][0], stored["t"]
    later = t[-1] + t[:30]
    with expect_warnings("This model was stored by an earlier release.*the last state"):
        band = SIDDS.forecast(model, later)
    true = LOTKA_VOLTERRA.solve(np.append(t[:-1], later))[-30:]
    assert rms(band.path - true) < 0.05 and np.all(deviation(band)[1:] > 0)
    assert np.isnan(model.optimizer.inclusion_probability_).all()
    assert "probability" not in model.optimizer.summary()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t": T[:50]}, "before the last measurement, at 19.95.*pass x0"),
        ({"t": 25.0}, "t must hold the times"),
        ({"t": T[:399:-1]}, "increasing"),
        ({"x0": [1, 1], "history": (Y, T)}, "x0 or history"),
        ({"x0": [1.0]}, "x0 has shape"),
        ({"history": Y}, r"history must be \(x, t\)"),
        ({"level": 95}, "level must lie between 0 and 1"),
        ({"draws": 1}, "draws must be"),
        ({"noise": 0.1}, "noise must be True or False"),
        ({"trajectory": 1}, "trajectory must be"),
        ({"u": np.ones(100)}, "no inputs"),
    ],
)
def test_bad_arguments_name_the_remedy(model, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.forecast(**{"t": T[400:]} | arguments)


def test_the_plot_has_the_path_and_the_band(model):
    band = model.forecast(T[400:])
    for j, ax in enumerate(plot_forecast(band)):
        np.testing.assert_allclose(ax.lines[0].get_xydata().T, [T[400:], band.path[:, j]])
        heights = ax.collections[0].get_paths()[0].vertices[:, 1]
        assert (heights.min(), heights.max()) == (band.lower[:, j].min(), band.upper[:, j].max())
        assert ax.get_ylabel() == band.names[j]


def test_a_parameter_on_its_bound_may_lie_inside_it():
    t = np.linspace(0, 1, 100)
    line = SIDDS.from_equations({"x": "a"}, parameters={"a": (1, 0, None)}, noise=0.1)
    y = add_noise(0 * t, 0.1, 0)
    y -= (stats.linregress(t, y).slope + 0.02) * t
    assert line.fit(y, t).parameters_["a"] == 0
    slopes = line.forecast([0, 1.0], x0=[0.0], draws=2000).draws[:, 1, 0]
    std = 0.1 / np.sqrt(100 * t.var())
    expected = stats.truncnorm(0.02 / std, np.inf, -0.02, std).mean()
    assert slopes.min() >= 0 and slopes.mean() == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("later", [[0, 2, 4, 10], [0, 10], [3, 10]])
def test_a_constant_input_at_times_far_apart(later):
    t = 0.1 * np.arange(200)
    x = integrate(lambda time, z: np.sin(time) - 0.5 * z, [0.0], t)
    model = fit(add_noise(x, 0.01, 0), t, linear_library(), u=np.sin(t))
    true = 0.6 + (x[-1, 0] - 0.6) * np.exp(-0.5 * np.array(later))
    assert_holds(model.forecast(t[-1] + later, u=0.3), true[:, None], 0.01)

    def pulse(time):
        return 1.0 * (35 < time < 35.5)

    after = model.forecast([30.0, 36.0], x0=[0.0], u=pulse).path[-1, 0]
    assert after == pytest.approx(2 * (np.exp(-0.25) - np.exp(-0.5)), rel=0.02)


def test_future_measurements_have_the_noise_of_a_typical_weight():
    model = fit(Y[:400], T[:400], weights=np.full(400, 100.0))
    assert np.median(deviation(model.forecast(T[400:], noise=True))) == pytest.approx(0.1, rel=0.15)


def test_a_state_at_rest_stays_there():
    t = np.linspace(0, 5, 100)
    x = np.column_stack([np.exp(-0.4 * t), np.full_like(t, 3.0)])
    band = fit(add_noise(x, 0.05, 0), t).forecast([5.0, 6.0])
    assert np.isfinite(band.draws).all() and deviation(band).max() < 0.03


def test_few_draws_still_reach_the_level(model):
    few = [deviation(model.forecast(T[400:], draws=10, random_state=seed)) for seed in range(20)]
    many = deviation(model.forecast(T[400:], draws=1000))
    assert np.mean(few) == pytest.approx(many.mean(), rel=0.3)


def test_dates_with_and_without_a_zone_are_not_mixed():
    times = pd.date_range("2024-01-01", periods=500, freq="h", tz="Europe/Paris")
    with pytest.raises(ValueError, match="had dates with a time zone"):
        fit(Y[:400], times[:400]).forecast(times[400:].tz_localize(None))
