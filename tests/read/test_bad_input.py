"""Bad input is refused before any solve, with its cause."""

from unittest import mock

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint
from sklearn.exceptions import NotFittedError

from pysindy_sidds import SIDDSOptimizer
from pysindy_sidds._api import solve
from pysindy_sidds.systems import LOTKA_VOLTERRA

from ..support import fit, noisy

T, _, Y = noisy(LOTKA_VOLTERRA, 0.02, samples=200)


def altered(array, index, value, dtype=None):
    array = array.astype(dtype or array.dtype)
    array[index] = value
    return array


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr(solve, "identify", lambda *_: pytest.fail("the solver was reached"))


BAD_DATA = [
    ([Y, altered(Y, (7, 1), np.inf)], 0.05, None, r"x, trajectory 1, holds inf at row 7, column 1"),
    (altered(Y, (3, 0), 1 + 2j, complex), T, None, r"x, trajectory 0,.* row 3.* complex \(1\+2j\)"),
    (altered(Y, (4, 1), "n/a", object), T, None, r"row 4, column 1 holds text 'n/a'"),
    (
        Y,
        altered(T, 9, T[6]),
        None,
        r"t, trajectory 0, must be strictly increasing, but row 9 is 0.3.* after 0.4",
    ),
    ([Y, Y], [T, T[::-1]], None, r"t, trajectory 1, must be strictly increasing, but row 1"),
    (Y, altered(T, 2, np.nan), None, r"t, trajectory 0, holds nan at row 2"),
    (Y, T[:-1], None, r"shape \(199,\), but x has 200 rows"),
    (Y, -0.1, None, r"step -0.1"),
    (Y, None, None, r"t is required"),
    (Y.T, T, None, r"shape \(2, 200\).*transposed"),
    (Y.T, 0.05, None, r"transposed"),
    (Y[:3], T[:3], None, r"too few samples"),
    ([Y, Y[:1]], 0.05, None, r"trajectory 1, has too few samples"),
    (Y * np.nan, T, None, r"too few samples: 0 of"),
    ([], 0.05, None, r"empty list"),
    (np.zeros((5, 5, 2)), 0.05, None, r"shape \(5, 5, 2\)"),
    ([Y, Y[:, :1]], 0.05, None, r"trajectory 1, has 1 columns, but trajectory 0 has 2"),
    ([Y, Y], [T, T, T], None, r"2 trajectories, so t must be a list.*got 3"),
    (Y, T, T[:150], r"u, trajectory 0, has shape \(150,\), but x has 200 rows"),
    (Y, T, altered(T, 5, np.inf), r"u, trajectory 0, holds inf at row 5"),
    (Y, T, np.nan * T, r"u, trajectory 0, holds only NaN in column 0"),
    (Y, T, np.sin, r"u, trajectory 0, is a function"),
]


@pytest.mark.parametrize(("x", "t", "u", "message"), BAD_DATA, ids=[case[-1] for case in BAD_DATA])
def test_bad_data(x, t, u, message, route, no_solve):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(x, t, u=u, route=route)


FIRST = np.eye(12)[[0, 0]]
BAD_SETTINGS = [
    ({"alpha": -1}, "alpha must be a number of at least 0, or 'auto'; got -1"),
    ({"alpha": 1, "p": 3}, "p must be a number from 0 to 2"),
    ({"p": 1}, "Give alpha a number"),
    ({"oversample": 1.5}, "oversample must be an integer"),
    ({"stencil": 1}, "stencil must be an integer from 2"),
    ({"model_error": np.nan}, "model_error must be"),
    ({"loss": "l1"}, r"loss must be one of \['squared', 'huber'\]"),
    ({"kkt_solver": "lu"}, "kkt_solver must be one of"),
    ({"max_iter": 0}, "max_iter must be"),
    ({"n_jobs": 0}, "n_jobs must not be 0"),
    ({"noise": [1, 0]}, "noise holds 0.0"),
    ({"noise": [1, 1, 1]}, r"noise has shape \(3,\)"),
    ({"noise": [[1, 2], [2, 1]]}, r"not positive definite.*-1"),
    ({"weights": altered(np.ones(200), 6, -1)}, "weights, trajectory 0, holds -1.0 at row 6"),
    ({"weights": np.ones(7)}, r"weights, trajectory 0, has shape \(7,\)"),
    (
        {"weights": sparse.diags_array([2.0, 1.0, 2.0], offsets=[-1, 0, 1], shape=(200, 200))},
        "not positive definite",
    ),
    ({"support": {"x0": ["x9"]}}, r"unknown term 'x9'.*'x0 x1'"),
    ({"fixed": {"q": {"1": 1}}}, r"unknown state 'q'.*\['x0', 'x1'\]"),
    ({"support": np.ones((6, 2))}, r"support has shape \(6, 2\).*\(2, 6\)"),
    ({"support": {"x0": ["x1"]}, "fixed": {"x0": {"1": 2}}}, "support leaves that term out"),
    ({"initial_guess": np.ones(3)}, "initial_guess has shape"),
    ({"constraints": LinearConstraint(FIRST, [1, 2], [1, 2])}, "contradictory: row 1"),
    (
        {"constraints": LinearConstraint(FIRST, [0, 2], [1, 3])},
        "bounds and constraints are contradictory",
    ),
    ({"constraints": LinearConstraint(np.ones(5), 0, 0)}, "5 columns.*12 entries"),
    ({"oversample": 10**8}, r"too large for memory.*GiB.*Reduce"),
    ({"progress": "yes"}, "progress must be 'auto', True or False"),
    ({"names": ["a"]}, "feature_names must be"),
]


@pytest.mark.parametrize(
    ("settings", "message"), BAD_SETTINGS, ids=[case[-1] for case in BAD_SETTINGS]
)
def test_bad_settings(settings, message, route, no_solve):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(Y, T, route=route, **settings)


def test_a_library_that_is_not_finite_on_the_data(no_solve):
    library = ps.CustomLibrary([lambda a: np.log(a)], [lambda a: f"log({a})"])
    with pytest.raises(ValueError, match=r"'log\(x1\)' is NaN at x, trajectory 1, row 12"):
        fit([Y, altered(Y, (12, 1), -1)], 0.05, library)


def test_a_huge_library_is_refused(no_solve):
    with pytest.raises(ValueError, match="too large for memory"):
        fit(np.random.default_rng(0).random((500, 100)), 0.1, ps.PolynomialLibrary(6))


def test_the_memory_guard_counts_only_the_short_list_of_a_screened_library(monkeypatch):
    monkeypatch.setenv("SIDDS_MEMORY_GIB", "3")
    monkeypatch.setattr(
        "pysindy_sidds._api.solve.identify", mock.Mock(side_effect=InterruptedError)
    )
    y = np.random.default_rng(0).random((2000, 40))
    with pytest.raises(InterruptedError):
        fit(y, 0.01)
    with pytest.raises(ValueError, match="too large for memory.*34,440 candidate.*alpha='auto'"):
        fit(y, 0.01, alpha=0.1)


def test_a_failed_fit_leaves_the_model_as_it_was(route):
    model = route(optimizer=SIDDSOptimizer())
    with pytest.raises(ValueError):
        model.fit(Y, T[::-1])
    with pytest.raises(NotFittedError):
        model.coefficients()
    assert not hasattr(model.optimizer, "coef_")
    before = model.fit(Y, T).predict(Y)
    with pytest.raises(ValueError, match="no scale"):
        model.fit(np.column_stack([Y, T * np.nan]), T)
    np.testing.assert_array_equal(model.predict(Y), before)


def test_a_wider_run_after_series_that_are_named_for_their_runs(no_solve):
    runs = [pd.Series(Y[:, 0], name="first"), pd.Series(Y[:, 1], name="second"), Y]
    with pytest.raises(ValueError, match="trajectory 2, has 2 columns, but trajectory 0 has 1"):
        fit(runs, 0.05)


def test_ragged_weights(no_solve):
    with pytest.raises(ValueError, match="weights"):
        fit(Y, T, weights=[[1.0, 1.0]] * 199 + [[1.0]])
