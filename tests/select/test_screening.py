"""Libraries so large that only a short list of their terms is priced."""

import pickle

import numpy as np
import pysindy as ps
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from benchmarks.scaling import lorenz96
from pysindy_sidds._select import screening
from pysindy_sidds._select.forward_selection import Regression
from pysindy_sidds.systems import LORENZ, System

from ..support import assert_recovers, fit, noisy

SYSTEM = lorenz96(8)
T, X, Y = noisy(SYSTEM, 0.35, samples=600)


@pytest.fixture(scope="module")
def model():
    return fit(Y, T)


def test_lorenz_96_is_found_as_if_every_term_were_priced(model, monkeypatch):
    assert model.coef_.size > screening.MOST_PRICED
    assert_recovers(model, SYSTEM.coef(), 0.5)
    monkeypatch.setattr(screening, "MOST_PRICED", np.inf)
    np.testing.assert_allclose(model.coef_, fit(Y, T).coef_, rtol=1e-3)


def test_only_the_covariance_of_the_chosen_terms_is_stored(model):
    covariance, chosen = model.coef_cov_, model.optimizer.ind_.ravel()
    np.testing.assert_allclose(np.diag(covariance), model.coef_std_.ravel() ** 2)
    assert (
        not covariance[~chosen].any()
        and np.linalg.eigvalsh(covariance[np.ix_(chosen, chosen)]).min() > 0
    )
    assert len(pickle.dumps(model)) < covariance.nbytes / 4


def test_knowledge_and_an_offset_are_respected():
    true = SYSTEM.coef()
    tie = np.zeros_like(true)
    tie[0, 0], tie[1, 0] = 1, -1
    settings = {"constraints": LinearConstraint(tie.ravel(), 0, 0), "fixed": {"x2": {"x2": -1}}}
    model = fit(Y, T, bounds={"x3": {"x3": (-0.999, -0.9)}, "x4": {"x0 x1": (1e-4, 1)}}, **settings)
    true[4, model.get_feature_names().index("x0 x1")] = 1e-4
    assert_recovers(model, true, 0.5)
    assert (
        model.coef_[0, 0] == model.coef_[1, 0]
        and model.coef_[2, 3] == -1
        and model.coef_[3, 4] >= -0.999
    )
    far = fit(Y + 1000 * np.eye(8)[0], T)
    np.testing.assert_allclose(far.predict(X + 1000 * np.eye(8)[0]), fit(Y, T).predict(X), atol=1.0)


def test_terms_of_high_degree_do_not_crowd_out_the_true_ones():
    t, _, y = noisy(LORENZ, 1.0, samples=1000)
    assert_recovers(
        fit(y, t, ps.PolynomialLibrary(7)), np.pad(LORENZ.coef(), ((0, 0), (0, 110))), 0.5
    )


@pytest.mark.parametrize(("count", "degree"), [(2, 5), (3, 3)])
def test_terms_that_help_only_together_are_found(count, degree):
    """On each Hopf oscillator's limit cycle, its three nonlinear and growth terms cancel."""
    equations = {}
    for a, b, frequency in zip("ace"[:count], "bdf", (2, 3, 4.3), strict=False):
        equations[a] = {a: 1, b: -frequency, f"{a}^3": -1, f"{a} {b}^2": -1}
        equations[b] = {a: frequency, b: 1, f"{b}^3": -1, f"{a}^2 {b}": -1}
    equations["a"]["c"] = 0.5
    system = System("Hopf", equations, (0.1, 0, 1.6, 0, 0, 0.3)[: 2 * count], 0.05, 400, degree)
    t, _, y = noisy(system, 0.007)
    assert_recovers(fit(y, t, system.library()), system.coef(), 0.2)


@given(st.integers(0, 1000))
def test_forward_selection_equals_greedy_least_squares(seed):
    rng = np.random.default_rng(seed)
    terms, target = (
        rng.standard_normal((40, 12)) + rng.standard_normal((40, 1)),
        rng.standard_normal(40),
    )
    terms /= np.linalg.norm(terms, axis=0)
    chosen = [3, 7]
    for _ in range(4):
        others = [k for k in range(12) if k not in chosen]
        chosen.append(min(others, key=lambda k: np.linalg.lstsq(terms[:, [*chosen, k]], target)[1]))
    theta = np.isin(np.arange(12), [3, 7]) * rng.standard_normal(12)
    regression = Regression(terms.T @ terms, terms.T @ (target - terms @ theta), theta, np.ones(12))
    assert regression.pick_terms(np.array([3, 7]), 4) == chosen[2:]
    assert regression.pick_terms(np.array([], dtype=int), 1) == [
        np.argmax(np.abs(terms.T @ target))
    ]
