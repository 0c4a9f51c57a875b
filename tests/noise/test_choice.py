"""The kind of noise is found from the data, and used."""

import pickle
from dataclasses import replace

import numpy as np
import pysindy as ps
import pytest
from scipy import sparse

from benchmarks.baselines import simulated
from benchmarks.noise_kinds import counts, filtered, proportional
from benchmarks.textbook import TEXTBOOK
from pysindy_sidds import DoubtfulFitWarning, plot_denoised
from pysindy_sidds.systems import LORENZ, LOTKA_VOLTERRA, VAN_DER_POL, add_noise

from ..support import (
    OUTLIERS,
    UNEXPLAINED,
    assert_recovers,
    coef_of,
    expect_warnings,
    fit,
    measured,
    noisy,
    rms,
)

LONG_VAN_DER_POL = replace(VAN_DER_POL, samples=2000)
NOISES = {
    "white": lambda x, rng: filtered("white", x, 0.05, rng),
    "correlated": lambda x, rng: filtered("sensor's lag", x, 0.05, rng),
    "proportional": lambda x, rng: proportional(x, 0.05, rng),
    "counts": lambda x, rng: counts(x, 0.05, rng),
}
# Populations that swing over a factor of fifty.
PREY = replace(LOTKA_VOLTERRA, start=(12, 0.5))


def standard_scores(model, true):
    return np.abs(model.coefficients() - true)[true != 0] / model.coef_std_[true != 0]


def prey(kind, t=None):
    t = PREY.trajectory()[0] if t is None else t
    times, rows = np.unique(t, return_inverse=True)
    x = PREY.solve(times)[rows]
    return t, x, NOISES[kind](x, np.random.default_rng(0))


@pytest.mark.parametrize("name", ["sensor's lag", "moving average", "Butterworth"])
@pytest.mark.parametrize("system", [LORENZ, LONG_VAN_DER_POL], ids=lambda system: system.name)
def test_filtered_noise_is_removed(system, name):
    t, x = system.trajectory()
    y = filtered(name, x, 0.1, np.random.default_rng(0))
    model = fit(y, t, system.library())
    assert (model.result_.noise_model, model.result_.model_error) == ("correlated", 0)
    assert_recovers(model, system.coef(), 1.0)
    assert rms((model.denoised_ - x) / x.std(axis=0)) < 0.2 * 0.1
    np.testing.assert_allclose(model.noise_std_, 0.1 * x.std(axis=0), rtol=0.15)
    assert standard_scores(model, system.coef()).max() < 3.5


def test_intervals_hold_under_noise_that_grows_with_the_value():
    (t, x), scores = LONG_VAN_DER_POL.trajectory(), []
    for seed in range(40):
        model = fit(proportional(x, 0.1, np.random.default_rng(seed)), t, VAN_DER_POL.library())
        assert model.result_.noise_parameters["relative"] == pytest.approx((0.1, 0.1), rel=0.1)
        scores.append(standard_scores(model, VAN_DER_POL.coef()))
    assert 0.9 <= np.mean(np.array(scores) < 1.96) <= 0.99


@pytest.mark.parametrize(
    "situation", ["plain", "gaps", "runs", "uneven", "replicates", "huber", "named"]
)
@pytest.mark.parametrize("kind", NOISES)
def test_each_kind_in_each_situation(kind, situation):
    rng, settings = np.random.default_rng(1), {}
    times = {
        "uneven": np.sort(rng.uniform(0, 25, 500)),
        "replicates": np.repeat(np.arange(250) * 0.1, 2),
    }
    t, x, y = prey(kind, times.get(situation))
    noise = rms(y - x)
    if situation == "gaps":
        y[rng.random(y.shape) < 0.15], y[200:230] = np.nan, np.nan
    elif situation == "runs":
        t, y = np.split(t, [120, 300]), np.split(y, [120, 300])
    elif situation == "huber":
        y, settings = y + 10 * (rng.random(y.shape) < 0.02), {"loss": "huber"}
    elif situation == "named":
        settings = {"noise_model": kind}
    model = fit(y, t, **settings)
    assert model.result_.noise_model == kind
    assert ("noise_model" in model.result_.automatic) == (kind != "white" and situation != "named")
    assert_recovers(model, PREY.coef(), 0.1)
    assert standard_scores(model, PREY.coef()).max() < 3.5
    assert rms(np.vstack(model.denoised_) - x) < (0.6 if kind == "correlated" else 0.25) * noise


@pytest.mark.parametrize("kind", ["correlated", "proportional", "counts"])
def test_the_choice_does_not_depend_on_units(kind):
    t, _, y = prey(kind)
    plain, scaled = fit(y, t), fit(y * [1e-6, 1e4], 60 * t)
    assert scaled.result_.noise_model == plain.result_.noise_model == kind
    np.testing.assert_allclose(scaled.denoised_ / [1e-6, 1e4], plain.denoised_, rtol=1e-3)


@pytest.mark.parametrize("kind", ["correlated", "proportional"])
def test_the_kind_is_used_after_the_fit(kind):
    t, x, y = prey(kind)
    model = pickle.loads(pickle.dumps(fit(y, t, names=["H", "L"])))
    assert f"noise_model  {kind}; " in model.summary()
    doubt = {"correlated": UNEXPLAINED, "proportional": OUTLIERS}[kind]
    with expect_warnings(doubt, doubt):  # One is from the fit, and one from denoise.
        as_white = fit(y, t, noise_model="white").denoise(y, t)
    assert rms(np.log(model.denoise(y, t) / x)) < rms(np.log(np.abs(as_white / x)))
    band = plot_denoised(model, y, t)[0, 1].collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(
        0.1 * (x[:, 0].max() if kind == "proportional" else x[:, 0].std()), rel=0.2
    )


def test_the_recorded_noise_reproduces_the_fit():
    t, _, y = prey("proportional")
    first = fit(y, t)
    again = fit(y, t, noise=first.noise_std_, noise_model=first.result_.noise_model)
    np.testing.assert_allclose(again.coefficients(), first.coefficients(), rtol=1e-3)
    np.testing.assert_allclose(again.coef_std_, first.coef_std_, rtol=0.05)


@pytest.mark.parametrize("settings", [{"noise": 0.2}, {"weights": np.ones(500)}])
def test_given_noise_or_weights_are_taken_at_their_word(settings):
    t, _, y = prey("proportional")
    with pytest.warns(
        DoubtfulFitWarning, match="give noise_model (or weights )?if the noise level varies"
    ):
        assert fit(y, t, support=PREY.coef() != 0, **settings).result_.noise_model == "white"


@pytest.mark.parametrize("decades", [4, 12])
def test_growth_over_many_decades(decades):
    t = np.linspace(0, decades * np.log(10), 200)
    model = fit(proportional(np.exp(t)[:, None], 0.05, np.random.default_rng(0)), t)
    assert_recovers(model, np.array([[0, 1, 0]]), 0.005)
    np.testing.assert_allclose(model.denoised_[:, 0], np.exp(t), rtol=0.02)


def test_small_counts_with_many_zeros():
    t, x = PREY.trajectory()
    model = fit(np.random.default_rng(0).poisson(x), t)
    # No value counts as under half a count, so a state that is often lower has that much less
    # dispersion.
    expected = np.mean(x / np.maximum(x, 0.5), axis=0)
    assert model.result_.noise_parameters["dispersion"] == pytest.approx(expected, rel=0.15)
    assert_recovers(model, PREY.coef(), 0.3)
    assert standard_scores(model, PREY.coef()).max() < 3


@pytest.mark.parametrize("loss", ["squared", "huber"])
@pytest.mark.parametrize("seed", range(3))
def test_noise_whose_level_changes_a_hundredfold(loss, seed):
    t, rng = np.linspace(0, 12, 100), np.random.default_rng(seed)
    growth = fit(proportional(np.exp(t)[:, None], 0.05, rng), t, loss=loss)
    assert growth.result_.noise_model == "proportional"
    assert_recovers(growth, np.array([[0, 1, 0]]), 0.005)
    decay = fit(rng.poisson(200 * np.exp(-t)), t, loss=loss, noise_model="counts")
    assert_recovers(decay, np.array([[0, -1, 0]]), 0.1)


def test_counts_are_not_forced_on_new_data_that_is_signed():
    t, rng = np.linspace(0, 6, 200), np.random.default_rng(0)
    model = fit(rng.poisson(2000 * np.exp(-t)), t)
    assert model.result_.noise_model == "counts"
    assert rms(model.denoise(rng.standard_normal(200), t)) < 0.2


def test_white_noise_that_was_rounded_is_not_proportional():
    t = np.linspace(0, 12, 300)
    assert fit(np.rint(add_noise(300 * np.exp(-t), 0.3, 0)), t).result_.noise_model == "white"


@pytest.mark.parametrize("name", ["Pitchfork", "Lotka-Volterra", "Dimerization", "Halvorsen"])
def test_a_missing_term_is_not_taken_for_correlated_noise(name):
    system = next(system for system in TEXTBOOK if system.name == name)
    t, x = system.trajectory()
    with pytest.warns(DoubtfulFitWarning, match="library does not explain"):
        model = fit(
            add_noise(x, 0.01 * x.std(axis=0), 1),
            t,
            ps.PolynomialLibrary(2 if name == "Pitchfork" else 1),
        )
    assert model.result_.noise_model != "correlated"


def test_an_integrators_error_is_not_taken_for_noise():
    system = next(system for system in TEXTBOOK if system.name == "Duffing")
    t = system.trajectory()[0]
    model = fit(simulated(system, t), t, system.library())
    assert model.result_.noise_model == "white"
    assert_recovers(model, system.coef(), 0.05)


YEAST = [{"prey": 0.348, "prey pred": -0.0272}, {"pred": -0.624, "prey pred": 0.0805}]
YEAST_ERRORS = [{"prey": 0.043, "prey pred": 0.0050}, {"pred": 0.076, "prey pred": 0.0146}]


def test_gauses_yeast_with_known_terms_agrees_with_shooting_on_the_logarithms():
    t, y = measured("gause_yeast.csv")
    support = {name: list(terms) for name, terms in zip(("prey", "pred"), YEAST, strict=True)}
    model = fit(
        y,
        t,
        names=list(support),
        noise_model="proportional",
        support=support,
        alpha=0,
        model_error=0,
    )
    assert np.all(
        np.abs(model.coefficients() - coef_of(model, YEAST)) <= coef_of(model, YEAST_ERRORS)
    )


def test_gauses_yeast_has_the_four_terms():
    """The prey's equation is found inexact, so the estimate and its errors are not shooting's."""
    t, y = measured("gause_yeast.csv")
    with pytest.warns(DoubtfulFitWarning, match="library does not explain"):
        model = fit(y, t, names=["prey", "pred"], noise_model="proportional")
    shooting = coef_of(model, YEAST)
    np.testing.assert_array_equal(model.coefficients() != 0, shooting != 0)
    assert np.all(
        np.abs(model.coefficients() - shooting)
        <= np.hypot(coef_of(model, YEAST_ERRORS), model.coef_std_)
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise_model": "pink"}, "noise_model must be one of .*'correlated'"),
        ({"noise_model": "counts"}, "'x0' is well below zero.*'proportional'"),
        (
            {"noise_model": "correlated", "noise": [[1, 0.5], [0.5, 1]]},
            "cannot also be given by a matrix",
        ),
        (
            {
                "noise_model": "proportional",
                "weights": sparse.diags([-0.3, 1, -0.3], [-1, 0, 1], (100, 100)),
            },
            "cannot also be given by a matrix",
        ),
    ],
)
def test_what_cannot_work_says_why(settings, message):
    t, _, y = noisy(VAN_DER_POL, 0.1, samples=100, step=0.1)
    with pytest.raises(ValueError, match=message):
        fit(y, t, **settings)
