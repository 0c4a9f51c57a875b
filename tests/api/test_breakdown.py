"""However it is called, a simulation that cannot go on gives one warning and the path so far."""

import warnings

import numpy as np
import pysindy as ps
import pytest
from scipy.integrate import LSODA, solve_ivp

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds.systems import LORENZ, add_noise

from ..support import LAST_TIME_DROPPED, NOT_CONVERGED, expect_warnings, fit, simulate_under_array

T = np.arange(300) * 0.01 + 0.005
METHODS = [
    {"integrator_kws": {"method": name, "rtol": 1e-8, "atol": 1e-11}} for name in ("RK45", "BDF")
]
INTEGRATORS = [{}, {"integrator": "solve_ivp"}, {"integrator": "odeint"}, *METHODS]


def holding(route, equations, x, t, u=None):
    """A model that has these equations, fitted to a path of theirs."""
    library = SIDDS.from_equations(equations, inputs=[] if u is None else ["u"]).feature_library
    return fit(add_noise(x, 0.01, 0), t, library, u=u, route=route)


def list_notices(u):
    """List the warnings that `simulate` gives for the form of `u` alone."""
    return [LAST_TIME_DROPPED] if isinstance(u, np.ndarray) else []


def broken_down(model, x0, t, u=None, **options):
    """The path of a simulation that gives the documented warning, and no other."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = model.simulate(x0, t, u, **options)
    expected = [*list_notices(u), "The simulation broke down"]
    assert len(caught) == len(expected)
    for warning, start in zip(caught, expected, strict=True):
        assert str(warning.message).startswith(start) and warning.filename == __file__
    assert f"after {len(path)} of" in str(caught[-1].message)
    return path


@pytest.mark.parametrize(
    ("u", "options"),
    [
        *((None, options) for options in INTEGRATORS[1:]),
        *((0 * T, options) for options in INTEGRATORS[:2]),
        (lambda _: np.zeros(1), {}),
    ],
)
def test_a_state_that_runs_away(u, options):
    """x' = x² from 2 reaches infinity in half a unit of time."""
    equations = {"x": "x^2" if u is None else "x^2 + u"}
    model = holding(SIDDS, equations, -1 / (1 + T), T, None if u is None else 0 * T)
    path = broken_down(model, [2.0], np.append(0, T[1:]), u, **options)
    np.testing.assert_allclose(path[:, 0], 1 / (0.5 - np.append(0, T[1:50])), rtol=1e-4)


@pytest.mark.parametrize(
    "library", [ps.PolynomialLibrary(5), ps.PolynomialLibrary(2) * ps.FourierLibrary()]
)
def test_a_runaway_in_pysindys_own_libraries(route, library):
    library = ps.PolynomialLibrary(2) + library
    x_squared = np.eye(1, library.fit(T[:, None]).n_output_features_, 2)
    model = fit(-1 / (1 + T), T, library, route=route, fixed=x_squared)
    path = broken_down(model, [2.0], [0, 0.2, 0.4, 0.6, 3], integrator_kws={"method": "RK45"})
    np.testing.assert_allclose(path[:, 0], [2, 10 / 3, 10], rtol=1e-2)
    assert broken_down(model, [1e200], [0, 1]).tolist() == [[1e200]]


@pytest.mark.parametrize(
    ("u", "options"),
    [*((0.5 + 0 * T, options) for options in INTEGRATORS), (lambda _: np.array([0.5]), {})],
)
@pytest.mark.parametrize("start", [0.0, 0.5025])
def test_a_body_that_friction_holds(u, start, options):
    model = holding(SIDDS, {"v": "u - sign(v)"}, 1 + T, T, 2 + 0 * T)
    path = broken_down(model, [start], T, u, **options)
    np.testing.assert_allclose(
        path[:, 0], (start - (T - T[0]) / 2)[: 101 if start else 1], atol=1e-6
    )


def test_friction_holds_a_body_in_a_plain_sindy_too():
    path = broken_down(holding(ps.SINDy, {"v": "-sign(v)"}, 4 - T, T), [1.005], T)
    np.testing.assert_allclose(path[:, 0], 1.01 - T[:101], atol=1e-6)


@pytest.mark.parametrize("method", ["RK45", "LSODA"])
def test_friction_holds_a_body_at_a_loose_tolerance(method):
    model = holding(SIDDS, {"v": "u - sign(v)"}, 1 + T, T, 2 + 0 * T)
    path = broken_down(model, [0.5025], T, 0.5 + 0 * T, integrator_kws={"method": method})
    assert 101 <= len(path) < 110
    np.testing.assert_allclose(path[:, 0], np.maximum(0.505 - T / 2, 0)[: len(path)], atol=1e-2)


def test_a_thermostat_sticks_under_an_input_with_many_steps():
    model, t = holding(SIDDS, {"x": "u - sign(x - 293)"}, 290 + T, T, 0 * T), np.arange(3600.0)
    path = broken_down(model, [290.5], t, 0.1 * (t // 10 % 2))
    np.testing.assert_allclose(path[:, 0], [290.5, 291.5, 292.5])


def test_two_bodies_stick_to_each_other():
    model = holding(
        SIDDS,
        {"a": "1 - sign(a - b)", "b": "1 + sign(a - b)"},
        np.column_stack([9 + 0 * T, 2 * T]),
        T,
    )
    path = broken_down(model, [1.01, 0.0], T)
    np.testing.assert_allclose(
        path, np.column_stack([1.01 + 0 * T, 2 * (T - T[0])])[:51], atol=1e-6
    )


def test_a_runaway_that_oscillates_ever_faster():
    """Lorenz's equations spin ever faster backward in time, long before anything overflows."""
    t, x = LORENZ.trajectory(300)
    path = broken_down(
        fit(x, t, LORENZ.library(), fixed=LORENZ.coef()), x[-1], t[-1] - np.arange(2000) * 0.01
    )
    assert len(path) < 300
    np.testing.assert_allclose(path[:20], x[:-21:-1], atol=0.1)


@pytest.mark.filterwarnings("error:The simulation broke down")
def test_a_slight_quick_ripple_before_a_long_wait_is_no_breakdown():
    model = holding(SIDDS, {"x": "(u - x)/1e6"}, 1 + 0 * T, T, 1 + 0 * T)
    path = model.simulate(
        [1.0], [0, 1e7, 2e7], lambda t: np.array([2 + np.sin(t) * np.exp(-t / 300)])
    )
    np.testing.assert_allclose(path[:, 0], 2 - np.exp([0, -10, -20]), atol=1e-6)


@pytest.mark.filterwarnings("error:The simulation broke down")
def test_a_pendulum_that_rings_down_before_a_long_wait_is_no_breakdown():
    swing = solve_ivp(
        lambda t, x: [x[1], -np.sin(x[0]) - 0.1 * x[1]], T[[0, -1]], [1, 0], t_eval=T, rtol=1e-10
    )
    model = holding(SIDDS, {"x": "v", "v": "-sin(x) - 0.1*v"}, swing.y.T, T)
    np.testing.assert_allclose(model.simulate([3.0, 0.0], [0, 1e6])[1], 0, atol=1e-9)


@pytest.mark.filterwarnings("error:The simulation broke down")
def test_a_small_relay_cycle_on_a_large_offset_is_no_breakdown():
    """x'' = -sign(x) from 0.5 has the period 4."""
    equations = {"x": "v - 300", "v": "-sign(x - 300)"}
    model = holding(SIDDS, equations, np.column_stack([310 - T**2 / 2, 300 - T]), T)
    np.testing.assert_allclose(model.simulate([300.5, 300.0], [0, 400])[1], [300.5, 300], atol=0.02)


def test_a_tolerance_that_gives_no_first_step():
    model = holding(SIDDS, {"x": "v", "v": "-x"}, np.column_stack([np.cos(T), -np.sin(T)]), T)
    assert broken_down(model, [1.0, 0.0], T, integrator_kws={"atol": 0}).tolist() == [[1, 0]]
    with pytest.warns(UserWarning, match="a higher mxstep"):
        model.simulate([1.0, 0.0], [0, 200], integrator="odeint")


def test_a_missing_input_is_not_taken_for_a_breakdown():
    model = holding(ps.SINDy, {"x": "u - x"}, 1 - np.exp(-T), T, 1 + 0 * T)
    with expect_warnings(LAST_TIME_DROPPED), pytest.raises(ValueError, match="u"):
        model.simulate([0.0], T[:60], np.where(np.arange(60) == 30, np.nan, 1.0))


def test_the_remedy_for_friction_works():
    model = holding(SIDDS, {"v": "u - tanh(v/0.0001)"}, 1 + T, T, 2 + 0 * T)
    np.testing.assert_allclose(
        simulate_under_array(model, [0.5], T, 0.5 + 0 * T)[:, 0],
        np.maximum(0.5025 - T / 2, 0)[:-1],
        atol=1e-3,
    )


@pytest.mark.parametrize("options", INTEGRATORS, ids=str)
def test_a_start_outside_the_domain(route, options):
    model = holding(route, {"x": "-x*log(x)"}, np.exp(np.exp(-T)), T)
    assert broken_down(model, [-1.0], T, **options).tolist() == [[-1.0]]


def test_an_error_in_the_users_own_term_is_not_taken_for_a_breakdown(route):
    def table(x):
        if np.max(x) > 50:
            raise ValueError("beyond the table")
        return x

    model = fit(np.exp(T), T, ps.CustomLibrary([table]), route=route)
    with pytest.raises(ValueError, match="beyond the table"):
        model.simulate([40.0], T)


@pytest.mark.parametrize("u", [np.zeros(3), lambda _: np.zeros(1)], ids=["array", "function"])
@pytest.mark.parametrize(
    ("equations", "slope", "start", "end"),
    [
        ({"x": "v", "v": "u - x"}, lambda _, x: [x[1], -x[0]], [1, 0], 300),
        (
            {"x": "v", "v": "u + 1e8*((1 - x^2)*v - x)"},
            lambda _, x: [x[1], 1e8 * ((1 - x[0] ** 2) * x[1] - x[0])],
            [2, 0],
            1.2,
        ),
        (
            {"x": "u + x*(1 - x)", "v": "-1e-9*v"},
            lambda _, x: [x[0] * (1 - x[0]), -1e-9 * x[1]],
            [1e-9, 1],
            1e9,
        ),
    ],
    ids=["many cycles", "sudden jump", "far time scales"],
)
def test_hard_work_between_two_times_is_no_breakdown(equations, slope, start, end, u):
    model = SIDDS.from_equations(equations, inputs=["u"], max_iter=1)
    # Every number is given, so any data will do, and the fit need not finish.
    with expect_warnings(f"{NOT_CONVERGED}.*iteration limit"):
        model.fit(np.column_stack([np.cos(T), -np.sin(T)]), T, u=0 * T)
    solution = solve_ivp(slope, (0, end), start, "LSODA", rtol=1e-11, atol=1e-18)
    model.optimizer.denoised_ = (
        np.abs(solution.y).max(axis=1, keepdims=True).T
    )  # As if it had seen the peaks.
    with expect_warnings(*list_notices(u)):
        path = model.simulate(start, [0, end, 1.001 * end], u)
    np.testing.assert_allclose(path[1], solution.y[:, -1], atol=1e-4)


@pytest.mark.parametrize(("integrator", "is_stepped"), [("solve_ivp", True), ("odeint", False)])
def test_an_array_of_inputs_runs_the_integrator_that_was_asked_for(
    integrator, is_stepped, monkeypatch
):
    model, steps, step = (
        holding(SIDDS, {"x": "u - x"}, 1 - np.exp(-T), T, 1 + 0 * T),
        [],
        LSODA.step,
    )
    monkeypatch.setattr(LSODA, "step", lambda solver: steps.append(solver.t) or step(solver))
    path = simulate_under_array(model, [0.0], T, 1.0 * (T > 1), integrator=integrator)
    np.testing.assert_allclose(path[:, 0], np.maximum(1 - np.exp(T[100] - T), 0)[:-1], atol=1e-7)
    assert bool(steps) == is_stepped


def test_the_users_options_are_left_as_they_were():
    model, options = ps.SINDy(SIDDSOptimizer()).fit(np.exp(-T), T), {"method": "RK23", "rtol": 1e-6}
    np.testing.assert_allclose(
        model.simulate([1.0], T[:9], integrator_kws=options)[:, 0], np.exp(T[0] - T[:9]), 1e-4
    )
    assert options == {"method": "RK23", "rtol": 1e-6}
