"""Errors that hold on short records, and warnings that are worth heeding."""

import numpy as np
import pysindy as ps
import pytest
from scipy import stats

from benchmarks.calibration import fit_short_record
from benchmarks.known_models import MODELS
from pysindy_sidds import SIDDS
from pysindy_sidds.systems import DUFFING, LORENZ, VAN_DER_POL, add_noise

from ..support import OUTLIERS, UNEXPLAINED, expect_warnings, fit, integrate, noisy

RATE = "mu*s*x/(ks + s)"
MONOD = {"x": RATE, "s": f"-{RATE}/yxs", "p": f"ypx*{RATE}"}
ignore_doubts = pytest.mark.filterwarnings("ignore::pysindy_sidds.DoubtfulFitWarning")


def monod(start, t, mu, ks, ypx, yxs):
    return integrate(
        lambda _, z: mu * z[0] * z[1] / (ks + z[1]) * np.array([1, -1 / yxs, ypx]), start, t
    )


def count_errors(model, true):
    """The error of each parameter, in its standard errors."""
    return [
        abs(model.parameters_[k] - value) / model.parameter_std_[k] for k, value in true.items()
    ]


@pytest.mark.parametrize("samples", [8, 20, 200])
def test_an_unknown_level_gives_the_errors_of_students_t(samples):
    t = np.linspace(0, 1, samples)
    y = add_noise(5 * t, 0.05, 0)
    model = SIDDS.from_equations({"x": "a"}, parameters={"a": 1}, noise_model="white").fit(y, t)
    factor = stats.t(samples - 2).std() if samples <= 60 else 1
    expected = stats.linregress(t, y).stderr * factor
    assert model.parameter_std_["a"] == pytest.approx(expected, rel=0.02)


def test_a_given_noise_is_not_doubted():
    t = np.linspace(0, 1, 8)
    model = SIDDS.from_equations({"x": "a"}, parameters={"a": 1}, noise=0.05)
    model.fit(add_noise(5 * t, 0.05, 0), t)
    assert model.parameter_std_["a"] == pytest.approx(0.05 / np.sqrt(8 * t.var()), rel=0.02)


@ignore_doubts
def test_six_samples_with_proportional_noise():
    true = {"mu": 0.4, "ypx": 0.2, "yxs": 0.5}
    t = np.array([0, 1, 2, 4, 6, 8, 12.0])
    x = monod([0.1, 20, 0], t, ks=2, **true)
    x[0] = np.nan
    model = SIDDS.from_equations(
        MONOD,
        parameters={"mu": 0.3, "ypx": 0.3, "yxs": 0.4, "ks": (2, 2, 2)},
        initial_state={"x": 0.1, "s": 20, "p": 0},
    )
    draws = (x * add_noise(np.ones_like(x), [0.05, 0.1, 0.1], seed) for seed in range(20))
    errors = np.array([count_errors(model.fit(y, t), true) for y in draws])
    assert np.sum(errors.max(axis=1) > 4) <= 1 and np.mean(errors < 1.96) > 0.9


def test_a_level_that_collapses_to_nothing_does_not_shrink_the_errors():
    """With six samples and six parameters, the fit passes through every value of one state."""
    (model,) = (model for model in MODELS if model.name == "Rosenzweig-MacArthur")
    errors, _ = fit_short_record(model, 6, "white", 1)
    assert errors.max() < 4


def test_a_running_total():
    t = np.arange(81.0)
    x = integrate(lambda _, z: 0.4 * (1 - z[0] / 1e5) * z[1] - [0, 0.2] * z, [20, 20], t)
    new = "b*(1e5 - C)*I/1e5"
    model = SIDDS.from_equations(
        {"C": new, "I": f"{new} - g*I"},
        parameters={"b": 0.5, "g": 0.25},
        initial_state={"C": 20, "I": 20},
    )
    errors = []
    for seed in range(8):
        total = np.cumsum([20, *np.random.default_rng(seed).poisson(np.diff(x[:, 0]))])
        result = model.fit(np.column_stack([total, np.nan * total]), t).result_
        assert result.noise_model == "cumulative"
        assert 0.5 < result.noise_parameters["dispersion"][0] < 1.5
        errors += count_errors(model, {"b": 0.4, "g": 0.2})
    assert max(errors) < 4 and np.mean(np.less(errors, 1.96)) > 0.8


def test_a_running_total_is_fitted_as_its_increments_would_be():
    t = np.arange(100.0)
    increments = np.random.default_rng(0).poisson(30, 100)
    model = SIDDS.from_equations({"C": "a"}, parameters={"a": 10}, noise_model="cumulative")
    model.fit(np.cumsum(increments), t)
    assert model.parameters_["a"] == pytest.approx(increments[1:].mean(), rel=1e-3)
    assert model.parameter_std_["a"] == pytest.approx(stats.sem(increments[1:]), rel=0.05)
    with pytest.raises(ValueError, match="needs a running total"):
        model.fit(increments, t)


@ignore_doubts
def test_a_short_exact_model_is_covered_and_seldom_warns():
    t = np.arange(12.0)
    model = SIDDS.from_equations({"I": "r*I"}, parameters={"r": 0.3})
    warned = covered = 0
    for seed in range(30):
        model.fit(45 * np.exp(0.42 * t) * add_noise(np.ones(12), 0.08, seed), t)
        warned += bool(model.result_.doubts)
        covered += count_errors(model, {"r": 0.42})[0] < 1.96
    assert warned <= 1 and covered >= 25


def test_parameters_that_cannot_be_separated_at_a_bound():
    y = np.full((12, 3), np.nan)
    y[:, 1] = [45, 62, 121, 198, 291, 440, 571, 830, 1287, 1975, 2744, 4515]
    model = SIDDS.from_equations(
        {"S": "-b*S*I/1.4e9", "I": "b*S*I/1.4e9 - g*I", "R": "g*I"},
        parameters={"b": (0.5, 0, None), "g": (0.1, 0, None)},
        initial_state={"S": 1.4e9 - 45, "I": 45, "R": 0},
    )
    with pytest.warns(UserWarning) as caught:
        model.fit(y, np.arange(12.0))
    text = " ".join(str(each.message) for each in caught)
    assert "The data cannot separate the parameters 'b' and 'g'" in text
    assert "initial_state" not in text and "degree" not in text


@pytest.mark.parametrize("seed", range(2))
def test_a_slipped_decimal_in_a_short_record_is_named(seed):
    t = np.linspace(0, 27, 12)
    y = add_noise(monod([0.09, 9, 0.015], t, 0.2, 1.5, 0.63, 0.12), [0.02, 0.3, 0.03], seed)
    model = SIDDS.from_equations(MONOD, parameters={"mu": 0.3, "ks": 1, "ypx": 0.5, "yxs": 0.2})
    model.fit(y, t)
    y[10, 2] /= 10
    with expect_warnings(f"{OUTLIERS}: 'p' is {y[10, 2]:.6g} at time 24.5"):
        model.fit(y, t)


def test_smooth_data_with_disturbed_rows_is_not_called_filled_in():
    t, x = LORENZ.trajectory(1000, 0.002)
    rows = np.random.default_rng(0).random(len(t)) < 0.03
    x[rows] = add_noise(x[rows], 2.0, 0)
    with expect_warnings(OUTLIERS):
        fit(x, t)


def test_the_counts_of_a_converter_are_not_called_filled_in():
    t, x = DUFFING.trajectory(500)
    counts = np.round(add_noise(100 * x / np.abs(x).max(axis=0), 3.0, 0))
    counts[50::100] = 127
    with expect_warnings(OUTLIERS):
        fit(counts, t, DUFFING.library())


@ignore_doubts
def test_a_remark_does_not_hide_that_the_fit_is_poor():
    t, _, y = noisy(VAN_DER_POL, 0.02, samples=600)
    for column in y.T:
        column[200:220] = np.interp(t[200:220], t[[199, 220]], column[[199, 220]])
    poor, remark, *_ = fit(y, t, ps.PolynomialLibrary(1)).result_.doubts
    assert poor.startswith(UNEXPLAINED) and remark.startswith("Samples were filled in")


@ignore_doubts
def test_order_is_not_advised_once_it_is_given():
    t, _, y = noisy(VAN_DER_POL, 0.02, samples=400)
    for order in (1, 2):
        doubt = fit(y[:, 0], t, ps.PolynomialLibrary(1), order=order).result_.doubts[0]
        assert doubt.startswith(UNEXPLAINED) and ("order=" in doubt) == (order == 1)


def test_an_answer_that_has_settled_counts_as_converged():
    t, _, y = noisy(DUFFING, 0.1)
    usual = fit(y, t, DUFFING.library())
    strict = fit(y, t, DUFFING.library(), tol=1e-14, max_iter=usual.result_.n_iter)
    assert strict.result_.converged and "had settled" in strict.result_.message
    assert np.all(np.abs(strict.coef_ - usual.coef_) <= usual.coef_std_ / 3)
