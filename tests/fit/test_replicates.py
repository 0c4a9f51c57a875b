"""Several samples at one time."""

import numpy as np
import pysindy as ps
import pytest

from pysindy_sidds import DoubtfulFitWarning, cramer_rao_bound, plot_denoised
from pysindy_sidds.systems import LOTKA_VOLTERRA, add_noise

from ..support import assert_recovers, coef_of, fit, forced, measured, noisy


def test_gauses_logistic_growth_with_two_counts_on_one_day():
    t, y = measured("gause_logistic.csv")
    model = fit(
        y, t, ps.PolynomialLibrary(2, include_bias=False), alpha=0, noise=1.0, model_error=0
    )
    rate, crowding = model.coefficients()[0]
    assert (rate, -rate / crowding) == pytest.approx((2.64, 375), rel=0.03)


def test_replicates_weigh_as_much_as_their_mean_would(route):
    t, x = LOTKA_VOLTERRA.trajectory(50, 0.4)
    copies = np.random.default_rng(0).integers(1, 5, 50)
    y = add_noise(np.repeat(x, copies, axis=0), 0.1, 1)
    means = np.add.reduceat(y, np.cumsum(copies) - copies) / copies[:, None]
    model = fit(y, np.repeat(t, copies), route=route, noise=0.1).optimizer
    averaged = fit(means, t, weights=copies, noise=0.1)
    np.testing.assert_allclose(model.coef_, averaged.coefficients(), rtol=1e-3)
    np.testing.assert_allclose(model.coef_std_, averaged.coef_std_, rtol=0.01)
    np.testing.assert_allclose(
        model.denoised_, np.repeat(averaged.denoised_, copies, axis=0), atol=0.005
    )


def test_replicates_with_a_stepped_input_a_gap_and_dates():
    t = np.arange(300) * 0.05
    x, u = forced(lambda time: 1.0 * (time >= 6), t), 1.0 * (t >= 6)
    y = add_noise(np.repeat(x, 2, axis=0), 0.02, 0)
    y[400:440] = np.nan
    dates = np.datetime64("2020-01-01") + np.repeat(np.arange(300), 2) * np.timedelta64(50, "ms")
    model = fit(y, dates, ps.PolynomialLibrary(1), u=np.repeat(u, 2), names=["x", "v", "u"])
    assert_recovers(model, coef_of(model, [{"v": 1}, {"x": -1, "v": -0.3, "u": 2}]), 0.02)
    np.testing.assert_allclose(model.noise_std_, 0.02, rtol=0.1)
    assert np.isfinite(plot_denoised(model, y, dates)[0, 0].lines[1].get_ydata()).all()


def test_rows_that_were_copied_warn():
    t, _, y = noisy(LOTKA_VOLTERRA, 0.05)
    with pytest.warns(DoubtfulFitWarning, match="Rows are given twice"):
        fit(np.repeat(y, 2, axis=0), np.repeat(t, 2))


def test_times_that_were_rounded_warn():
    t, _, y = noisy(LOTKA_VOLTERRA, 0.05)
    with pytest.warns(DoubtfulFitWarning, match="times look rounded"):
        fit(y, np.repeat(t[::4], 4))


def test_what_is_still_refused():
    t, x = LOTKA_VOLTERRA.trajectory(30)
    with pytest.raises(ValueError, match="Replicates may share a time, but it may not go back"):
        fit(x, np.tile(t[:15], 2))
    with pytest.raises(ValueError, match="at 1 distinct time"):
        fit(x, np.ones(30))
    with pytest.raises(ValueError, match="takes no replicates"):
        cramer_rao_bound(
            LOTKA_VOLTERRA.coef(), LOTKA_VOLTERRA.library(), x, np.repeat(t[:15], 2), noise=1.0
        )
