"""`order` adds the rates that nobody measured, and "auto" chooses how many."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
import sympy
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import LinearConstraint
from sklearn.base import clone
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import GridSearchCV, KFold

from pysindy_sidds import SIDDS, DoubtfulFitWarning, FormulaLibrary, SIDDSOptimizer, plot_denoised
from pysindy_sidds._api import choose_order
from pysindy_sidds._api.fit_at_order import Request
from pysindy_sidds.systems import VAN_DER_POL, add_noise

from ..support import (
    assert_recovers,
    coef_of,
    expect_warnings,
    fit,
    forced,
    integrate,
    measured,
    noisy,
    rms,
    simulate_under_array,
)

T = np.arange(300) * 0.05
SIGMA = 0.01
SPRING = [{"y_t": 1}, {"y": -4, "y_t": -0.2}]


def swing(start=(1, 0), t=T):
    """The position and velocity of y'' = -4 y - 0.2 y'."""
    return integrate(lambda _, x: [x[1], -4 * x[0] - 0.2 * x[1]], start, t)


def push(t):
    return np.sin(0.7 * t) + np.sin(1.9 * t + 1)


TRUE = swing()
Y = add_noise(TRUE[:, :1], SIGMA, seed=0)
# A spring y that drives a lag w, as the columns w, y and y_t.
PAIR = integrate(lambda _, x: [x[1] - 0.5 * x[0], x[2], -4 * x[1] - 0.2 * x[2]], (1, 1, 0), T)
PAIR_MEASURED = add_noise(PAIR[:, :2], SIGMA, seed=1)
PAIR_EQUATIONS = [{"w": -0.5, "y": 1}, *SPRING]
PENDULUM = integrate(lambda _, x: [x[1], -4 * np.sin(x[0]) - 0.2 * x[1]], (2.5, 0), T)
ANGLE = add_noise(PENDULUM[:, 0], SIGMA, seed=2)


def assert_finds(model, equations, error=0.05):
    assert_recovers(model, coef_of(model, equations), error)


@pytest.fixture(scope="module")
def spring():
    return fit(Y, T, names=["y"], order=2)


@pytest.mark.parametrize(
    ("route", "order"), [(SIDDS, 2), (SIDDS, {"y": 2}), (ps.SINDy, "auto")], ids=str
)
def test_a_position_alone_gives_the_equation_and_the_velocity(route, order):
    with expect_warnings():
        model = fit(Y, T, names=["y"], route=route, order=order)
    assert_finds(model, SPRING)
    result = model.optimizer.result_
    assert rms(model.optimizer.denoised_ - TRUE) < SIGMA
    assert result.order == {"y": 2} and ("order" in result.automatic) == (order == "auto")
    origin = "automatic" if order == "auto" else "given"
    assert f"order        y 2 ({origin})" in model.optimizer.summary()
    assert rms(model.simulate([1, 0], T) - TRUE) < SIGMA
    assert model.optimizer.order == order


def test_the_default_is_reported_and_left_out_of_the_summary():
    model = fit(add_noise(TRUE, SIGMA, seed=0), T)
    assert model.result_.order == {"x0": 1, "x1": 1} and "\norder" not in model.summary()


def test_the_first_rates_come_before_the_second():
    def slope(_, x):
        return [x[2], x[3], x[4], -4 * x[1], -2 * x[0] - 4.2 * x[2] - 0.9 * x[4]]

    true = integrate(slope, (1, 1, 0, 0, 3), T)
    x = add_noise(true[:, :2], 0.002, seed=0)
    model = fit(x, T, ps.PolynomialLibrary(1), names=["a", "b"], order={"a": 3, "b": 2})
    assert model.get_feature_names() == ["1", "a", "b", "a_t", "b_t", "a_tt"]
    assert rms(model.denoised_ - true) < 0.01


def test_an_input_enters_the_chain_where_the_transfer_function_has_a_zero():
    def slope(t, x):
        return [x[1] + 0.8 * push(t), -2 * x[0] - 0.6 * x[1] + push(t)]

    y = add_noise(integrate(slope, (1, 0), T)[:, 0], SIGMA, seed=0)
    model = fit(y, T, ps.PolynomialLibrary(1), u=push(T), names=["y", "u"], order=2)
    assert_finds(model, [{"y_t": 1, "u": 0.8}, {"y": -2, "y_t": -0.6, "u": 1}])


def test_frames_with_gaps_in_several_runs():
    runs = [swing(), swing((0, 3), T[:200])]
    frames = [pd.DataFrame({"y": add_noise(x[:, 0], SIGMA, seed=3)}) for x in runs]
    frames[0].iloc[100:120] = np.nan
    model = fit(frames, [T, T[:200]], order="auto")
    assert_finds(model, SPRING)
    assert all(rms(z - x) < SIGMA for z, x in zip(model.denoised_, runs, strict=True))
    assert frames[0].shape == (300, 1)


@pytest.mark.parametrize("order", [{"y": 2}, "auto"], ids=str)
def test_states_may_differ_in_order(order):
    model = fit(PAIR_MEASURED, T, ps.PolynomialLibrary(1), names=["w", "y"], order=order)
    assert model.result_.order == {"w": 1, "y": 2}
    assert_finds(model, PAIR_EQUATIONS)


def test_auto_stays_at_one_when_every_state_is_measured(monkeypatch):
    tried = []
    fit_chain = Request.fit

    def record(self, chain, *budget):
        tried.append(chain.orders)
        return fit_chain(self, chain, *budget)

    monkeypatch.setattr(Request, "fit", record)
    t, _, y = noisy(VAN_DER_POL, 0.05)
    with expect_warnings():
        model = fit(y, t, VAN_DER_POL.library(), order="auto")
    assert_recovers(model, VAN_DER_POL.coef(), 0.1)
    assert tried == [(1, 1), (2, 2)]


@pytest.mark.parametrize(("size", "speed"), [(1e4, 1e-3), (1e-4, 1e3)])
def test_auto_finds_third_order_chaos_in_any_units(size, speed):
    t = np.arange(600) * 0.1
    true = integrate(lambda _, x: [x[1], x[2], x[1] ** 2 - x[0] - 2.03 * x[2]], (4, 2, 0), t)
    with expect_warnings():
        model = fit(size * add_noise(true[:, 0], 0.05, seed=0), t / speed, order="auto")
    assert model.result_.order == {"x0": 3}
    jerk = {"x0": -(speed**3), "x0_tt": -2.03 * speed, "x0_t^2": speed / size}
    np.testing.assert_allclose(model.coef_, coef_of(model, [{"x0_t": 1}, {"x0_tt": 1}, jerk]), 0.02)


def test_auto_does_not_fit_the_error_of_the_users_integrator():
    path = solve_ivp(lambda _, x: 2 - 0.8 * x, (0, 6), [0.1], t_eval=np.linspace(0, 6, 300))
    assert fit(path.y.T, path.t, order="auto").result_.order == {"x0": 1}


def test_auto_takes_no_random_walk_for_an_oscillation():
    walk = np.random.default_rng(0).standard_normal(200).cumsum()
    with pytest.warns(UserWarning):
        assert fit(walk, 0.1, ps.PolynomialLibrary(1), order="auto").result_.order == {"x0": 1}


def test_a_winner_that_its_budget_cut_short_is_fitted_in_full(spring, monkeypatch):
    monkeypatch.setattr(choose_order, "TRIAL_WORK", 8)
    with expect_warnings():
        model = fit(Y, T, names=["y"], order="auto")
    np.testing.assert_array_equal(model.coef_, spring.coef_)


def test_auto_passes_over_orders_that_the_data_cannot_have():
    frame = pd.DataFrame(add_noise(TRUE, SIGMA, seed=0), columns=["y", "y_t"])
    assert fit(frame, T, order="auto").result_.order == {"y": 1, "y_t": 1}


def test_auto_keeps_every_rate_that_a_setting_names():
    model = fit(
        Y, T, names=["y", "y_t"], order="auto", fixed={"y_t": {"y": -4}}, initial_state={"y_t": 0}
    )
    assert_finds(model, SPRING)
    assert model.coef_[1, 1] == -4 and model.denoised_[0, 1] == pytest.approx(0, abs=1e-9)


def test_a_column_that_was_never_measured_gains_no_rate():
    x = np.column_stack([PAIR_MEASURED[:, 1], np.full(len(T), np.nan)])
    lag = {"support": {"w": ["w", "y"], "y_t": ["y", "y_t"]}, "fixed": {"w": {"w": -0.5, "y": 1}}}
    model = fit(x, T, names=["y", "w"], order=2, initial_state={"w": 1}, **lag)
    assert model.result_.order == {"y": 2}
    assert model.predict(PAIR[:, [1, 0, 2]]).shape == PAIR.shape
    assert rms(model.denoised_ - PAIR[:, [1, 0, 2]]) < SIGMA


ENTRY_WEIGHTS = np.random.default_rng(0).uniform(0.9, 1.1, (len(T), 2))


@pytest.mark.parametrize(
    "settings",
    [
        {"noise": [SIGMA, SIGMA], "model_error": [0, 0]},
        {"noise": [SIGMA, SIGMA, np.nan], "model_error": [0, 0, 0]},
        {"noise": {"y": SIGMA, "w": SIGMA}, "model_error": {"y": 0, "w": 0}},
        {"noise": SIGMA**2 * np.array([[1, 0.05], [0.05, 1]])},
        {"noise": pd.DataFrame(SIGMA**2 * np.eye(2), ["y", "w"], ["y", "w"])},
        {"weights": ENTRY_WEIGHTS[:, 0]},
        {"support": {"y_t": ["y", "y_t"]}, "bounds": {"y_t": {"y_t": (None, 0)}}},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_settings_are_for_the_measured_columns(settings):
    model = fit(PAIR_MEASURED, T, names=["w", "y"], order={"y": 2}, **settings)
    assert_finds(model, PAIR_EQUATIONS)
    assert rms(model.denoise(PAIR_MEASURED, T) - PAIR) < SIGMA


@pytest.mark.parametrize("form", ["array", "frame", "matrix"])
def test_a_weight_reaches_its_own_entry(form):
    x = PAIR_MEASURED.copy()
    weights = ENTRY_WEIGHTS.copy()
    x[50:60, 1] = 100
    weights[50:60, 1] = 0
    given = {
        "array": weights,
        "frame": pd.DataFrame({"y": weights[:, 1], "w": weights[:, 0]}),
        "matrix": sparse.diags_array(weights.ravel()),
    }[form]
    assert_finds(fit(x, T, names=["w", "y"], order={"y": 2}, weights=given), PAIR_EQUATIONS)


@pytest.mark.parametrize(
    ("given", "names"),
    [
        (["x"], ["x", "x_t", "u0"]),
        (["x", "f"], ["x", "x_t", "f"]),
        (["x", "x_t"], ["x", "x_t", "u0"]),
        (["x", "v", "f"], ["x", "v", "f"]),
    ],
)
def test_feature_names_may_list_the_rates(given, names):
    y = add_noise(forced(push, T)[:, 0], SIGMA, seed=0)
    model = fit(y, T, ps.PolynomialLibrary(1), u=push(T), names=given, order=2)
    assert model.get_feature_names() == ["1", *names]
    assert model.denoise(y, T, push(T)).shape == (len(T), 2)


@pytest.mark.parametrize(
    ("make_library", "term", "order"),
    [
        (ps.FourierLibrary, "sin(1 y)", 2),
        (lambda: FormulaLibrary(["sin(y)", "y"], ["y"]), "sin(y)", "auto"),
        (lambda: FormulaLibrary(["sin(k*y)", "y_t"], ["y", "y_t"], {"k": 1.1}), "sin(k*y)", "auto"),
        (lambda: ps.GeneralizedLibrary([ps.FourierLibrary(), ps.IdentityLibrary()]), "sin(1 y)", 2),
    ],
    ids=["Fourier", "formulas", "formulas of the rate", "generalized"],
)
def test_any_library_gets_the_rates_that_it_lacks(make_library, term, order):
    model = fit(ANGLE, T, make_library(), names=["y"], order=order)
    assert_finds(model, [{"y_t": 1}, {term: -4, "y_t": -0.2}])
    assert rms(model.simulate(PENDULUM[0], T[:40]) - PENDULUM[:40]) < SIGMA


def test_the_rate_is_found_by_its_values_and_not_by_its_name():
    library = ps.CustomLibrary([lambda x: x], [lambda name: f"same({name})"])
    model = fit(Y, T, library, names=["y"], order=2)
    assert model.get_feature_names() == ["same(y)", "same(y_t)"]
    np.testing.assert_allclose(model.coef_, [[0, 1], [-4, -0.2]], atol=0.02)


@pytest.mark.parametrize("order", [2, "auto"])
def test_a_library_that_counts_the_columns_of_the_data_keeps_its_input(order):
    parts = [ps.PolynomialLibrary(1), FormulaLibrary(["u"], ["u"])]
    library = ps.GeneralizedLibrary(parts, inputs_per_library=[[0], [1]])
    y = add_noise(forced(push, T)[:, 0], SIGMA, seed=0)
    model = fit(y, T, library, u=push(T), names=["y", "u"], order=order)
    assert_finds(model, [{"y_t": 1}, {"y": -1, "y_t": -0.3, "u": 2}])
    assert library.inputs_per_library == [[0], [1]]


def test_a_refit_and_a_clone_start_from_the_users_library(route):
    library = ps.FourierLibrary()
    model = fit(ANGLE, T, library, route=route, order=2)
    stored = pickle.dumps(model)
    assert b"pysindy_sidds._read" not in stored
    np.testing.assert_array_equal(pickle.loads(stored).predict(PENDULUM), model.predict(PENDULUM))
    for other in (clone(model), clone(pickle.loads(stored))):
        assert type(other.feature_library) is ps.FourierLibrary
        np.testing.assert_allclose(other.fit(ANGLE, t=T).coefficients(), model.coefficients())
    t = np.linspace(0, 5, 100)
    decay = add_noise(integrate(lambda _, x: -np.sin(x), [3], t), SIGMA, seed=0)
    model.optimizer.set_params(order=1)
    model.fit(decay, t=t)
    assert model.feature_library is library and model.coefficients().shape == (1, 2)


def test_new_data_has_the_measured_columns_alone(spring):
    true = swing((0, 3))
    y = add_noise(true[:, 0], SIGMA, seed=5)
    for x in (y, pd.Series(y, name="run 2"), pd.DataFrame({"y": y}), true):
        assert rms(spring.denoise(x, T) - true) < SIGMA
    assert spring.trajectory_score(y, T) == pytest.approx(1 - SIGMA**2 / y.var(), abs=1e-4)
    assert plot_denoised(spring, Y, T).shape == (2, 2)


def test_score_estimates_the_rates_and_compares_the_measured_states(spring):
    assert spring.score(TRUE[:, :1], T) > 0.999
    assert spring.score(TRUE, T) > 0.999
    error = spring.score(Y, T, x_dot=TRUE[:, 1] + 0.5, metric=mean_squared_error)
    assert error == pytest.approx(0.25, rel=0.01)
    assert spring.score(np.cos(5 * T), T) < 0.1


def test_a_grid_search_over_order():
    search = GridSearchCV(
        SIDDS(SIDDSOptimizer(), ps.PolynomialLibrary(1)),
        {"optimizer__order": [1, 2]},
        scoring=SIDDS.trajectory_score,
        cv=KFold(2),
    )
    with pytest.warns(UserWarning):
        assert search.fit(Y, T).best_params_ == {"optimizer__order": 2}


def test_sympy_and_latex_name_the_rate(spring):
    assert spring.sympy()[0] == sympy.Symbol("y_t")
    assert r"\frac{dy_{t}}{dt}" in spring._repr_latex_()


def test_what_needs_every_state_says_how_to_get_it(spring):
    for start in ([1.0], 1.0, {"y": 1.0}):
        with pytest.raises(ValueError, match=r"x0 lacks the rates \['y_t'\].*denoised_"):
            spring.simulate(start, T)
    for x in (Y, Y[:, 0], [Y], pd.DataFrame({"y": Y[:, 0]})):
        with pytest.raises(ValueError, match=r"no value of 'y_t'.*denoise"):
            spring.predict(x)
    with pytest.raises(ValueError, match=r"Give them all, or only \['y'\]"):
        spring.denoise(np.ones((len(T), 3)), T)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"order": 0}, "order must be an integer of at least 1, or 'auto'"),
        ({"order": 1.5}, "order must be an integer"),
        ({"order": True}, "order must be an integer"),
        ({"order": "high"}, "order must be an integer"),
        ({"order": {"Y": 2}}, "unknown state 'Y'. Did you mean 'y'"),
        ({"order": {"y": 0}}, r"order\['y'\] must be an integer"),
        ({"order": 400}, "too few samples|too large for memory"),
        ({"order": 2, "support": {"y": ["y", "y_t"]}}, "under the name of the highest rate"),
        ({"order": 2, "fixed": {"y": {"y_t": 2}}}, "the equation has another"),
        ({"order": "auto", "support": np.ones((1, 3))}, "Give order as a number, or support"),
        ({"order": "auto", "constraints": LinearConstraint(np.ones(3))}, "order as a number"),
        ({"order": "auto", "fixed": {"y_t": {"z": 1}}}, "unknown term 'z'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        fit(Y, T, ps.PolynomialLibrary(1), names=["y"], **settings)


def test_a_clash_of_names_and_typed_equations_are_refused():
    with pytest.raises(ValueError, match="adds a rate that is named 'y_t'"):
        fit(pd.DataFrame(TRUE, columns=["y", "y_t"]), T, order=2)
    with pytest.raises(ValueError, match="formula in 'y_tt'.*Raise order"):
        fit(Y, T, FormulaLibrary(["y_tt"], ["y", "y_t", "y_tt"]), order=2)
    with pytest.raises(ValueError, match="call a rate 'y_t'"):
        fit(Y, T, FormulaLibrary(["v"], ["y", "v"]), order="auto")
    with pytest.raises(TypeError, match="a dict by state"):
        fit(Y, T, order=[2])
    for order in (2, "auto"):
        with pytest.raises(ValueError, match="typed equations already list"):
            SIDDS.from_equations({"y": "..."}, order=order).fit(Y, T)


@pytest.mark.parametrize(
    ("name", "n_inputs", "degree", "most_error"), [("heaters", 2, 1, 1.25), ("motor", 1, 2, 70)]
)
def test_a_real_recording_predicts_its_test_file(name, n_inputs, degree, most_error):
    """Each test file is simulated from its first row, with rates of zero."""
    t, train = measured(f"{name}_train.csv")
    test_t, test = measured(f"{name}_test.csv")
    u, y = np.hsplit(train, [n_inputs])
    test_u, test_y = np.hsplit(test, [n_inputs])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DoubtfulFitWarning)  # No library holds these rigs exactly.
        model = fit(y, t, ps.PolynomialLibrary(degree), u=u, order="auto")
    start = np.pad(test_y[0], (0, len(model.coef_) - y.shape[1]))
    path = simulate_under_array(model, start, test_t, test_u)
    assert rms(path[:, : y.shape[1]] - test_y[:-1]) < most_error
