"""scikit-learn's tools, pickles and new data."""

import copy
import dataclasses
import pickle
import pickletools

import numpy as np
import pysindy as ps
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV

from pysindy_sidds import SIDDS, DoubtfulFitWarning, SIDDSOptimizer
from pysindy_sidds.systems import DUFFING, LORENZ, VAN_DER_POL, add_noise

from ..support import UNEXPLAINED, assert_recovers, expect_warnings, fit, forced, noisy, rms

T, X, Y = noisy(LORENZ, 0.2, samples=600)


def test_parameters(route):
    optimizer = SIDDSOptimizer(alpha="unchecked")
    assert optimizer.set_params(alpha=0.5, support={"x0": ["x1"]}) is optimizer
    twin = clone(route(optimizer=optimizer).set_params(optimizer__loss="huber"))
    assert twin.optimizer is not optimizer and twin.optimizer.get_params() == optimizer.get_params()
    assert "loss='huber'" in repr(twin)
    with pytest.raises(TypeError):
        SIDDSOptimizer(0.5)


def test_a_pickle_opens_whole_and_names_only_public_classes(route):
    model = fit(Y, T, route=route)
    for twin in (pickle.loads(stored := pickle.dumps(model)), copy.deepcopy(model)):
        assert twin.optimizer.result_ == model.optimizer.result_
        assert twin.optimizer.summary() == model.optimizer.summary()
        np.testing.assert_array_equal(twin.predict(Y), model.predict(Y))
    assert not [
        text for _, text, _ in pickletools.genops(stored) if str(text).startswith("pysindy_sidds.")
    ]
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.optimizer.result_.converged = False


def test_refitting_forgets_the_earlier_data_and_is_deterministic(route):
    t, _, y = noisy(DUFFING, 0.1)
    model = fit(y, t, ps.PolynomialLibrary(3), u=np.sin(t), names=["a", "b", "c"], route=route).fit(
        Y, T
    )
    fresh = fit(Y, T, ps.PolynomialLibrary(3), route=route)
    assert model.equations() == fresh.equations()
    assert model.optimizer.result_ == fresh.optimizer.result_
    np.testing.assert_array_equal(model.predict(Y), fresh.predict(Y))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_grid_search(route, n_jobs):
    scoring = SIDDS.trajectory_score if route is SIDDS or n_jobs == 1 else None
    grid = {"optimizer__alpha": [1e6, "auto"]}
    model = route(optimizer=SIDDSOptimizer(max_iter=100))
    search = GridSearchCV(model, grid, scoring=scoring, cv=3, n_jobs=n_jobs, error_score="raise")
    # The huge alpha explains none of the three folds, and cannot bridge the gap in the middle one.
    # Other processes keep their warnings, and the final refit, which is in this one, has none.
    from_folds = [UNEXPLAINED, UNEXPLAINED, "A gap could not be bridged", UNEXPLAINED]
    expected = from_folds if n_jobs == 1 else []
    with expect_warnings(*expected):
        search.fit(Y, T)
    assert search.best_params_ == {"optimizer__alpha": "auto"}
    assert_recovers(search.best_estimator_, LORENZ.coef(), 0.1)


def test_denoise_cleans_new_data_and_leaves_the_model_alone():
    model = fit(Y, T)
    before = pickle.dumps(model)
    t, x, y = noisy(LORENZ, 2.0, seed=5, samples=800, start=(3, 4, 20))
    y[100:130] = np.nan
    assert rms(model.denoise(y, t) - x) < 0.25
    assert [run.shape for run in model.denoise([y[:50], y[200:]], 0.01)] == [(50, 3), (600, 3)]
    assert pickle.dumps(model) == before


def test_denoise_with_an_input_and_a_state_that_was_not_measured():
    t = np.arange(500) * 0.03
    model = fit(add_noise(forced(np.sin, t), 0.01, 0), t, u=np.sin(t))
    x = forced(lambda time: np.cos(2 * time), t, start=(0, 2))
    y = add_noise(x, 0.1, 1) * [1, np.nan]
    assert rms(model.denoise(y, t, u=np.cos(2 * t)) - x) < 0.02
    with pytest.raises(ValueError, match=r"u is required. The model has the inputs \['u0'\]"):
        model.denoise(y, t)


def test_denoise_warns_when_the_equations_are_not_the_datas():
    t, _, y = noisy(DUFFING, 0.05)
    with pytest.warns(DoubtfulFitWarning, match="not explain the data"):
        fit(y, t, DUFFING.library()).denoise(noisy(VAN_DER_POL, 0.05)[2], t)


def test_trajectory_score_tells_the_true_model_from_a_wrong_one():
    t, x, y = noisy(LORENZ, 1.0, seed=3, samples=600)
    right, wrong = fit(Y, T), fit(Y, 1.2 * T)
    assert right.trajectory_score(y, t) == pytest.approx(np.mean(1 - 1 / y.var(axis=0)), abs=0.002)
    assert wrong.trajectory_score(y, t) < 0.9


def test_a_warning_that_is_made_fatal_leaves_the_model_as_it_was(route):
    model = fit(Y, T, route=route)
    before = pickle.dumps(model.set_params(optimizer__max_iter=2))
    with pytest.raises(ConvergenceWarning):
        model.fit(Y[:, :2], T)
    assert pickle.dumps(model) == before


def test_an_unfitted_model_says_so():
    for call in (SIDDS().summary, SIDDSOptimizer().summary, lambda: SIDDS().denoise(Y, T)):
        with pytest.raises(NotFittedError):
            call()
    assert not hasattr(SIDDS(), "denoised_")
