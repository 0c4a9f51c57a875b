"""`FormulaLibrary` as a PySINDy library, and the fit of its parameters."""

import pickle

import numpy as np
import pysindy as ps
import pytest
from sklearn.base import clone

from benchmarks.known_models import MODELS
from pysindy_sidds import SIDDS, FormulaLibrary, SIDDSOptimizer, cramer_rao_bound
from pysindy_sidds.systems import LOTKA_VOLTERRA, add_noise

from ..support import coef_of, fit, integrate, noisy, rms

T, STARTS = np.arange(100) * 0.15, [(0.1, 10), (0.3, 4), (0.2, 20)]
TERM = "X*S/(K + S)"
TRUE = [{"X": -0.1, TERM: 0.8}, {TERM: -1.6}]


def monod(guess):
    return FormulaLibrary([TERM], variables=["X", "S"], parameters={"K": guess})


@pytest.fixture(scope="module")
def cultures():
    def slope(_, z):
        return np.array([0.8, -1.6]) * z[0] * z[1] / (2 + z[1]) - [0.1 * z[0], 0]

    xs = [integrate(slope, start, T) for start in STARTS]
    return xs, [add_noise(x, 0.02 * np.vstack(xs).std(axis=0), seed) for seed, x in enumerate(xs)]


@pytest.mark.parametrize("guess", [0.5, 8])
def test_a_constant_inside_a_term(cultures, route, guess):
    (xs, ys), library = cultures, ps.PolynomialLibrary(2) + monod(guess)
    model = pickle.loads(pickle.dumps(fit(ys, [T] * 3, library, route=route)))
    np.testing.assert_allclose(model.coefficients(), coef_of(model, TRUE), rtol=0.05)
    assert model.optimizer.parameters_ == {"K": pytest.approx(2, rel=0.1)}
    assert rms(model.simulate(STARTS[0], T) - xs[0]) < 0.3
    assert library.libraries[1].parameters_ == {"K": guess}


def test_both_back_ends_agree_and_the_coefficients_errors_include_the_parameters(cultures):
    library, known = (
        ps.PolynomialLibrary(1) + monod(1.0),
        {"alpha": 0, "support": {"X": ["X", TERM], "S": [TERM]}},
    )
    direct, minres = (
        fit(cultures[1], [T] * 3, library, kkt_solver=name, **known)
        for name in ("direct", "minres")
    )
    assert minres.parameters_ == pytest.approx(direct.parameters_, rel=1e-3)
    value = direct.parameters_["K"]
    held = fit(
        cultures[1], [T] * 3, ps.PolynomialLibrary(1) + monod((value, value, value)), **known
    )
    assert held.parameter_std_ == {"K": 0} and held.coef_std_[1, -1] < direct.coef_std_[1, -1] / 2
    # The bound takes the fitted parameter as known too.
    bound = cramer_rao_bound(
        held.coef_,
        direct.feature_library,
        held.denoised_,
        [T] * 3,
        noise=held.noise_std_,
        support=held.coef_ != 0,
    )
    np.testing.assert_allclose(np.sqrt(np.diag(bound)), held.coef_std_.ravel(), rtol=0.03)


@pytest.mark.parametrize(
    "library",
    [
        ps.PolynomialLibrary(1) * FormulaLibrary(["1", "S/(K + S)"], ["X", "S"], {"K": 1.0}),
        ps.GeneralizedLibrary(
            [ps.IdentityLibrary(), FormulaLibrary(["S/(K + S)"], ["S"], {"K": 1.0})],
            tensor_array=[[1, 1]],
            inputs_per_library=[[0], [1]],
        ),
    ],
    ids=["tensored", "generalized"],
)
def test_inside_combined_libraries(cultures, library):
    model = fit(cultures[1], [T] * 3, library, names=["X", "S"])
    assert model.complexity == 3 and model.parameters_["K"] == pytest.approx(2, rel=0.1)
    assert rms(model.simulate(STARTS[0], T) - cultures[0][0]) < 0.3


def test_another_optimizer_leaves_the_guess(cultures):
    model = ps.SINDy(ps.STLSQ(0.05, alpha=0), ps.PolynomialLibrary(1) + monod(2.0)).fit(
        cultures[0], [T] * 3
    )
    assert model.get_feature_names()[-1] == "x0*x1/(K + x1)"
    np.testing.assert_allclose(model.coefficients()[:, -1], [0.8, -1.6], rtol=0.02)


def test_models_that_share_a_library_keep_their_own_parameters():
    library, t = FormulaLibrary(["c**n"], ["c"], {"n": 1.5}), np.linspace(0, 4, 60)
    first, second = (
        fit(add_noise(1 / (1 + t), 1e-3, 0), t, library),
        fit(add_noise(np.exp(-t), 1e-3, 0), t, library),
    )
    assert [
        first.predict(np.array([[0.5]]))[0, 0],
        second.predict(np.array([[0.5]]))[0, 0],
    ] == pytest.approx([-0.25, -0.5], rel=0.01)
    assert first.equations(1) == ["-1.0 c**2.0"] and not hasattr(
        clone(first).feature_library, "parameters_"
    )


def test_a_term_that_is_not_needed_leaves_with_its_parameter():
    t, _, y = noisy(LOTKA_VOLTERRA, 0.05)
    model = fit(
        y, t, ps.PolynomialLibrary(2) + FormulaLibrary(["x*y/(h + x)"], ["x", "y"], {"h": 2.0})
    )
    assert model.complexity == 4 and not model.coef_[:, -1].any()
    assert np.isnan(model.parameter_std_["h"]) and "unknown" in model.summary()


def test_a_term_that_is_missed_at_its_guess_is_found_from_another():
    pendulum, t = (
        next(model for model in MODELS if model.name == "Pendulum"),
        np.linspace(0, 10, 150),
    )
    y = add_noise(pendulum.simulator(t, 1e-9)([9.8, 0.25], pendulum.start), 0.02, 0)
    model = fit(
        y, t, ps.PolynomialLibrary(2) + FormulaLibrary(["sin(a*q)"], ["q", "w"], {"a": 0.3})
    )
    assert model.complexity == 3 and abs(model.parameters_["a"]) == pytest.approx(1, rel=0.01)


def test_a_fit_without_formulas_has_no_parameters():
    t, _, y = noisy(LOTKA_VOLTERRA, 0.05)
    model = fit(y, t)
    assert model.parameters_ == model.parameter_std_ == {}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["x"], ["x", "x"]), "'x' is declared twice"),
        ((["x"], ["x"], {"x": 1}), "'x' is declared twice"),
        ((["x"], ["x"], {"lambda": 1}), "needs another name"),
        ((["k*x"], ["x"], {"k": (1, 2, 3)}), "within its bounds"),
        ((["k*x"], ["x"], {"k": (1, 2)}), r"must be a guess, or \(guess, low, high\)"),
        ((["k*x"], ["x"], {"k": np.nan}), "must be finite"),
        ((["k*x"], ["x"], ["k"]), "must map each name to a guess"),
        (([], ["x"]), "terms is empty"),
        (([np.sin], ["x"]), "list of strings"),
        ((["x"], ["x"]), "has 2 columns.*1 variables"),
        ((["x"], ["x", "y"], {"k": 1}), "'k' is in no formula"),
        ((["exp(x)"], ["y", "x"]), "matched in order"),
    ],
)
def test_bad_libraries(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SIDDS(SIDDSOptimizer(), FormulaLibrary(*arguments)).fit(
            np.ones((30, 2)), 0.1, feature_names=["x", "y"]
        )
