import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from matplotlib import pyplot

from pysindy_sidds import plot_coefficients, plot_convergence, plot_denoised
from pysindy_sidds.systems import DUFFING, add_noise

from .support import PUBLISHED, fit, noisy

T, X, Y = noisy(DUFFING, 0.02)


def test_denoised_shows_data_state_and_residual(route):
    model = fit([Y[:400], Y[400:]], 0.01, DUFFING.library(), route=route)
    given = pyplot.subplots(2, 2)[1]
    assert plot_denoised(model, [Y[:400], Y[400:]], 0.01, trajectory=1, axes=given) is given
    z = model.optimizer.denoised_[1]
    shown = [line.get_ydata() for ax in given[1] for line in ax.lines]
    np.testing.assert_array_equal(shown, [Y[400:, 1], z[:, 1], Y[400:, 1] - z[:, 1]])
    with pytest.raises(ValueError, match="data that was fitted"):
        plot_denoised(model, Y, T)


def test_coefficients_show_their_intervals():
    model = fit(Y, T, DUFFING.library(), names=["x", "v"])
    ax = plot_coefficients(model)
    assert [label.get_text().split()[-1] for label in ax.get_yticklabels()] == [
        "v",
        "x",
        "v",
        "x^3",
    ]
    ends = ax.collections[0].get_segments()[0][:, 0]
    np.testing.assert_allclose(
        ends - model.coefficients()[0, 2], np.array([-1.96, 1.96]) * model.coef_std_[0, 2], 1e-3
    )


def test_convergence_marks_the_irls_stages():
    model = fit(Y, T, DUFFING.library(), **(PUBLISHED | {"alpha": 0.01}))
    axes = plot_convergence(model)
    assert sum(text.get_text().startswith("ε") for text in axes[0].texts) == 9
    assert len(axes[0].lines[0].get_xdata()) == model.result_.n_iter


def test_one_state_with_a_gap_and_no_terms():
    y = add_noise(np.ones(100), 0.1, 0)
    y[40:60] = np.nan
    model = fit(y, 0.1)
    assert plot_denoised(model, y, 0.1).shape == (1, 2)
    texts = [text.get_text() for text in plot_coefficients(model.optimizer).texts]
    assert not any("±" in text for text in texts)
    assert len(plot_convergence(model)) == 4


def test_the_axis_shows_the_times_as_they_were_given():
    model, days = fit(Y, T, DUFFING.library()), pd.date_range("2020-01-01", periods=len(T))
    np.testing.assert_allclose(
        plot_denoised(model, Y, 1900 + T)[0, 0].lines[0].get_xdata(), 1900 + T
    )
    for t, shown in ((days, days), (days.tz_localize("Etc/GMT-2"), days - pd.Timedelta(hours=2))):
        assert np.all(pd.Index(plot_denoised(model, Y, t)[0, 0].lines[0].get_xdata()) == shown)


def test_other_models_are_refused():
    with pytest.raises(TypeError, match="SIDDSOptimizer"):
        plot_coefficients(ps.SINDy().fit(Y, T))
