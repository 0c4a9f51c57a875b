"""Bounds, inequalities, known starts and guesses by name."""

from itertools import product

import numpy as np
import pysindy as ps
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, lsq_linear

from pysindy_sidds import SIDDS
from pysindy_sidds._select.criterion import criterion
from pysindy_sidds._select.subset_search import Quadratic
from pysindy_sidds._unknowns.inequalities import Inequalities
from pysindy_sidds.systems import DUFFING, LOTKA_VOLTERRA, add_noise

from ..support import assert_recovers, fit, noisy

T, X, Y = noisy(DUFFING, 0.05)
TRUE_TERMS = {"library": DUFFING.library(), "names": ["x", "v"], "support": DUFFING.coef() != 0}


@given(st.integers(0, 1000))
def test_the_nearest_point_agrees_with_scipys_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    A, x, low = rng.standard_normal((9, 5)), 2 * rng.standard_normal(5), rng.uniform(-1, 0, 5)
    box = Inequalities(np.vstack([np.eye(5), -np.eye(5)]), np.append(low, -np.ones(5)))
    nearest, multipliers = box.find_nearest(x, np.linalg.cholesky(A.T @ A))
    np.testing.assert_allclose(nearest, lsq_linear(A, A @ x, (low, 1), "bvls").x, atol=1e-9)
    np.testing.assert_allclose(A.T @ A @ (nearest - x), multipliers @ box.matrix, atol=1e-8)


@given(st.integers(0, 1000))
def test_the_search_within_bounds_finds_the_best_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((60, 6))
    A /= np.linalg.norm(A, axis=0)
    y, prices = A @ [9, -9, 7, 0, 0, 0] + rng.standard_normal(60), np.full(6, 5.0)
    low, high = np.array([0, 0, -9, 1, -9, -9]), np.array([20, 20, 5, 9, 9, 9])
    box, first = (
        Inequalities(np.vstack([np.eye(6), -np.eye(6)]), np.append(low, -high)),
        np.eye(6)[3],
    )
    residual = A @ first - y
    quadratic = Quadratic(
        A.T @ A, A.T @ residual, first, residual @ residual, prices, 60, 1e-9, limits=box
    )
    quadratic.descend(quadratic.current)
    scores = [
        criterion(
            2 * lsq_linear(A[:, keep], y, (low[keep], high[keep]), "bvls").cost,
            5 * keep.sum(),
            keep.sum(),
            60,
        )
        for keep in map(np.array, product([False, True], repeat=6))
        if keep[3]
    ]
    assert quadratic.ranked()[0].score == pytest.approx(min(scores))


@pytest.mark.parametrize("settings", [{}, {"alpha": 0}, {"alpha": 0, "kkt_solver": "minres"}])
def test_a_coefficient_at_its_bound_fits_as_if_it_were_fixed_there(settings):
    model = fit(Y, T, bounds={"v": {"v": (-0.05, None)}}, **TRUE_TERMS, **settings)
    assert model.coef_[1, 2] == -0.05 and model.result_.active_bounds == ("'v' in (v)'",)
    assert "at bound" in model.summary() and "'v' in (v)' is at its bound" in model.summary()
    held = fit(Y, T, fixed={"v": {"v": -0.05}}, **TRUE_TERMS, **settings)
    assert np.all(np.abs(model.coef_ - held.coef_) <= 0.2 * held.coef_std_)
    np.testing.assert_allclose(model.coef_std_, held.coef_std_, rtol=0.1)


def test_bounds_that_the_fit_respects_change_nothing(route):
    signs = {"x": {"x": (0, None), "v": (0, 2)}, "v": {"v": (None, 0), "x^3": (-9, -1)}}
    free, model = (
        fit(Y, T, DUFFING.library(), names=["x", "v"], route=route, bounds=b) for b in (None, signs)
    )
    np.testing.assert_allclose(model.coefficients(), free.coefficients(), rtol=1e-3)
    assert not model.optimizer.result_.active_bounds


def test_bounds_hold_while_terms_are_chosen():
    """A term that zero is not allowed for stays, and one that its bound holds at zero goes."""
    t, _, y = noisy(LOTKA_VOLTERRA, 0.05)
    model = fit(y, t, bounds={"x0": {"1": (1e-3, None)}, "x1": {"1": (0, None), "x0": (None, 0)}})
    assert model.coef_[0, 0] >= 1e-3 and model.complexity == 5
    assert all(
        coef[0, 0] >= 1e-3 and coef[1, 0] >= 0 >= coef[1, 1] for coef in model.optimizer.history_
    )


def test_an_inequality_between_coefficients():
    row = np.zeros((2, 10))
    row[1, 1], row[1, 6] = 4, -1  # The truth has 1 for this sum.
    within, beyond, equal = (
        fit(Y, T, constraints=LinearConstraint(row.ravel(), *limits), alpha=0, **TRUE_TERMS)
        for limits in ((-1, 3), (-np.inf, 0.5), (0.5, 0.5))
    )
    assert not within.result_.active_bounds and beyond.result_.active_bounds == (
        "constraints, row 0",
    )
    assert np.vdot(row, beyond.coef_) == pytest.approx(0.5, rel=1e-9)
    np.testing.assert_allclose(beyond.coef_, equal.coef_, rtol=1e-4)
    np.testing.assert_allclose(beyond.coef_std_, equal.coef_std_, rtol=0.02)


def test_a_parameter_at_its_bound():
    t = np.linspace(0, 5, 100)
    model = SIDDS.from_equations({"x": "c - k*x"}, parameters={"c": (1, 0, None), "k": 3})
    model.fit(add_noise(np.exp(-t) - 0.003, 0.01, 0), t)
    assert (model.parameters_["c"], model.result_.active_bounds) == (0, ("c",))


@pytest.mark.parametrize("offset", [0, 1000])
def test_a_known_start_is_held_and_narrows_the_errors(route, offset):
    t = np.linspace(0, 2, 40)
    y, known = add_noise(offset + np.exp(-t), 0.01, 0), {"alpha": 0, "noise": 0.01, "route": route}
    library = ps.PolynomialLibrary(1, include_bias=bool(offset))
    model = fit(y, t, library, initial_state={"x0": offset + 1}, **known).optimizer
    assert model.denoised_[0, 0] == pytest.approx(offset + 1, rel=1e-14)
    sensitivities = np.array([t * np.exp(-t), 1 - np.exp(-t)])[: 1 + bool(offset)]
    expected = 0.01 * np.sqrt(np.linalg.inv(sensitivities @ sensitivities.T)[0, 0])
    assert model.coef_std_[0, -1] == pytest.approx(expected, rel=0.1)


def test_a_guess_by_name_is_the_array_with_zeros_elsewhere():
    guess = {"x": {"v": 1}, "v": {"x^3": -4}}
    array = np.zeros((2, 10))
    array[0, 2], array[1, 6] = 1, -4
    by_name, by_place = (fit(Y, T, initial_guess=g, alpha=0, **TRUE_TERMS) for g in (guess, array))
    assert by_name.result_ == by_place.result_
    assert_recovers(by_name, DUFFING.coef(), 0.3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": (0, 1)}, "must be a dict by state and term"),
        ({"bounds": {"v": {"v": 0}}}, r"\(low, high\)"),
        ({"bounds": {"v": {"v": (1, 0)}}}, "Give the lower first"),
        ({"bounds": {"v": {"1": (1, 2)}}}, "holds it at 0"),
        ({"bounds": {"v": {"x3": (1, 2)}}}, r"Did you mean 'x\^3'"),
        ({"initial_state": {"x": np.inf}}, "must be finite"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(Y, T, **TRUE_TERMS, **settings)
