"""A fit without a warning solves its own equations.

That holds on simulated data, short records and stiff systems too.
"""

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from sklearn.metrics import r2_score

from benchmarks.baselines import simulated
from benchmarks.short import NOISE_SHARE, sample_times, shooting
from benchmarks.stiff import ROBERTSON, SIR, STIFF, accurate
from benchmarks.textbook import REGULAR
from pysindy_sidds import DoubtfulFitWarning
from pysindy_sidds.systems import LORENZ, LOTKA_VOLTERRA, VAN_DER_POL, add_noise

from ..support import (
    COARSE_GRID,
    DOUBTFUL_TERMS,
    UNEXPLAINED,
    UNRESOLVED_RATE,
    assert_recovers,
    coef_of,
    expect_warnings,
    fit,
    integrate,
    measured,
    measured_path,
    noisy,
    rms,
)

PREDATION = {"x0": ["x0", "x0 x1"], "x1": ["x1", "x0 x1"]}


def own_path(model, t):
    """An accurate integration of the fitted equations, from the first row of `denoised_`."""
    coef, powers = model.coefficients(), model.feature_library.powers_
    start = model.denoised_[0]
    path = solve_ivp(
        lambda _, x: coef @ (x**powers).prod(axis=1),
        t[[0, -1]],
        start,
        "LSODA",
        t,
        rtol=1e-11,
        atol=1e-14,
    )
    return path.y.T


def departure(model, t):
    return np.max(np.abs(own_path(model, t) - model.denoised_) / model.noise_std_)


@pytest.mark.parametrize(("samples", "step", "degree"), [(5000, 0.002, 2), (1000, 0.1, 5)])
def test_lorenz_from_solve_ivp_at_its_default_tolerance(samples, step, degree):
    t = step * np.arange(samples)
    model = fit(simulated(LORENZ, t), t, ps.PolynomialLibrary(degree), names=LORENZ.names)
    assert_recovers(model, coef_of(model, LORENZ.equations.values()), 0.2)


def test_a_simulated_epidemic_with_a_conserved_total():
    t = SIR.step * np.arange(SIR.samples)
    x = simulated(SIR, t)
    with expect_warnings():
        model = fit(x, t)
    assert model.complexity <= 5
    assert rms(own_path(model, t) - x) < 50


def gauses_mixture():
    table = pd.read_csv(measured_path("gause_competition.csv")).query("run == 'Mixture'")
    return table["t"].to_numpy(float), table[["Pc", "Pa"]].to_numpy()


def test_competition_with_known_terms_is_as_good_as_shooting():
    t, y = gauses_mixture()
    support = {"x0": ["x0", "x0^2", "x0 x1"], "x1": ["x1", "x1^2", "x0 x1"]}
    model = fit(y, t, support=support, alpha=0, noise=1.0, model_error=0)
    assert rms(own_path(model, t) - y) < 9.3
    np.testing.assert_allclose(model.coefficients()[[0, 1], [1, 2]], [1.735, 0.810], rtol=0.01)


def test_competition_with_no_settings():
    t, y = gauses_mixture()
    with expect_warnings(DOUBTFUL_TERMS):  # One short run cannot settle the terms.
        model = fit(y, t)
    assert rms(own_path(model, t) - y) < 15


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("gause_yeast.csv", {"noise": 5.0}),
        ("lynx_hare_long.csv", {}),
        ("lynx_hare_long.csv", {"support": PREDATION}),
        ("lynx_hare_long.csv", {"support": PREDATION, "alpha": 0}),
    ],
)
def test_a_state_that_drives_another_is_not_flattened(name, settings):
    t, y = measured(name)
    # With so much noise allowed, the yeast has exact models, of which several fit.
    with expect_warnings(DOUBTFUL_TERMS if "noise" in settings else UNEXPLAINED):
        model = fit(y, t, **settings)
    reads = (model.coefficients() != 0) @ (model.feature_library.powers_ > 0)
    drives = (reads & ~np.eye(2, dtype=bool)).any(axis=0)
    assert np.all((model.denoised_.std(axis=0) >= 0.3 * y.std(axis=0))[drives])
    assert "noise" in settings or np.all(model.noise_std_ > 0.02 * y.std(axis=0))


def robertson(t, seed):
    x = accurate(ROBERTSON, t)
    known = ROBERTSON.coef() != 0
    model = fit(
        add_noise(x, 0.01 * x.std(axis=0), seed), t, ROBERTSON.library(), alpha=0, support=known
    )
    return model, model.coefficients()[known], ROBERTSON.coef()[known]


@pytest.mark.parametrize("seed", range(3))
def test_stiff_reactions_at_log_spaced_times(seed):
    _, rates, true = robertson(np.append(0, np.geomspace(1e-5, 1e4, 150)), seed)
    np.testing.assert_allclose(rates, true, rtol=0.15)


# These draws converge quickly. On some others, such as 0, rounding decides whether the fit stalls.
@pytest.mark.parametrize("seed", [1, 4])
def test_rates_that_the_samples_do_not_resolve(seed):
    """The fast state's rates are far off, but their ratios and the slow states' rates are right."""
    with expect_warnings(f"{UNRESOLVED_RATE}: 'x1'"):
        _, rates, true = robertson(0.2 * np.arange(201), seed)
    equation, _ = np.nonzero(ROBERTSON.coef())
    fast = (rates / true)[equation == 1]
    assert np.all(fast < 0.5)
    np.testing.assert_allclose(fast, fast.mean(), rtol=0.01)
    np.testing.assert_allclose(rates[equation != 1], true[equation != 1], rtol=0.01)


def test_a_hopeless_library_is_given_up_with_a_warning():
    t, x = LORENZ.trajectory(5000, 0.002)
    with pytest.warns(DoubtfulFitWarning, match="library does not explain the data"):
        model = fit(x, t, ps.FourierLibrary(3))
    assert model.result_.oversample == 1 and "max_iter" not in model.result_.message


@pytest.mark.parametrize("offset", [(300, 0), (101_325, 0), (101_325, 101_325)])
def test_a_large_offset(offset):
    t = 0.05 * np.arange(500)
    x = integrate(lambda _, x: [x[1], -x[0] - 0.1 * x[1]], [1, 0], t) + offset
    model = fit(add_noise(x, 0.02, 0), t, names=["x", "v"])
    true = coef_of(
        model, [{"1": -offset[1], "v": 1}, {"1": offset[0] + 0.1 * offset[1], "x": -1, "v": -0.1}]
    )
    np.testing.assert_allclose(model.coefficients(), true, rtol=0.03)
    assert np.all(np.abs(model.coefficients() - true) <= 4 * model.optimizer.coef_std_)
    assert rms(model.optimizer.denoised_ - x) < 0.005
    assert rms(model.simulate(model.optimizer.denoised_[0], t) - x) < 0.005


def test_an_offset_on_a_nonlinear_system_expands_into_the_users_terms():
    t, x, y = noisy(LOTKA_VOLTERRA, 0.02)
    plain, shifted = fit(y, t), fit(y + [500, 0], t)
    np.testing.assert_allclose(shifted.predict(x + [500, 0]), plain.predict(x), atol=0.05)
    assert rms(own_path(shifted, t) - x - [500, 0]) < 0.005


@pytest.mark.parametrize("system", REGULAR[::4], ids=lambda system: system.name)
def test_twenty_samples_with_known_terms_are_fitted_as_well_as_by_shooting(system):
    t = sample_times(system, whole=False)
    x = system.solve(t)
    sigma = NOISE_SHARE * x.std(axis=0)
    y = add_noise(x, sigma, 0)
    model = fit(
        y, t, system.library(), alpha=0, support=system.coef() != 0, noise=sigma, model_error=0
    )
    assert np.sum(((own_path(model, t) - y) / sigma) ** 2) < shooting(system, t, y, sigma) + 0.1
    assert departure(model, t) < 0.5


@pytest.mark.parametrize("oversample", [1, 2, 3])
def test_the_reported_defect_is_the_distance_from_an_accurate_integration(oversample):
    t, _, y = noisy(VAN_DER_POL, 0.02, samples=100, step=0.2)
    is_coarse = oversample == 1
    expected = [COARSE_GRID] if is_coarse else []
    with expect_warnings(*expected):
        settings = {
            "alpha": 0,
            "support": VAN_DER_POL.coef() != 0,
            "model_error": 0,
            "oversample": oversample,
        }
        model = fit(y, t, VAN_DER_POL.library(), **settings)
    assert model.result_.oversample == oversample
    # The check is a linearization, and also looks between the samples.
    assert 0.7 * departure(model, t) < model.result_.defect < 2 * departure(model, t)
    assert (departure(model, t) > 0.5) == is_coarse


def test_a_relaxation_oscillator_is_refined_where_it_jumps_until_it_keeps_its_phase():
    system = STIFF[1]
    t = system.step * np.arange(system.samples)
    x = accurate(system, t)
    model = fit(add_noise(x, 0.01 * x.std(axis=0), 0), t, system.library())
    assert_recovers(model, system.coef(), 0.1)
    assert model.result_.model_error == 0 and departure(model, t) < 0.5


@pytest.mark.parametrize("stretch", [1.1, 1.2])
def test_a_wrong_model_scores_no_better_than_its_best_path(stretch):
    t, _, y = noisy(VAN_DER_POL, 0.04, samples=400, step=0.05)
    model = fit(y, t, VAN_DER_POL.library())
    best = least_squares(
        lambda start: (VAN_DER_POL.solve(stretch * t, start) - y).ravel(), y[0], max_nfev=15
    )
    assert model.trajectory_score(y, stretch * t) == pytest.approx(
        r2_score(y, y + best.fun.reshape(y.shape)), abs=0.05
    )


def test_a_forced_equality_holds_for_a_library_that_is_too_small():
    t, _, y = noisy(VAN_DER_POL, 0.04, samples=400, step=0.05)
    with pytest.warns(DoubtfulFitWarning, match="library does not explain the data"):
        model = fit(y, t, ps.PolynomialLibrary(1), model_error=0)
    assert departure(model, t) < 0.5
    assert np.all(model.denoised_.std(axis=0) > 0.5 * y.std(axis=0))


@pytest.mark.parametrize("system", [LOTKA_VOLTERRA, VAN_DER_POL], ids=lambda system: system.name)
def test_an_oscillation_at_log_spaced_times_has_no_model_error(system):
    t = np.append(0, np.geomspace(1e-4, 20, 200))
    x = system.solve(t)
    model = fit(add_noise(x, 0.03 * x.std(axis=0), 0), t, system.library())
    assert_recovers(model, system.coef(), 0.1)
    assert model.result_.model_error == 0 and departure(model, t) < 0.5
