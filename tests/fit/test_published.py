"""The algorithm as published, and its statistical efficiency."""

import numpy as np
import pysindy as ps
import pytest
from scipy import sparse
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoLars

from benchmarks.efficiency import errors_beside_efficient
from pysindy_sidds import DoubtfulFitWarning, SIDDSOptimizer
from pysindy_sidds.systems import DUFFING, LORENZ, OSCILLATOR, VAN_DER_POL, add_noise, monte_carlo

from ..support import (
    OUTLIERS,
    PUBLISHED,
    assert_recovers,
    expect_warnings,
    fit,
    linear_library,
    noisy,
    rms,
)


def test_minres_finds_lorenz_and_agrees_with_the_direct_back_end():
    t, _, y = noisy(LORENZ, 0.1)
    minres, direct = (fit(y, t, kkt_solver=solver, **PUBLISHED) for solver in ("minres", "direct"))
    assert_recovers(minres, LORENZ.coef(), 0.05)
    np.testing.assert_allclose(minres.coefficients(), direct.coefficients(), atol=1e-3)
    assert (minres.result_.kkt_solver, minres.result_.automatic) == ("minres", ())
    stages = [row.epsilon for row in direct.result_.iterations if row.stage == "irls"]
    np.testing.assert_allclose(sorted(set(stages)), 10.0 ** np.arange(-8, 1))


@pytest.mark.parametrize("unit", [1e-9, 1e9, (1e-9, 1e3)])
@pytest.mark.parametrize("alpha", ["auto", 0])
def test_minres_does_not_depend_on_units(unit, alpha):
    t, _, y = noisy(VAN_DER_POL, 0.1)
    plain, scaled = (
        fit(y * k, t, VAN_DER_POL.library(), kkt_solver="minres", alpha=alpha) for k in (1, unit)
    )
    assert scaled.result_.n_iter == plain.result_.n_iter < 30
    np.testing.assert_allclose(scaled.denoised_ / unit, plain.denoised_, atol=1e-6)


@pytest.mark.parametrize("system", [DUFFING, VAN_DER_POL, LORENZ], ids=lambda system: system.name)
@pytest.mark.parametrize("dense", [True, False], ids=["dense", "sparse"])
def test_error_is_that_of_the_efficient_estimator(system, dense):
    ours, efficient = errors_beside_efficient(system, dense, draws=4)
    assert ours == pytest.approx(efficient, rel=0.05)


def test_harmonic_oscillator_at_unit_noise():
    t, _, y = noisy(OSCILLATOR, 1.0)
    model = fit(y, t, linear_library(), alpha=0, stencil=3)
    np.testing.assert_allclose(model.coefficients(), [[0, 1], [-1, 0]], atol=0.06)


def test_oversampling_cures_slow_sampling():
    t, _, y = noisy(VAN_DER_POL, 0.001, step=0.3)
    assert_recovers(fit(y, t, VAN_DER_POL.library(), oversample=8), VAN_DER_POL.coef(), 0.01)
    with pytest.warns(DoubtfulFitWarning, match="too coarse"):
        fit(y, t, VAN_DER_POL.library(), oversample=1, alpha=0, support=VAN_DER_POL.coef() != 0)


def test_irls_for_p_one_reaches_the_lasso():
    t, _, y = noisy(DUFFING, 0.01)
    dense, model = (
        fit(y, t, DUFFING.library(), noise=0.01, p=1, alpha=alpha) for alpha in (0, 3000)
    )
    root = np.linalg.cholesky(np.linalg.inv(dense.coef_cov_)).T
    lasso = (
        LassoLars(3000 / len(root), fit_intercept=False)
        .fit(root, root @ dense.coefficients().ravel())
        .coef_
    )
    steps = zip(model.optimizer.history_, model.result_.iterations, strict=True)
    np.testing.assert_allclose(
        [coef for coef, row in steps if row.stage == "irls"][-1].ravel(), lasso, atol=0.01
    )
    np.testing.assert_array_equal(model.optimizer.ind_.ravel(), np.abs(lasso) > 1e-12)


def test_a_threshold_drops_small_terms():
    t, _, y = noisy(DUFFING, 0.01)
    assert_recovers(fit(y, t, DUFFING.library(), alpha=0, threshold=0.05), DUFFING.coef(), 0.03)


def test_ridge_penalty_drops_nothing():
    t, _, y = noisy(DUFFING, 0.01)
    assert fit(y, t, DUFFING.library(), p=2, alpha=0.01).complexity == 20


def error_with(measurements, t, **settings):
    true = DUFFING.coef()
    fits = [
        fit(y, t, DUFFING.library(), alpha=0, support=true != 0, model_error=0, **settings)
        for y in measurements
    ]
    return rms([model.coefficients() - true for model in fits]), rms(
        [model.coef_std_ for model in fits]
    )


def test_the_true_covariance_lowers_the_error():
    (t, x), covariance = DUFFING.trajectory(), 0.01 * np.array([[1, 0.99], [0.99, 1]])
    draws = monte_carlo(lambda y: y, x, covariance, 10)
    assert error_with(draws, t, noise=covariance)[0] < 0.6 * error_with(draws, t, noise=0.1)[0]


@pytest.mark.parametrize("shape", [(1000,), (1000, 2)])
def test_weights_discount_bad_samples(shape):
    t, x = DUFFING.trajectory()
    sigma = np.where(np.random.default_rng(0).random(shape) < 0.5, 0.3, 0.01)
    draws = [x + add_noise(0 * x, 1.0, seed) * sigma.reshape(1000, -1) for seed in range(4)]
    weighted, _ = error_with(draws, t, weights=sigma**-2.0)
    with expect_warnings(*[OUTLIERS] * len(draws)):
        unweighted, _ = error_with(draws, t)
    assert weighted < 0.2 * unweighted


@pytest.mark.parametrize("per_sample", [1, 2])
def test_banded_weights_give_honest_errors_for_correlated_noise(per_sample):
    (t, x), rho = DUFFING.trajectory(), 0.8
    draws = [
        x + lfilter([1], [1, -rho], add_noise(0 * x, 0.03, seed), axis=0) for seed in range(16)
    ]
    whitener = sparse.kron(
        sparse.eye_array(1000) - rho * sparse.eye_array(1000, k=-1), sparse.eye_array(per_sample)
    )
    error, reported = error_with(draws, t, weights=whitener.T @ whitener)
    assert error == pytest.approx(reported, rel=0.4)


def test_stencil_comes_from_the_differentiation_object():
    t, _, y = noisy(LORENZ, 0.1)
    model = ps.SINDy(SIDDSOptimizer(), differentiation_method=ps.FiniteDifference(order=6)).fit(
        y, t
    )
    assert model.optimizer.result_.stencil == 7
    assert_recovers(model, LORENZ.coef(), 0.05)


def test_an_unfinished_fit_warns_and_says_why():
    t, _, y = noisy(DUFFING, 0.1)
    with pytest.warns(ConvergenceWarning, match="iteration limit"):
        result = fit(y, t, DUFFING.library(), max_iter=2).result_
    assert (result.converged, result.n_iter) == (False, 2)
    assert "iteration limit" in result.message


def test_verbose_shows_each_iteration(capsys):
    t, _, y = noisy(DUFFING, 0.1)
    model = fit(y, t, DUFFING.library(), verbose=True)
    assert (
        capsys.readouterr().out.count("iteration")
        >= model.result_.n_iter
        == len(model.optimizer.history_)
    )


@pytest.mark.parametrize("alpha", ["auto", 0])
def test_an_initial_guess_leads_to_the_same_fit(alpha):
    t, _, y = noisy(DUFFING, 0.1)
    plain, guided = (
        fit(y, t, DUFFING.library(), alpha=alpha, initial_guess=g) for g in (None, DUFFING.coef())
    )
    np.testing.assert_allclose(guided.coefficients(), plain.coefficients(), atol=2e-3)


@pytest.mark.parametrize("unit", [(1e-6, 1e-6), (1e-6, 1e5)])
@pytest.mark.parametrize("settings", [{}, {"noise": 1.0}])
def test_inverse_variances_serve_as_weights_in_any_unit(unit, settings):
    t, x = VAN_DER_POL.trajectory(400, 0.05)
    sigma = 0.04 * np.random.default_rng(0).uniform(0.5, 2, x.shape)
    y = x + sigma * np.random.default_rng(1).standard_normal(x.shape)
    plain, scaled = (
        fit(y * k, t, VAN_DER_POL.library(), weights=(sigma * k) ** -2.0, **settings)
        for k in (1, unit)
    )
    np.testing.assert_allclose(scaled.denoised_ / unit, plain.denoised_, atol=1e-4)
    np.testing.assert_allclose(scaled.noise_std_, 1, rtol=0.1)
    assert scaled.result_.model_error == 0 and scaled.complexity == 4


def test_model_error_counts_in_the_noise_of_a_sample_of_weight_one():
    t, _, y = noisy(VAN_DER_POL, 0.05, samples=400, step=0.05)
    plain = fit(y, t, VAN_DER_POL.library(), noise=0.05, model_error=2.0)
    weighted = fit(
        y, t, VAN_DER_POL.library(), noise=0.5, model_error=0.2, weights=np.full(400, 100.0)
    )
    np.testing.assert_allclose(weighted.denoised_, plain.denoised_, atol=1e-6)
    assert weighted.result_.iterations[-1].model_error == pytest.approx(0.2)
