"""Data and knowledge as scientists have them, through both routes."""

import numpy as np
import pysindy as ps
import pytest
from scipy.optimize import LinearConstraint
from scipy.signal import lsim

from pysindy_sidds import DoubtfulFitWarning
from pysindy_sidds.systems import DUFFING, LORENZ, LOTKA_VOLTERRA, VAN_DER_POL, System, add_noise

from ..support import (
    DEPENDENT,
    assert_recovers,
    coef_of,
    expect_warnings,
    fit,
    forced,
    integrate,
    noisy,
    rms,
)

FORCED = [{"v": 1}, {"x": -1, "v": -0.3, "u": 2}]
POSITION_ONLY = {"names": ["x", "v"], "support": {"x": ["v"]}}


def test_states_of_very_different_size(route):
    (t, _, y), scale = noisy(LORENZ, 1.0), np.array([1e-4, 1, 1e5])
    plain, scaled = fit(y, t, route=route), fit(y * scale, 3600 * t, route=route)
    units = scale[:, None] / np.prod(scale**plain.feature_library.powers_, axis=1) / 3600
    np.testing.assert_allclose(scaled.coefficients() / units, plain.coefficients(), rtol=1e-4)


def test_missing_values(route):
    t, x, y = noisy(LORENZ, 1.0)
    y[np.random.default_rng(1).random(y.shape) < 0.3] = np.nan
    y[900:940] = np.nan
    model = fit(y, t, route=route)
    assert_recovers(model, LORENZ.coef(), 0.5)
    assert rms(model.optimizer.denoised_ - x) < 0.2


@pytest.mark.parametrize("gap", [np.s_[700:1000], np.s_[700:1100, 0], np.s_[:8], np.s_[-60:]])
def test_long_gaps_are_filled(gap):
    t, x, y = noisy(LORENZ, 0.5)
    y[gap] = np.nan
    model = fit(y, t)
    assert_recovers(model, LORENZ.coef(), 0.3)
    assert rms(model.denoised_[gap] - x[gap]) < 0.4


def test_a_gap_that_the_equations_cannot_bridge_warns():
    t, _, y = noisy(VAN_DER_POL, 0.02)
    unrelated = np.vstack([y, np.full((50, 2), np.nan), y[100:]])
    with pytest.warns(DoubtfulFitWarning, match="gap could not be bridged.* 50 rows"):
        assert_recovers(fit(unrelated, 0.01, VAN_DER_POL.library()), VAN_DER_POL.coef(), 0.02)


def test_a_reset_between_rows_that_lie_apart_warns():
    t, _, y = noisy(VAN_DER_POL, 0.02)
    with pytest.warns(DoubtfulFitWarning, match="gap could not be bridged.*list of trajectories"):
        model = fit(np.vstack([y, y[100:]]), np.append(t, t[100:] + 10), VAN_DER_POL.library())
    assert_recovers(model, VAN_DER_POL.coef(), 0.02)


@pytest.mark.parametrize(("interval", "period"), [(0.002, 0.05), (0.002, 0.2), (0.02, 0.4)])
def test_quick_bursts_of_samples_are_one_run(interval, period):
    t = np.add.outer(np.arange(0, 10, period), interval * np.arange(5)).ravel()
    x = VAN_DER_POL.solve(t)
    model = fit(add_noise(x, 0.04, 0), t, VAN_DER_POL.library())
    assert_recovers(model, VAN_DER_POL.coef(), 0.1)
    assert np.abs(model.simulate(model.denoised_[0], t) - model.denoised_).max() < 0.02


def test_bursts_too_quick_for_one_grid_warn():
    t = np.add.outer(np.arange(0, 10, 0.2), 1e-6 * np.arange(5)).ravel()
    with pytest.warns(DoubtfulFitWarning, match="average each burst"):
        fit(add_noise(VAN_DER_POL.solve(t), 0.04, 0), t, VAN_DER_POL.library())


def test_records_years_apart_are_fitted_as_separate_runs():
    t, _, y = noisy(VAN_DER_POL, 0.02)
    model = fit(np.vstack([y, y]), np.concatenate([t, t + 1e8]), VAN_DER_POL.library())
    assert_recovers(model, VAN_DER_POL.coef(), 0.02)


def test_rows_removed(route):
    t, _, y = noisy(LORENZ, 1.0)
    kept = np.random.default_rng(1).random(len(t)) > 0.3
    assert_recovers(fit(y[kept], t[kept], route=route), LORENZ.coef(), 0.5)


def test_random_times():
    t = np.sort(np.random.default_rng(0).uniform(0, 15, 500))
    x = VAN_DER_POL.solve(t)
    model = fit(add_noise(x, 0.02, 0), t, VAN_DER_POL.library())
    assert_recovers(model, VAN_DER_POL.coef(), 0.02)
    assert rms(model.denoised_ - x) < 0.005


@pytest.mark.parametrize(("runs", "samples"), [(50, 12), (300, 5)])
def test_few_samples_in_many_runs(runs, samples, route):
    starts = np.random.default_rng(0).uniform(1, 6, (runs, 2))
    y = [
        noisy(LOTKA_VOLTERRA, 0.02, i, samples=samples, step=0.1, start=s)[2]
        for i, s in enumerate(starts)
    ]
    assert_recovers(fit(y, 0.1, route=route), LOTKA_VOLTERRA.coef(), 0.03)


@pytest.mark.parametrize(
    "forces",
    [
        (lambda t: np.sin(1.7 * t), lambda t: np.cos(0.6 * t)),
        (lambda t: np.sign(np.sin(1.1 * t + 0.1)), lambda t: 1.0 * (t > 5.013)),
        (lambda t: t / 5, lambda t: t / 5),
    ],
    ids=["smooth", "stepped", "time"],
)
@pytest.mark.parametrize("sigma", [0.1, 0.001])
def test_runs_of_unequal_length_each_with_its_input(forces, sigma, route):
    t = [np.arange(n) * 0.02 for n in (600, 850)]
    y = [
        add_noise(forced(force, times), sigma, i)
        for i, (force, times) in enumerate(zip(forces, t, strict=True))
    ]
    u = [force(times) for force, times in zip(forces, t, strict=True)]
    model = fit(y, t, u=u, names=["x", "v", "u"], route=route)
    assert_recovers(model, coef_of(model, FORCED), 0.5 * sigma)


def test_a_parameter_that_is_constant_in_each_run(route):
    t, rates = np.arange(100) * 0.05, [0.5, 1.0, 2.0]
    y = [
        add_noise(integrate(lambda _, x, r=r: r * x - x**2, [0.1], t), 0.01, i)
        for i, r in enumerate(rates)
    ]
    library = ps.ParameterizedLibrary(ps.PolynomialLibrary(1), ps.PolynomialLibrary(2), 1, 1)
    model = fit(y, [t] * 3, library, u=rates, route=route)
    np.testing.assert_allclose(
        model.predict(np.array([[0.5]]), u=np.array([[3.0]])), [[1.25]], rtol=0.02
    )
    assert model.complexity == 2


def test_position_alone(route):
    t, x, y = noisy(DUFFING, 0.05)
    y[:, 1] = np.nan
    model = fit(y, t, DUFFING.library(), route=route, fixed={"x": {"v": 1.0}}, **POSITION_ONLY)
    assert_recovers(model, DUFFING.coef(), 0.3)
    assert rms(model.optimizer.denoised_[:, 1] - x[:, 1]) < 0.05
    assert np.isnan(model.optimizer.noise_std_[1])
    with pytest.raises(ValueError, match="'v'.* no scale.*fixed="):
        fit(y, t, DUFFING.library(), route=route, **POSITION_ONLY)


def test_spikes(route):
    t, _, y = noisy(LORENZ, 0.5)
    rng = np.random.default_rng(1)
    y += 30 * rng.standard_normal(y.shape) * (rng.random(y.shape) < 0.02)
    model = fit(y, t, route=route, loss="huber")
    assert_recovers(model, LORENZ.coef(), 0.3)
    np.testing.assert_allclose(model.optimizer.noise_std_, 0.5, rtol=0.1)
    with pytest.warns(DoubtfulFitWarning, match='loss="huber"'):
        fit(y, t, route=route)


@pytest.mark.parametrize("outliers", [0.0, 0.02])
def test_hubers_loss_on_data_more_precise_than_the_first_grid(outliers):
    t, x, y = noisy(VAN_DER_POL, 1e-4, samples=400, step=0.05)
    y += 0.01 * (np.random.default_rng(1).random(y.shape) < outliers)
    model = fit(y, t, VAN_DER_POL.library(), loss="huber")
    assert_recovers(model, VAN_DER_POL.coef(), 1e-4)
    assert model.result_.model_error == 0 and rms(model.denoised_ - x) < 3e-5


def test_a_burst_of_outliers():
    t, x, y = noisy(VAN_DER_POL, 0.05)
    y[500:520, 0] += 5
    model = fit(y, t, VAN_DER_POL.library(), loss="huber")
    assert_recovers(model, VAN_DER_POL.coef(), 0.05)
    assert rms(model.denoised_ - x) < 0.02


def test_an_input_that_steps_at_every_sample():
    t, u = np.arange(500) * 0.05, np.random.default_rng(0).standard_normal(500)
    x = lsim(([[0, 1], [-1, -0.3]], [[0], [2]], np.eye(2), [[0], [0]]), u, t, [1, 0], interp=False)[
        1
    ]
    model = fit(add_noise(x, 0.01, 0), t, u=u, names=["x", "v", "u"])
    assert_recovers(model, coef_of(model, FORCED), 0.02)
    assert model.result_.oversample == 1


def test_an_unmeasured_state_that_can_absorb_terms_warns():
    t, _, y = noisy(VAN_DER_POL, 0.02)
    with pytest.warns(DoubtfulFitWarning, match="not pinned down"):
        fit(y * [1, np.nan], t, VAN_DER_POL.library(), names=["x", "v"], fixed={"x": {"v": 1.0}})


def test_dependent_columns(route):
    reaction = System(
        "A + B",
        {"a": {"a b": -0.8}, "b": {"a b": -0.8}, "c": {"a b": 0.8}},
        (1, 0.6, 0),
        0.025,
        400,
    )
    t, x, y = noisy(reaction, 0.005)
    with expect_warnings(DEPENDENT):  # With every term kept, nothing decides among them.
        fit(y, t, route=route, alpha=0, max_iter=2000)
    model = fit(y, t, route=route)
    assert model.complexity == 3
    # The conserved quantities make other terms possible, though less so.
    assert np.all(model.optimizer.inclusion_probability_ < 0.99)
    np.testing.assert_allclose(model.simulate(x[0], t), x, atol=0.02)


def test_the_library_lacks_a_true_term(route):
    t, _, y = noisy(VAN_DER_POL, 0.01)
    with pytest.warns(DoubtfulFitWarning, match="library does not explain the data.*higher degree"):
        model = fit(y, t, route=route)
    assert model.optimizer.result_.doubts


@pytest.mark.parametrize("sigma", [0.1, 0.0])
def test_no_term_at_all(sigma, route):
    model = fit(add_noise(np.full((500, 2), 3.0), sigma, 0), 0.01, route=route)
    assert model.complexity == 0
    np.testing.assert_allclose(model.optimizer.denoised_, 3.0, atol=0.02)


def test_knowledge_by_name_equals_knowledge_by_array():
    t, _, y = noisy(DUFFING, 0.1)
    support, fixed = np.ones((2, 10), dtype=bool), np.full((2, 10), np.nan)
    support[0], fixed[1, 1] = np.arange(10) == 2, -1.0
    by_name = fit(y, t, DUFFING.library(), fixed={"v": {"x": -1.0}}, **POSITION_ONLY)
    by_array = fit(y, t, DUFFING.library(), support=support, fixed=fixed)
    np.testing.assert_array_equal(by_name.coefficients(), by_array.coefficients())
    assert (by_name.coefficients()[1, 1], by_name.coef_std_[1, 1]) == (-1.0, 0.0)


@pytest.mark.parametrize("settings", [{}, {"alpha": 0.5, "noise": 1.0}], ids=["auto", "irls"])
def test_constraints_hold_while_terms_are_chosen(settings, route):
    t, _, y = noisy(LORENZ, 0.2, samples=1000)
    matrix, target = np.zeros((4, 30)), [0, 0, 0, 27]
    # Two true ties, one between terms that are absent, and a sum.
    matrix[[0, 0, 1, 1, 2, 2, 3, 3], [1, 2, 16, 25, 4, 14, 11, 12]] = 1
    model = fit(y, t, route=route, constraints=LinearConstraint(matrix, target, target), **settings)
    assert_recovers(model, LORENZ.coef(), 0.05)
    for coef in model.optimizer.history_:
        np.testing.assert_allclose(matrix @ coef.ravel(), target, atol=1e-12)


def test_everything_at_once(route):
    """One record has all of these at once.

    Gaps, spikes, stepped and smooth inputs, several runs, uneven times, a hidden state and known
    terms.
    """
    rng, t, y, u, x = np.random.default_rng(0), [], [], [], []
    for i, force in enumerate([lambda t: np.sin(1.7 * t), lambda t: 1.0 * (t >= 6)]):
        t.append(np.flatnonzero(rng.random(800) > 0.1) * 0.02)
        x.append(forced(force, t[-1]))
        y.append(add_noise(x[-1], 0.02, i) + 2 * (rng.random(x[-1].shape) < 0.01))
        y[-1][:, 1], y[-1][100:160], y[-1][::7] = np.nan, np.nan, np.nan
        u.append(force(t[-1]))
    knowledge = {"support": {"x": ["v"]}, "fixed": {"x": {"v": 1.0}}, "loss": "huber"}
    model = fit(y, t, u=u, names=["x", "v", "u"], route=route, **knowledge)
    assert_recovers(model, coef_of(model, FORCED), 0.02)
    assert rms(np.vstack(model.optimizer.denoised_) - np.vstack(x)) < 0.01


@pytest.mark.parametrize(
    ("system", "state", "step"), [(VAN_DER_POL, 0, 0.05), (VAN_DER_POL, 1, 0.05), (LORENZ, 2, 0.01)]
)
@pytest.mark.parametrize("seed", [0, 3])
def test_one_state_from_a_slow_sensor(system, state, step, seed):
    t, x = system.trajectory(400, step)
    sigma = 0.03 * x.std(axis=0)
    y = add_noise(x, sigma, seed)
    y[np.arange(400) % 20 > 0, state] = np.nan
    model = fit(y, t, system.library())
    assert_recovers(model, system.coef(), 0.05 * np.linalg.norm(system.coef()))
    assert rms((model.denoised_ - x) / sigma) < 0.5
