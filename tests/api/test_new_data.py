"""One reader serves `fit` and all that takes data after it."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars
import pysindy as ps
import pytest
import sklearn
import xarray
from sklearn.model_selection import cross_val_score

from pysindy_sidds import SIDDS, SIDDSOptimizer, plot_denoised
from pysindy_sidds.systems import LOTKA_VOLTERRA, add_noise

from ..support import DEPENDENT, UNEXPLAINED, expect_warnings, fit, forced, noisy

T, X, Y = noisy(LOTKA_VOLTERRA, 0.01, samples=300)
FRAME = pd.DataFrame(Y, columns=["hare", "lynx"])
SWAPPED = FRAME[["lynx", "hare"]]
DAYS = pd.date_range("2021-01-01", periods=300)
DRIVEN, PUSH = add_noise(forced(np.sin, T), 0.01, 0), np.sin(T)


@pytest.fixture(scope="module", params=[ps.SINDy, SIDDS], ids=["stock", "SIDDS"])
def model(request):
    return fit(FRAME, T, route=request.param)


def test_columns_in_another_order(model):
    np.testing.assert_array_equal(model.predict(SWAPPED), model.predict(Y))
    np.testing.assert_array_equal(model.predict([FRAME, SWAPPED])[1], model.predict(Y))
    np.testing.assert_allclose(model.predict(SWAPPED.iloc[3]), model.predict(Y[3:4]))
    assert model.score(SWAPPED, T) == pytest.approx(model.score(Y, T), abs=1e-12)
    slopes = pd.DataFrame(np.asarray(model.predict(Y)), columns=FRAME.columns)
    assert model.score(FRAME, T, slopes[["lynx", "hare"]]) == pytest.approx(1)
    np.testing.assert_array_equal(SIDDS.denoise(model, SWAPPED, T), SIDDS.denoise(model, Y, T))
    np.testing.assert_array_equal(
        model.simulate(SWAPPED.iloc[0], T[:3]), model.simulate(Y[0], T[:3])
    )
    np.testing.assert_array_equal(
        plot_denoised(model, SWAPPED, T)[0, 0].lines[0].get_ydata(), Y[:, 0]
    )


def test_labels_count_even_if_the_features_have_other_names():
    model = fit(FRAME, T, names=["x", "y"])
    for frame in (SWAPPED, SWAPPED.set_axis(["y", "x"], axis=1)):
        np.testing.assert_array_equal(model.predict(frame), model.predict(Y))
    levels = FRAME.set_axis(pd.MultiIndex.from_product([["pelts"], FRAME.columns]), axis=1)
    np.testing.assert_array_equal(fit(levels, T).predict(levels.iloc[:, ::-1]), model.predict(Y))


def test_names_that_the_model_does_not_know(model):
    with pytest.warns(UserWarning, match=r"\['a', 'b'\], which were taken in order") as caught:
        np.testing.assert_array_equal(
            model.predict(FRAME.set_axis(["a", "b"], axis=1)), model.predict(Y)
        )
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="'Hare'.*Did you mean 'hare'"):
        model.predict(SWAPPED.rename(columns={"hare": "Hare"}))
    with pytest.raises(ValueError, match="no value of 'lynx'.*trajectory_score"):
        model.score(FRAME[["hare"]], T)
    assert np.abs(SIDDS.denoise(model, FRAME[["lynx"]], T) - X).max() < 0.02


def test_settings_by_name():
    levels, weights = (
        pd.Series({"lynx": 0.02, "hare": 0.01}),
        pd.DataFrame({"lynx": 1 + T, "hare": 1.0}),
    )
    for noise in (
        levels,
        levels.to_dict(),
        pd.DataFrame(np.diag(levels**2), levels.index, levels.index),
    ):
        np.testing.assert_allclose(fit(FRAME, T, noise=noise).noise_std_, [0.01, 0.02])
    by_name, in_order = (
        fit(FRAME, T, weights=each) for each in (weights, weights.to_numpy()[:, ::-1])
    )
    np.testing.assert_array_equal(by_name.coef_, in_order.coef_)
    support = pd.DataFrame(by_name.coef_ != 0, FRAME.columns, by_name.get_feature_names()).iloc[
        ::-1, ::-1
    ]
    np.testing.assert_array_equal(
        fit(FRAME, T, support=support, alpha=0).coef_ != 0, LOTKA_VOLTERRA.coef() != 0
    )
    with pytest.raises(ValueError, match="Every state that was measured needs"):
        fit(FRAME, T, noise={"hare": 0.01})


def test_inputs_by_name(route):
    u = pd.DataFrame({"push": PUSH, "idle": np.cos(3 * T)})
    model = fit(DRIVEN, T, u=u, route=route)
    np.testing.assert_array_equal(
        model.predict(DRIVEN, u[["idle", "push"]]), model.predict(DRIVEN, u.to_numpy())
    )
    rates = model.predict(DRIVEN[:2], u.to_numpy()[:2])
    np.testing.assert_array_equal(
        model.predict(DRIVEN[:2], u.iloc[:2, ::-1].to_dict("list")), rates
    )
    for row in (u.iloc[1, ::-1], u.iloc[1].tolist(), u.iloc[[1], ::-1]):
        np.testing.assert_allclose(model.predict(DRIVEN[:2], row)[1], rates[1])
    with pytest.raises(ValueError, match="lacks 'push'"):
        model.score(DRIVEN, T, u=u[["idle"]])


def test_score_and_predict_take_what_fit_takes(model):
    expected, gappy = model.score(Y, T), FRAME.mask(np.random.default_rng(0).random(Y.shape) < 0.1)
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(T, unit="s")
    for x, t in ((Y, pd.Series(T)), (Y, T.tolist()), (Y.repeat(2, axis=0), T.repeat(2))):
        with expect_warnings():
            assert model.score(x, t) == pytest.approx(expected, abs=1e-6)
    with expect_warnings("t holds dates, but the model was fitted to numbers"):
        assert model.score(FRAME, dates) == pytest.approx(expected, abs=1e-6)
    assert model.score([gappy[:150], gappy[150:]], 0.05) == pytest.approx(expected, abs=0.005)
    rates, whole = model.predict(gappy), gappy.notna().all(axis=1)
    assert np.isnan(rates[~whole]).all()
    np.testing.assert_allclose(rates[whole], model.predict(Y[whole]))


def test_frames_of_other_packages(model):
    labelled = xarray.DataArray(Y[:, ::-1], {"time": T, "species": ["lynx", "hare"]}, name="pelts")
    np.testing.assert_array_equal(model.predict(labelled), model.predict(Y))
    assert fit(labelled, labelled.time).feature_names == ["lynx", "hare"]
    assert fit(xarray.DataArray(Y, name="pelts"), T).feature_names == ["x0", "x1"]
    runs = [polars.DataFrame(frame.to_dict("list")) for frame in (FRAME[:150], SWAPPED[150:])]
    ours = fit(runs, [polars.Series(T[:150]), polars.Series(T[150:])])
    np.testing.assert_allclose(ours.coef_, fit([Y[:150], Y[150:]], 0.05).coef_, rtol=1e-9)


@pytest.mark.parametrize("start", [(2024, 3, 25), (2024, 10, 21)], ids=["spring", "autumn"])
def test_a_change_of_the_clocks(start):
    first = datetime.datetime(*start, tzinfo=datetime.timezone.utc)
    hours = [
        (first + datetime.timedelta(hours=i)).astimezone(ZoneInfo("Europe/Berlin"))
        for i in range(300)
    ]
    np.testing.assert_allclose(fit(Y, hours).coef_, fit(Y, 3600).coef_, rtol=1e-9)


@pytest.mark.parametrize(
    "t", [DAYS, DAYS.to_period("D"), list(DAYS.date)], ids=["dates", "periods", "Python's"]
)
def test_daily_dates(t, route):
    model = fit(FRAME, t, route=route)
    assert float(model.equations()[0].split()[0]) == pytest.approx(0.05 / 86400, rel=0.01)
    assert (
        model.optimizer.result_.time_unit == "s"
        and "time unit    seconds" in model.optimizer.summary()
    )
    np.testing.assert_allclose(model.simulate(X[0], t[:10]), X[:10], atol=0.01)


@pytest.mark.parametrize(
    ("x", "t", "message"),
    [
        (FRAME.groupby(T > 7), 0.05, "DataFrameGroupBy.*a list with one for each trajectory"),
        ({"a": Y}, 0.05, "x is a dict"),
        (FRAME, pd.MultiIndex.from_arrays([T > 7, T]), "MultiIndex.*get_level_values"),
        (FRAME, DAYS.strftime("%d/%m/%Y"), "text, such as '01/01/2021'.*to_datetime"),
        (FRAME, [*DAYS[:-1], None], "None at row 299"),
        (FRAME, [*DAYS[:-1], pd.NaT], "nan at row 299"),
        (FRAME.set_axis(["hare", "hare"], axis=1), T, "'hare' is repeated"),
    ],
    ids=["groupby", "dict", "MultiIndex", "text", "None", "NaT", "repeated"],
)
def test_what_cannot_be_read_gets_its_remedy(x, t, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(x, t)


def test_dates_and_numbers_do_not_mix_silently(model):
    with pytest.warns(UserWarning, match="fitted to numbers"):
        model.score(Y, DAYS)
    with pytest.warns(UserWarning, match="fitted to dates"):
        fit(Y, DAYS).simulate(FRAME.iloc[[0]], T[:3])
    with pytest.warns(UserWarning, match="dates for some trajectories"):
        fit([Y, Y], [DAYS, 86400.0])


def test_default_names_do_not_bind_a_frame():
    model = fit(Y, T)
    np.testing.assert_array_equal(
        model.predict(pd.DataFrame(Y, columns=["x1", "x2"])), model.predict(Y)
    )


def test_rows_with_a_multiindex_and_only_a_step():
    with pytest.warns(UserWarning, match="MultiIndex.*groupby"):
        fit(FRAME.set_index([T > 7, T]), 0.05)


def test_a_short_input_says_how_it_was_read():
    how_read = "u, .* 10 values for 300 rows of x, so it was read as 10 inputs"
    with expect_warnings(how_read, UNEXPLAINED, DEPENDENT):
        fit(Y, T, ps.PolynomialLibrary(1), u=np.arange(10.0), alpha=0, model_error=1.0)
    # These are plainly constants, so only their terms, which repeat others, are warned of.
    with expect_warnings(DEPENDENT):
        assert fit(Y, T, u={"dose": 1.0, "age": 2.0}).feature_names[2:] == ["dose", "age"]
    with expect_warnings(DEPENDENT):
        assert fit(Y, T, u=[[1.0, 2.0]]).n_control_features_ == 2


def test_nan_where_nothing_was_measured():
    gappy = np.where(np.random.default_rng(0).random(Y.shape) < 0.2, np.nan, Y)
    for weights in (1 + 0 * gappy, np.where(np.isnan(gappy).all(axis=1), np.nan, 1.0)):
        np.testing.assert_allclose(
            fit(gappy, T, weights=weights).coef_, fit(gappy, T).coef_, rtol=1e-6
        )
    with pytest.raises(ValueError, match="weights, trajectory 0, holds nan"):
        fit(Y, T, weights=gappy)
    known = {"u": PUSH, "support": {"x0": ["x1"]}, "fixed": {"x0": {"x1": 1}}}
    first = fit(DRIVEN * [1, np.nan], T, **known)
    again = fit(DRIVEN * [1, np.nan], T, noise=first.result_.noise_std, **known)
    np.testing.assert_allclose(again.coef_, first.coef_, rtol=1e-3)


def test_trajectory_score_as_a_scorer(route):
    model = route(optimizer=SIDDSOptimizer(), feature_library=ps.PolynomialLibrary(1))
    options = {
        "scoring": SIDDS.trajectory_score,
        "cv": 2,
        "error_score": "raise",
        "params": {"u": PUSH},
    }
    with sklearn.config_context(enable_metadata_routing=True):
        routed = model if route is SIDDS else sklearn.clone(model).set_fit_request(u=True)
        assert cross_val_score(routed, DRIVEN, T, **options).min() > 0.999
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        cross_val_score(model, DRIVEN, T, **options)


def test_sample_weight_is_refused_with_advice(route):
    with pytest.raises(ValueError, match=r"SIDDSOptimizer\(weights="):
        route(optimizer=SIDDSOptimizer()).fit(Y, T, sample_weight=np.ones(300))


def test_other_optimizers_get_pysindys_own_methods():
    model = ps.SINDy().fit(Y, T)
    with pytest.raises(ValueError, match="NaN"):
        model.predict(Y * np.nan)
    assert model.score(Y, T) == ps.SINDy.score.__wrapped__(model, Y, T)


def test_predict_takes_a_dict_for_one_state():
    t = np.linspace(0, 5, 30)
    model = fit(np.exp(-0.4 * t), t, names=["c"])
    np.testing.assert_allclose(model.predict({"c": 2.0}), [[-0.8]], atol=1e-5)
