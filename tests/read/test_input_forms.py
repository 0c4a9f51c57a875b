"""Every form of the same numbers gives the same fit."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from pysindy_sidds.systems import LOTKA_VOLTERRA

from ..support import fit, forced, noisy

Y = np.rint(200 * noisy(LOTKA_VOLTERRA, 0.02, samples=200)[2])
T = np.arange(200) * 0.25
DATES = pd.Timestamp("2024-03-01") + pd.to_timedelta(T, unit="s")


@pytest.fixture(scope="module")
def expected():
    return fit(Y, T).coefficients()


@pytest.mark.parametrize(
    "x",
    [
        Y.astype(np.int16),
        Y.astype(np.uint64),
        Y.astype(np.float32),
        Y.astype(object),
        np.asfortranarray(Y),
        Y.tolist(),
        (Y,),
        np.ma.masked_array(Y),
        pd.DataFrame(Y),
        pd.DataFrame(Y).astype("Int64"),
    ],
    ids=lambda x: f"{type(x).__name__}-{getattr(x, 'dtype', '')}",
)
def test_forms_of_x(x, expected, route):
    np.testing.assert_allclose(fit(x, 0.25, route=route).coefficients(), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "t",
    [
        0.25,
        np.float32(0.25),
        T.tolist(),
        T[:, None],
        T + 1.7e9,
        pd.Series(T, index=np.arange(200)[::-1]),
        DATES,
        DATES.tz_localize("UTC"),
        pd.Series(DATES),
        DATES.to_numpy().astype("M8[ms]"),
        list(DATES.to_pydatetime()),
        DATES - DATES[0],
        np.timedelta64(250, "ms"),
        pd.Timedelta(0.25, "s"),
    ],
    ids=lambda t: type(t).__name__,
)
def test_forms_of_t(t, expected, route):
    np.testing.assert_allclose(fit(Y, t, route=route).coefficients(), expected, rtol=1e-9)


def test_forms_of_missing_values():
    mask = np.random.default_rng(0).random(Y.shape) < 0.2
    with_nan = np.where(mask, np.nan, Y)
    expected = fit(with_nan, T).coefficients()
    for x in (
        np.ma.masked_array(np.where(mask, np.inf, Y), mask),
        pd.DataFrame(with_nan).astype("Float64"),
    ):
        np.testing.assert_array_equal(fit(x, T).coefficients(), expected)
    np.testing.assert_allclose(
        fit(np.where(mask, 9.0, Y), T, weights=1.0 * ~mask).coefficients(), expected, rtol=1e-9
    )


def test_one_state(route):
    t = np.linspace(0, 8, 100)
    y = 5 / (1 + 20 * np.exp(-t)) + 0.02 * np.random.default_rng(0).standard_normal(100)
    flat, series = fit(y, t, route=route), fit(pd.Series(y, name="n"), t, route=route)
    np.testing.assert_allclose(flat.coefficients(), [[0, 1, -0.2]], rtol=0.02)
    np.testing.assert_array_equal(series.coefficients(), flat.coefficients())
    assert series.get_feature_names() == ["1", "n", "n^2"]


def test_column_names_become_feature_names_unless_others_are_given(route):
    t = np.arange(300) * 0.05
    frame, u = (
        pd.DataFrame(forced(np.sin, t), columns=["x", "v"]),
        pd.Series(np.sin(t), name="push"),
    )
    assert fit(frame, t, u=u, route=route).get_feature_names()[1:4] == ["x", "v", "push"]
    assert fit(frame, t, u=u, route=route, names=list("abc")).get_feature_names()[1:4] == list(
        "abc"
    )


def test_frames_are_matched_by_column_name():
    frames = [pd.DataFrame(part, columns=["x", "y"]) for part in (Y[:100], Y[100:])]
    swapped = fit([frames[0], frames[1][["y", "x"]]], 0.25)
    np.testing.assert_array_equal(swapped.coefficients(), fit(frames, 0.25).coefficients())
    np.testing.assert_array_equal(
        swapped.denoise(frames[1][["y", "x"]], 0.25), swapped.denoise(frames[1], 0.25)
    )


def test_arrays_and_settings_are_left_alone(route):
    arrays = {
        "noise": np.array([4.0, 4.0]),
        "weights": np.ones(200),
        "fixed": np.full((2, 6), np.nan),
    }
    x, t = Y.copy(), T + 5
    x[3] = np.nan
    for array in (x, t, *arrays.values()):
        array.flags.writeable = False
    optimizer = fit(x, t, route=route, **arrays).optimizer
    assert all(optimizer.get_params()[name] is array for name, array in arrays.items())
    assert (optimizer.alpha, optimizer.oversample, optimizer.stencil) == ("auto", "auto", None)


def test_pandas_and_matplotlib_are_optional():
    code = """
import sys

class Absent:
    def find_spec(self, name, *_):
        if name in ("pandas", "matplotlib"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Absent())
from pysindy_sidds.__main__ import main
main()
"""
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "SIDDSOptimizer()): 7 terms" in output


def test_sparse_weights_in_any_format():
    t = np.linspace(0, 5, 30)
    weights = sparse.eye_array(30, format="coo")
    model = fit(np.exp(-0.4 * t), t, weights=weights)
    np.testing.assert_allclose(model.coef_, [[0, -0.4, 0]], atol=1e-5)
