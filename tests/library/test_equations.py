"""`SIDDS.from_equations`: parameters, unmeasured states and missing terms."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
from scipy import stats
from scipy.optimize import least_squares
from sklearn.base import clone

from benchmarks.constants import Case
from benchmarks.known_models import MODELS
from pysindy_sidds import (
    SIDDS,
    DoubtfulFitWarning,
    FormulaLibrary,
    plot_coefficients,
    plot_denoised,
)
from pysindy_sidds._api.round_to_error import format_to_error
from pysindy_sidds.systems import DUFFING, add_noise

from ..support import (
    LAST_TIME_DROPPED,
    UNEXPLAINED,
    UNRESOLVED_RATE,
    assert_recovers,
    expect_warnings,
    forced,
    integrate,
    measured_path,
    noisy,
    rms,
)

MODEL = {model.name: model for model in MODELS}
SIR = {"S": "-beta*S*I", "I": "beta*S*I - gamma*I"}
GUESSES = {"beta": 0.001, "gamma": (1.0, 0, None)}
AS_SHOOTING = {"noise_model": "white", "model_error": 0}
EPIDEMIC = Case.drawn(MODEL["SIR, cases only"], 0)
CASES = pd.DataFrame({"I": EPIDEMIC.y[:, 1]})


def table(name):
    return pd.read_csv(measured_path(name))


def student_std(dof):
    """The standard deviation of Student's t, by which an unknown noise level widens an error."""
    return stats.t(dof).std()


def shooting(residuals, guesses):
    """The least-squares parameters, their standard errors, and the RMS."""
    best = least_squares(residuals, guesses, x_scale=guesses, diff_step=1e-6)
    variance = 2 * best.cost / (len(best.fun) - len(guesses))
    return best.x, np.sqrt(variance * np.diag(np.linalg.inv(best.jac.T @ best.jac))), rms(best.fun)


def test_influenza_with_a_hidden_state_and_a_known_start():
    frame = table("influenza_1978.csv").set_index("t").reindex(range(15))
    model = SIDDS.from_equations(
        SIR, parameters=GUESSES, initial_state={"S": 762, "I": 1}, **AS_SHOOTING
    )
    model.fit(frame, frame.index)
    assert model.parameters_ == pytest.approx({"beta": 0.00219, "gamma": 0.443}, rel=0.01)
    assert model.denoised_[0].tolist() == [762, 1]

    def residuals(p):
        path = integrate(
            lambda _, z: [-p[0] * z.prod(), p[0] * z.prod() - p[1] * z[1]],
            [762, 1],
            np.arange(15.0),
        )
        return path[1:, 1] - frame["I"][1:]

    _, errors, _ = shooting(residuals, [0.002, 0.4])
    np.testing.assert_allclose(
        list(model.parameter_std_.values()), errors * student_std(14 - 2), rtol=0.05
    )


@pytest.mark.parametrize("subject", range(1, 13))
def test_theophylline_from_eleven_uneven_samples(subject):
    rows = table("theophylline.csv").query(f"subject == {subject}")
    dose, t = rows["dose"].iloc[0], rows["t"].to_numpy()
    model = SIDDS.from_equations(
        {"gut": "-ka*gut", "conc": "ka*gut/V - ke*conc"},
        parameters={"ka": 1, "ke": 0.1, "V": 1},
        initial_state={"gut": dose, "conc": 0},
        **AS_SHOOTING,
    )
    # This one subject absorbs the dose within a sample.
    expected = [f"{UNRESOLVED_RATE}: 'gut'"] if subject == 9 else []
    with expect_warnings(*expected):
        model.fit(rows["conc"], t)

    def residuals(p):
        return (
            dose * p[0] / p[2] / (p[0] - p[1]) * (np.exp(-p[1] * t) - np.exp(-p[0] * t))
            - rows["conc"]
        )

    values, errors, least = shooting(residuals, [1, 0.1, 1])
    assert rms(residuals(list(model.parameters_.values()))) < 1.02 * least
    np.testing.assert_allclose(list(model.parameters_.values()), values, rtol=0.02)
    errors *= student_std(len(t) - 3)
    np.testing.assert_allclose(list(model.parameter_std_.values()), errors, rtol=0.15)


def test_friction_from_position_alone():
    frame = table("emps_train.csv")
    model = SIDDS.from_equations(
        {"q": "v", "v": "(tau - Fv*v - Fc*sign(v) - offset)/M"},
        parameters={"M": 30, "Fv": 100, "Fc": 10, "offset": 0},
        inputs=["tau"],
    )
    with expect_warnings(UNEXPLAINED):  # The rig's friction is not quite Coulomb's.
        model.fit(frame[["q"]], frame["t"], u=frame[["tau"]])
    assert model.result_.converged
    assert model.parameters_ == pytest.approx(
        {"M": 95.11, "Fv": 203.50, "Fc": 20.39, "offset": -3.165}, rel=0.03
    )


def test_tanks_with_a_hidden_state_that_is_not_a_velocity():
    frame = table("tanks_train.csv")
    model = SIDDS.from_equations(
        {"x": "k1*u - k2*sqrt(x)", "y": "k2*sqrt(x) - k3*sqrt(y)"},
        parameters={"k1": 0.1, "k2": 0.02, "k3": 0.02},
        inputs=["u"],
        **AS_SHOOTING,
    )
    with expect_warnings(UNEXPLAINED, "Samples were .* clipped"):  # The tank overflows.
        model.fit(frame[["y"]], frame["t"], u=frame["u"])
    path = model.simulate(
        model.denoised_[0],
        frame["t"].to_numpy(),
        u=lambda time: np.interp(time, frame["t"], frame["u"]),
        integrator_kws={"rtol": 1e-4},
    )
    assert model.result_.converged and rms(path[:, 1] - frame["y"]) < 0.63


def test_a_partly_known_model():
    t, x, y = noisy(DUFFING, 0.05)
    model = SIDDS.from_equations(
        {"x": "v", "v": "-k*x + ..."},
        parameters={"k": 3.0},
        feature_library=ps.PolynomialLibrary(3),
    ).fit(pd.DataFrame({"x": y[:, 0]}), t)
    assert_recovers(model, DUFFING.coef(), 0.3)
    assert (model.coef_[0, 2], model.coef_[1, 1]) == (1, -model.parameters_["k"])
    assert (model.coef_std_[0, 2], model.coef_std_[1, 1]) == (0, model.parameter_std_["k"])
    assert rms(model.denoised_ - x) < 0.05


def test_a_written_term_is_kept_though_the_data_do_not_need_it():
    t = np.linspace(0, 5, 100)
    model = SIDDS.from_equations({"x": "c*sin(x) + ..."}, parameters={"c": 0}).fit(
        add_noise(np.exp(-t), 0.002, 0), t
    )
    assert model.get_feature_names() == ["1", "x", "x^2", "sin(x)"]
    assert model.optimizer.ind_.tolist() == [[False, True, False, True]]
    assert abs(model.parameters_["c"]) < 3 * model.parameter_std_["c"]


@pytest.mark.parametrize(
    "name",
    [
        "Lorenz, without z",
        "SEIR, without E",
        "Dry friction",
        "Torricelli's tank",
        "Gompertz growth",
        "Toggle switch",
    ],
)
def test_textbook_models_from_poor_guesses(name):
    case = Case.drawn(MODEL[name], 0)
    model = case.fit()
    # The benchmark's fit silences its warnings, but the result keeps them.
    assert model.result_.converged and model.result_.doubts == ()
    assert case.is_reached(model.denoised_) and model.result_.model_error == 0
    for parameter, true in case.model.parameters.items():
        assert abs(model.parameters_[parameter] - true) < 3.5 * model.parameter_std_[parameter]


@pytest.mark.parametrize("sigma", [0.05, 0.002])
def test_noise_that_crosses_the_edge_of_a_domain(sigma):
    t = np.linspace(0, 16, 150)
    y = add_noise(np.maximum(2 - 0.15 * t, 0) ** 2, sigma, 0)
    model = SIDDS.from_equations({"h": "-k*sqrt(h)"}, parameters={"k": 0.1}).fit(y, t)
    assert (
        y.min() < 0
        and abs(model.parameters_["k"] - 0.3) < 3 * model.parameter_std_["k"] < 0.1 * sigma
    )
    assert np.isfinite(model.predict(y[:, None])).all()
    with pytest.warns(DoubtfulFitWarning, match=r"leaves the domain of 'sqrt\(h\)'"):
        model.fit(y - 1, t)


def test_a_corner_is_sharpened_until_precise_data_cannot_tell():
    case = Case.drawn(MODEL["Dry friction"], 0)
    model = SIDDS.from_equations(case.model.equations, parameters={"k": 2, "F": 0.1})
    model.fit(add_noise(case.x, 0.002, 0) * [1, np.nan], case.t)
    assert model.result_.model_error == 0 and model.parameters_ == pytest.approx(
        {"k": 4, "F": 0.25}, rel=2e-3
    )


def test_friction_that_brings_the_motion_to_rest():
    """Each half cycle is harmonic, about a centre that the friction shifts.

    The motion ends when the spring cannot overcome the friction.
    """
    t = np.linspace(0, 15, 150)
    x, turn, start = np.empty_like(t), 2.0, 0.0
    while abs(turn) > 0.7 / 4:
        centre = np.sign(turn) * 0.7 / 4
        x[t >= start] = centre + (turn - centre) * np.cos(2 * (t[t >= start] - start))
        turn, start = 2 * centre - turn, start + np.pi / 2
    x[t >= start] = turn
    model = SIDDS.from_equations({"x": "v", "v": "-k*x - F*sign(v)"}, parameters={"k": 2, "F": 0.3})
    model.fit(pd.Series(add_noise(x, 0.02, 0), name="x"), t)
    for name, true in {"k": 4, "F": 0.7}.items():
        assert abs(model.parameters_[name] - true) < 3 * model.parameter_std_[name] < 0.02 * true


@pytest.mark.parametrize("seed", range(3))
def test_standard_errors_at_a_corner_are_those_of_the_closed_form(seed):
    def level(k, s):
        return np.minimum(t, s) + (1 - np.exp(-k * np.maximum(t - s, 0))) / k

    t = np.linspace(0, 10, 40)
    y = add_noise(level(0.8, 4), 0.03, seed)
    model = SIDDS.from_equations(
        {"x": "1 - k*max(x - s, 0)"},
        parameters={"k": 1, "s": 3},
        initial_state={"x": 0},
        noise_model="white",
    )
    values, errors, _ = shooting(lambda p: level(*p) - y, [0.8, 4])
    assert np.all(np.abs(list(model.fit(y, t).parameters_.values()) - values) < 0.5 * errors)
    np.testing.assert_allclose(list(model.parameter_std_.values()), errors, rtol=0.1)


def test_a_well_posed_model_with_two_hidden_states_does_not_warn():
    rates = {"a": 0.5, "b": 0.8, "c": 0.4, "d": 0.3, "e": 0.05}
    t, matrix = (
        np.geomspace(0.05, 40, 30) - 0.05,
        np.array([[-1.6, 0.4, 0.05], [0.8, -0.4, 0], [0.3, 0, -0.05]]),
    )
    y = add_noise(integrate(lambda _, z: matrix @ z, [10, 0, 0], t)[:, 0], 0.01, 0)
    model = SIDDS.from_equations(
        {"x": "c*y + e*z - (a + b + d)*x", "y": "b*x - c*y", "z": "d*x - e*z"},
        parameters={name: 1.5 * rate for name, rate in rates.items()},
        initial_state={"x": 10, "y": 0, "z": 0},
    ).fit(pd.Series(y, name="x"), t)
    assert all(
        abs(model.parameters_[name] - rate) < 3 * model.parameter_std_[name]
        for name, rate in rates.items()
    )


def test_frames_are_matched_by_name_after_the_fit_too():
    t = pd.Series(np.linspace(0, 10, 200))
    x = forced(np.sin, t.to_numpy())
    frame, u = (
        pd.DataFrame({"v": x[:, 1], "x": x[:, 0]}),
        pd.DataFrame({"G": np.cos(t), "F": np.sin(t)}),
    )
    model = SIDDS.from_equations(
        {"x": "v", "v": "2*F - x - c*v"}, parameters={"c": 1}, inputs=["F", "G"]
    )
    model.fit(frame, t, u=u)
    np.testing.assert_allclose(model.predict(frame, u)[:, 0], frame["v"])
    assert model.score(frame, t, u=u) > 0.999
    with expect_warnings(LAST_TIME_DROPPED):
        path = model.simulate(frame.iloc[0], t[:30], u[:30])
    np.testing.assert_allclose(path, x[:29], atol=1e-3)
    with pytest.raises(ValueError, match="use trajectory_score"):
        model.score(frame[["x"]], t, u=u)


@pytest.mark.parametrize(
    "library",
    [
        ps.PolynomialLibrary(1) + ps.IdentityLibrary(),
        FormulaLibrary(["-x", "x**2"], ["x"]),
        ps.GeneralizedLibrary([ps.FourierLibrary(), ps.IdentityLibrary()], exclude_libraries=[0]),
    ],
    ids=["twice", "a multiple", "with a part left out"],
)
def test_a_written_number_is_held_however_the_library_has_its_term(library):
    t = np.linspace(0, 5, 100)
    model = SIDDS.from_equations({"x": "-0.3*x + ..."}, feature_library=library)
    with expect_warnings(UNEXPLAINED):  # The data's rate is -1, which the written number forbids.
        model.fit(add_noise(np.exp(-t), 0.002, 0), t)
    slope = model.predict(np.array([[1e-6], [-1e-6]]))
    assert (slope[0, 0] - slope[1, 0]) / 2e-6 == pytest.approx(-0.3)


def test_a_fitted_models_library_can_be_lent_to_another_optimizer():
    t, library = np.linspace(0, 4, 60), FormulaLibrary(["c**n"], ["c"], {"n": 1.5})
    y = add_noise(1 / (1 + t), 1e-3, 0)[:, None]
    for model in (
        SIDDS(feature_library=library),
        SIDDS.from_equations({"c": "..."}, feature_library=library),
    ):
        before = model.fit(y, t).predict(y)
        model.feature_library.fit(y)
        np.testing.assert_array_equal(model.predict(y), before)


@pytest.mark.parametrize(
    ("equation", "parameters", "message"),
    [("0", None, "have no term"), ("-x/tau", {"tau": 0}, "undefined at the guesses {'tau': 0.0}")],
)
def test_equations_that_cannot_be_fitted(equation, parameters, message):
    with pytest.raises(ValueError, match=message):
        SIDDS.from_equations({"x": equation}, parameters=parameters).fit(
            EPIDEMIC.y[:, 1], EPIDEMIC.t
        )


def test_inputs_and_several_runs_with_their_own_starts_and_columns():
    t, starts = np.linspace(0, 10, 100), [(1, 0), (0, 2)]
    first, second = (
        add_noise(forced(np.sin, t, start), 0.02, seed) for seed, start in enumerate(starts)
    )
    frames = [pd.DataFrame({"v": first[:, 1], "x": first[:, 0]}), pd.DataFrame({"x": second[:, 0]})]
    model = SIDDS.from_equations(
        {"x": "v", "v": "(F - k*x - c*v)/m"},
        parameters={"k": 1, "c": 1, "m": 1},
        inputs=["F"],
        initial_state=[{"v": 0}, {"x": 0, "v": 2}],
        n_jobs=2,
    ).fit(frames, [t, t], u=[np.sin(t)] * 2)
    assert model.parameters_ == pytest.approx({"k": 0.5, "c": 0.15, "m": 0.5}, rel=0.02)
    assert (model.denoised_[0][0, 1], model.denoised_[1][0].tolist()) == (0, [0, 2])
    force = model.get_feature_names().index("F")
    assert model.coef_std_[1, force] == pytest.approx(
        model.parameter_std_["m"] / model.parameters_["m"] ** 2
    )
    assert model.trajectory_score(frames[1], t, u=np.sin(t)) > 0.999


@pytest.mark.parametrize("settings", [{}, {"kkt_solver": "minres"}])
def test_the_result_is_a_standard_model(settings):
    template = SIDDS.from_equations(SIR, parameters=GUESSES, initial_state={"S": 990}, **settings)
    stored = pickle.dumps(clone(template).fit(CASES, EPIDEMIC.t))
    assert not [
        text
        for _, text, _ in pickletools.genops(stored)
        if str(text).startswith(("pysindy_sidds.", "sympy"))
    ]
    model = pickle.loads(stored)
    beta, gamma = model.parameters_.values()
    assert model.equations() == [f"{-beta:.3g} S I", f" {beta:.3g} S I + {-gamma:.3f} I"]
    np.testing.assert_allclose(
        model.predict(np.array([[100.0, 2.0]])), [[-200 * beta, 200 * beta - 2 * gamma]]
    )
    np.testing.assert_allclose(
        model.simulate(model.denoised_[0], EPIDEMIC.t), model.denoised_, atol=1
    )
    np.testing.assert_allclose(model.denoise(CASES, EPIDEMIC.t), EPIDEMIC.x, atol=15)
    assert (
        format_to_error(gamma, model.parameter_std_["gamma"])
        in model.summary().split("\nparameter")[1]
    )
    assert [label.get_text() for label in plot_coefficients(model).get_yticklabels()][-2:] == [
        "beta",
        "gamma",
    ]
    assert plot_denoised(model, CASES, EPIDEMIC.t).shape == (2, 2)


@pytest.mark.parametrize(
    ("equations", "initial", "message"),
    [
        (
            {"S": "-a*beta*S*I", "I": "a*beta*S*I - gamma*I"},
            {"S": 990},
            "separate the parameters 'beta' and 'a'",
        ),
        ({"S": "-beta*S*I", "I": "a*beta*S*I - gamma*I"}, None, "determine the parameter 'a'"),
        (SIR | {"R": "gamma*I"}, {"S": 990}, "not pinned down.*'R'"),
    ],
)
def test_what_the_data_leave_open_is_named_and_the_rest_is_right(equations, initial, message):
    guesses = GUESSES | ({} if "R" in equations else {"a": 1.0})
    with pytest.warns(DoubtfulFitWarning, match=message):
        model = SIDDS.from_equations(equations, parameters=guesses, initial_state=initial).fit(
            CASES, EPIDEMIC.t
        )
    assert (
        model.parameters_["gamma"] == pytest.approx(0.12, rel=0.05)
        and model.result_.model_error == 0
    )


@pytest.mark.parametrize(
    ("settings", "x", "u", "message"),
    [
        ({}, CASES.rename(columns={"I": "i"}), None, "name 'i'.*Did you mean 'I'"),
        ({}, EPIDEMIC.y[:, 1], None, "An array needs a column for each"),
        ({}, CASES, EPIDEMIC.t, "have no inputs"),
        ({"inputs": ["rain"]}, CASES, None, r"inputs \['rain'\]: pass their values as u"),
        ({"initial_state": {"s": 1}}, CASES, None, "unknown state 's'. Did you mean 'S'"),
        ({"initial_state": [990, 10]}, CASES, None, "must be a dict by state"),
        ({"initial_state": [{}, {}]}, CASES, None, "one entry for each"),
        ({"fixed": {"I": {"I": 1}}}, CASES, None, r"written in terms of \['gamma'\]"),
        ({"bounds": {"I": {"I": (None, 0)}}}, CASES, None, r"\(guess, low, high\)"),
    ],
)
def test_bad_input(settings, x, u, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SIDDS.from_equations(SIR, parameters=GUESSES, **settings).fit(x, EPIDEMIC.t, u=u)
