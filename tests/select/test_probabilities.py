"""The probability of each term, the rivals and the score."""

from itertools import product

import numpy as np
import pysindy as ps
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.random_systems import RandomRecord
from pysindy_sidds import SIDDS, plot_coefficients
from pysindy_sidds._select.subset_search import Quadratic
from pysindy_sidds.systems import DUFFING, LORENZ, OSCILLATOR, System, add_noise

from ..support import DOUBTFUL_TERMS, expect_warnings, fit, noisy

LIGHT = System("light damping", {"x": {"v": 1}, "v": {"x": -4, "v": -0.02}}, (1, 0), 0.05, 200, 1)
ignore_doubts = pytest.mark.filterwarnings("ignore::pysindy_sidds.DoubtfulFitWarning")


@pytest.fixture(scope="module")
def undecided():
    """The data show a damping, but not in which of the two equations."""
    t, _, y = noisy(LIGHT, 0.1, seed=1)
    with expect_warnings(rf"{DOUBTFUL_TERMS}.*keeps 'v' in \(v\)' \(probability 0\.5"):
        return fit(y, t, LIGHT.library(), names=LIGHT.names), t, y


@given(st.integers(0, 1000))
def test_the_determinant_of_each_neighbour_is_that_of_a_dense_block(seed):
    rng = np.random.default_rng(seed)
    hessian = np.corrcoef(rng.standard_normal((6, 12)))
    keep = rng.random(6) < 0.5
    quadratic = Quadratic(hessian, np.zeros(6), 1.0 * keep, 50.0, np.ones(6), 50, 1e-9)
    table = quadratic.predict_logdets(quadratic.fit_subset(keep))
    inside = np.flatnonzero(keep).tolist()
    for (row, dropped), added in product(enumerate([*inside, None]), [*np.flatnonzero(~keep), -1]):
        terms = sorted({*inside, added} - {dropped, -1})
        expected = np.linalg.slogdet(hessian[np.ix_(terms, terms)])[1]
        assert table[row, added] == pytest.approx(expected, abs=1e-8)


def test_clear_terms_are_all_but_certain(route):
    t, _, y = noisy(LORENZ, 1.0, samples=1000)
    optimizer = fit(y, t, route=route).optimizer
    probability, true = optimizer.inclusion_probability_, LORENZ.coef() != 0
    assert probability[true].min() > 0.99 and 0 < probability[~true].max() < 0.1
    chances = [rival.probability for rival in optimizer.result_.rivals]
    assert len(chances) == 5 and chances == sorted(chances, reverse=True) and sum(chances) < 0.3


def test_two_terms_that_fit_alike_share_the_probability(undecided):
    model, t, y = undecided
    in_x, in_v = model.inclusion_probability_[[0, 1], [1, 2]]
    assert 0.3 < in_x < 0.7 and in_x + in_v == pytest.approx(1, abs=0.05)
    terms, probability = model.result_.rivals[0]
    assert terms == {"x": ["x", "v"], "v": ["x"]} and 0.3 < probability <= in_x

    rival = fit(y, t, LIGHT.library(), names=LIGHT.names, alpha=0, support=terms)
    undamped = fit(y, t, LIGHT.library(), alpha=0, support=OSCILLATOR.coef() != 0, model_error=0)
    assert abs(rival.result_.score - model.result_.score) < 2
    assert undamped.result_.score > model.result_.score + 20


def test_the_summary_and_the_plot_show_the_probabilities(undecided):
    model = undecided[0]
    in_x, in_v = (f"{p:.2f}" for p in model.inclusion_probability_[[0, 1], [1, 2]])
    lines = model.summary().splitlines()
    assert lines[0].endswith("probability") and lines[3].endswith(in_v)
    assert lines[5].startswith(f"left out     'x' in (x)' {in_x}")
    assert lines[6].endswith("without 'v' in (v)'; with 'x' in (x)'")
    ax = plot_coefficients(model)
    assert {in_x, in_v, "left out"} <= {text.get_text() for text in ax.texts}
    assert ax.get_yticklabels()[3].get_text() == "(x)':  x"


def test_the_probabilities_do_not_depend_on_units(undecided):
    model, t, y = undecided
    with expect_warnings(DOUBTFUL_TERMS):
        other = fit(y * [1e4, 1e-3], 1e3 * t, LIGHT.library())
    np.testing.assert_allclose(
        other.inclusion_probability_, model.inclusion_probability_, atol=0.01
    )
    assert other.result_.score == pytest.approx(model.result_.score, abs=0.1)


def test_what_the_user_settled_is_certain():
    t, _, y = noisy(DUFFING, 0.1)
    typed = SIDDS.from_equations(
        {"x": "v", "v": "-k*x + c*v**2 + ..."},
        parameters={"k": 3, "c": 0},
        feature_library=ps.PolynomialLibrary(3),
    ).fit(y, t)
    names = typed.get_feature_names()
    assert typed.inclusion_probability_[0].tolist() == [name == "v" for name in names]
    assert typed.inclusion_probability_[1, [names.index("x"), names.index("v^2")]].tolist() == [
        1,
        1,
    ]

    dense = fit(y, t, DUFFING.library(), alpha=0, support=DUFFING.coef() != 0)
    np.testing.assert_array_equal(dense.inclusion_probability_, DUFFING.coef() != 0)
    assert dense.result_.rivals == ()


def test_a_bound_makes_a_term_of_the_wrong_sign_improbable():
    t, _, y = noisy(LIGHT, 0.1, seed=1)
    model = fit(y, t, LIGHT.library(), names=LIGHT.names, bounds={"x": {"x": (0, None)}})
    assert model.inclusion_probability_[1, 2] > 0.99 > 0.2 > model.inclusion_probability_[0, 1]


def test_an_offset_leaves_a_clear_model_clear():
    t, _, y = noisy(DUFFING, 0.05)
    model = fit(y + [300, 0], t, DUFFING.library())
    kept = model.coef_ != 0
    assert model.inclusion_probability_[kept].min() > 0.95
    assert model.inclusion_probability_[~kept].max() < 0.2


@ignore_doubts
def test_a_model_that_is_short_only_about_zero_is_weighed_too():
    """The search about the data's mean ends with false terms, which seem certain there."""
    record = RandomRecord.draw(1098)
    model = fit(record.y, record.t, record.library())
    assert model.inclusion_probability_[record.coef == 0].max() < 0.99 and model.result_.doubts


@ignore_doubts
def test_the_probabilities_of_random_systems_beat_the_bare_choice():
    records = [RandomRecord.draw(seed) for seed in range(12)]
    models = [fit(record.y, record.t, record.library()) for record in records]
    true = np.concatenate([record.coef.ravel() != 0 for record in records])
    probability = np.concatenate([model.inclusion_probability_.ravel() for model in models])
    chosen = np.concatenate([model.coef_.ravel() != 0 for model in models])
    assert np.mean((probability - true) ** 2) < np.mean(chosen != true)
    assert true[probability > 0.99].all() and np.mean(true[probability < 0.1]) < 0.05


def test_an_input_that_is_on_or_off_raises_no_doubt_about_its_square():
    t = np.linspace(0, 15, 61)
    rising = 8 * (1 - np.exp(-0.5 * np.minimum(t, 6)))
    x = 2 + (rising - 2) * np.exp(-0.5 * np.maximum(t - 6, 0))
    for seed in range(3):
        model = fit(add_noise(x, 0.1, seed), t, u=1.0 * (t >= 6), names=["m", "u"])
        np.testing.assert_allclose(model.coef_, [[4, -0.5, -3, 0, 0, 0]], rtol=0.1)
        assert model.inclusion_probability_[0, -1] == 0
