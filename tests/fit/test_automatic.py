"""What the default settings choose."""

import numpy as np
import pysindy as ps
import pytest
from scipy.optimize import LinearConstraint

from benchmarks.efficiency import sensitivities
from benchmarks.textbook import TEXTBOOK
from pysindy_sidds import DoubtfulFitWarning, cramer_rao_bound
from pysindy_sidds.systems import DUFFING, LORENZ, VAN_DER_POL, System, add_noise

from ..support import (
    assert_recovers,
    coef_of,
    expect_warnings,
    fit,
    integrate,
    linear_library,
    measured,
    noisy,
    rms,
)


@pytest.mark.parametrize(("system", "sigma"), [(DUFFING, 0.1), (VAN_DER_POL, 0.5), (LORENZ, 0.5)])
def test_exact_terms_and_a_denoised_state(system, sigma, route):
    t, x, y = noisy(system, sigma)
    model = fit(y, t, system.library(), route=route)
    assert_recovers(model, system.coef(), 0.3)
    assert rms(model.optimizer.denoised_ - x) < 0.1 * sigma
    assert (model.optimizer.result_.model_error, model.optimizer.result_.oversample) == (0, 1)


@pytest.mark.parametrize("system", TEXTBOOK, ids=lambda system: system.name)
def test_textbook_systems_at_one_percent_noise(system):
    t, x = system.trajectory()
    true = system.coef()
    # Some have a conserved quantity, but any model that uses it is longer, and so improbable.
    with expect_warnings():
        model = fit(add_noise(x, 0.01 * x.std(axis=0), 0), t, system.library())
    assert_recovers(model, true, 0.05 * np.linalg.norm(true))


@pytest.mark.parametrize("system", [DUFFING, VAN_DER_POL, LORENZ], ids=lambda system: system.name)
def test_noise_free_data(system):
    t, x = system.trajectory()
    assert_recovers(fit(x, t, system.library()), system.coef(), 1e-4)


def test_noise_levels_that_differ_fortyfold():
    t, _, y = noisy(LORENZ, [0.05, 0.5, 2.0])
    np.testing.assert_allclose(fit(y, t).noise_std_, [0.05, 0.5, 2.0], rtol=0.1)


def test_slow_sampling_is_noticed_and_not_taken_for_model_error():
    t, _, y = noisy(VAN_DER_POL, 0.01, samples=300, step=0.4)
    model = fit(y, t, VAN_DER_POL.library())
    assert_recovers(model, VAN_DER_POL.coef(), 0.02)
    assert model.result_.oversample >= 4 and model.result_.model_error == 0


def test_pendulum_with_a_custom_library():
    t = np.arange(1000) * 0.01
    x = integrate(lambda _, x: [x[1], -9 * np.sin(x[0]) - 0.3 * x[1]], [2.8, 0], t)
    library = ps.CustomLibrary(
        [lambda a: a, lambda a: np.sin(a)], [lambda a: a, lambda a: f"sin({a})"]
    )
    model = fit(add_noise(x, 0.1, 0), t, library, names=["q", "w"])
    assert_recovers(model, coef_of(model, [{"w": 1}, {"sin(q)": -9, "w": -0.3}]), 0.1)


def test_three_short_runs_of_different_lengths_and_steps():
    runs = [
        noisy(VAN_DER_POL, 0.05, 0, samples=150, step=0.02, start=(0, 1)),
        noisy(VAN_DER_POL, 0.05, 1, samples=200, step=0.01, start=(-2.5, 2)),
        noisy(VAN_DER_POL, 0.05, 2, samples=80, step=0.04, start=(1, -3)),
    ]
    t, x, y = map(list, zip(*runs, strict=True))
    model = fit(y, t, VAN_DER_POL.library())
    assert_recovers(model, VAN_DER_POL.coef(), 0.1)
    assert all(rms(z - truth) < 0.02 for z, truth in zip(model.denoised_, x, strict=True))


def test_a_library_with_a_restricted_domain():
    """Gompertz growth starts near zero, so trial steps leave the logarithm's domain."""
    t = np.linspace(0, 10, 200)
    y = np.abs(add_noise(5 * np.exp(-6 * np.exp(-0.7 * t)), 0.05, 0))
    library = ps.CustomLibrary([lambda a: a, lambda a: a * np.log(a), lambda a: a**2])
    assert_recovers(fit(y, t, library), np.array([[0.7 * np.log(5), -0.7, 0]]), 0.03)


def test_recorded_choices_reproduce_the_fit():
    t, _, y = noisy(VAN_DER_POL, 0.05, samples=300, step=0.2)
    first = fit(y, t, VAN_DER_POL.library())
    result = first.result_
    assert set(result.automatic) == {"alpha", "noise", "model_error", "oversample", "kkt_solver"}
    given = {
        name: getattr(result, name)
        for name in ("model_error", "oversample", "stencil", "kkt_solver")
    }
    again = fit(
        y,
        t,
        VAN_DER_POL.library(),
        alpha=0,
        support=first.optimizer.ind_,
        noise=result.noise_std,
        **given,
    )
    assert again.result_.automatic == ()
    np.testing.assert_allclose(again.coefficients(), first.coefficients(), atol=1e-4)


def test_an_inexact_model_is_noticed_and_widens_the_errors():
    t = np.arange(3000) * 0.01

    def fitted(force):
        x = integrate(
            lambda t, x: [x[1], -4 * x[0] + force * (np.sin(1.3 * t) + np.sin(2.9 * t))], [1, 0], t
        )
        return fit(add_noise(x, 0.002, 0), t, linear_library())

    exact, inexact = fitted(0.0), fitted(0.03)
    assert_recovers(inexact, np.array([[0, 1], [-4, 0]]), 0.02)
    assert exact.result_.model_error == 0 < inexact.result_.model_error
    assert inexact.coef_std_[1, 0] > 5 * exact.coef_std_[1, 0]
    assert abs(inexact.coefficients()[1, 0] + 4) < 3 * inexact.coef_std_[1, 0]


def test_a_close_choice_of_terms_warns():
    """The damping is as large as makes its term just worth its price, a χ² of about 11."""
    weak = System(
        "weak damping", {"x": {"v": 1}, "v": {"x": -1, "v": -1e-6}}, (1, 0), 0.05, 400, degree=1
    )
    t, x = weak.trajectory()
    variance = cramer_rao_bound(
        weak.coef(), weak.library(), x, t, noise=0.1, support=weak.coef() != 0
    )[5, 5]
    weak.equations["v"]["v"] = -np.sqrt(11 * variance)
    slopes, noise = sensitivities(weak, t, x[0], np.ones((2, 3))), add_noise(0 * x, 0.1, 0).ravel()
    noise -= slopes @ np.linalg.lstsq(slopes, noise)[0]  # No term can fit what is left.
    with pytest.warns(DoubtfulFitWarning, match="choice of terms is close.*'v' in"):
        fit(
            weak.solve(t) + noise.reshape(x.shape),
            t,
            weak.library(),
            names=weak.names,
            fixed={"x": {"x": 0}},
        )


def test_understated_noise_warns():
    t, _, y = noisy(DUFFING, 0.1)
    with pytest.warns(DoubtfulFitWarning, match="times the noise that was given"):
        model = fit(y, t, DUFFING.library(), noise=0.01)
    np.testing.assert_allclose(model.coef_std_, fit(y, t, DUFFING.library()).coef_std_, rtol=0.1)


@pytest.mark.parametrize("settings", [{}, {"oversample": 4}])
def test_lynx_and_hare(settings, route):
    t, y = measured("lynx_hare.csv")
    model = fit(y, t, names=["H", "L"], route=route, **settings)
    published = coef_of(model, [{"H": 0.55, "H L": -0.028}, {"L": -0.80, "H L": 0.024}])
    np.testing.assert_allclose(model.coefficients(), published, rtol=0.25)


def test_pinene_network_with_a_conservation_law(route):
    t, y = measured("cops_pinene.csv")
    network = {"a": ["a"], "b": ["a"], "c": ["a", "c", "e"], "d": ["c"], "e": ["c", "e"]}
    settings = {
        "alpha": 0,
        "noise": 1.0,
        "model_error": 0,
        "constraints": LinearConstraint(np.tile(np.eye(5), 5), 0, 0),
    }
    coef = fit(
        y, t, linear_library(), names=list("abcde"), route=route, support=network, **settings
    ).coefficients()
    rates = coef[[1, 2, 3, 4, 2], [0, 0, 2, 2, 4]]
    np.testing.assert_allclose(1e5 * rates, [5.932, 2.904, 1.481, 27.11, 3.973], rtol=0.03)
    np.testing.assert_allclose(coef.sum(axis=0), 0, atol=1e-18)
