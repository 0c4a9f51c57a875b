"""What goes into a paper: the printed equations, the summary, SymPy and LaTeX."""

import re
from decimal import Decimal

import numpy as np
import pysindy as ps
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from pysindy_sidds import SIDDS, FormulaLibrary
from pysindy_sidds._api.round_to_error import format_to_error
from pysindy_sidds.systems import LORENZ, OSCILLATOR

from ..support import DEPENDENT, expect_warnings, fit, noisy

T, X, Y = noisy(OSCILLATOR, 0.02, samples=200, step=0.05)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (9.98765, 0.01234, "9.988"),
        (9.98765, 0.0996, "9.99"),
        (-0.00004, 0.012, "0.000"),
        (123456.0, 1234.0, "123500"),
        (5.78704e-7, 3.1e-10, "5.7870e-07"),
        (-2.5e9, 4.4e7, "-2.500e+09"),
    ],
)
def test_the_error_sets_the_digits(value, error, text):
    assert format_to_error(value, error) == text


@settings(max_examples=100)
@given(st.floats(-1e6, 1e6), st.floats(1, 9.9), st.integers(-30, 30))
def test_rounding_loses_under_a_twentieth_of_the_error(ratio, error, exponent):
    error *= 10.0**exponent
    assert abs(float(format_to_error(ratio * error, error)) - ratio * error) <= 0.0501 * error


def test_summary(route):
    t, _, y = noisy(LORENZ, 0.2, samples=600)
    y[:7, 0] = np.nan
    optimizer = fit(
        y, t, names=list("xyz"), route=route, fixed={"z": {"x y": 1}}, oversample=1
    ).optimizer
    text, value, error = optimizer.summary(), optimizer.coef_[0, 1], optimizer.coef_std_[0, 1]
    rows = [line.split() for line in text.splitlines()]
    assert rows[1][:2] == ["(x)'", "x"] and ["x", "y", "1", "fixed", "1"] in rows
    shown = [Decimal(cell) for cell in rows[1][2:-1] if cell != "to"]
    expected = [value, error, value - 1.96 * error, value + 1.96 * error]
    np.testing.assert_allclose(np.array(shown, dtype=float), expected, atol=0.05 * error)
    assert (
        len(shown[1].as_tuple().digits) == 2
        and len({cell.as_tuple().exponent for cell in shown}) == 1
    )
    explained = 1 - np.nanmean((y - optimizer.denoised_) ** 2, axis=0) / np.nanvar(y, axis=0)
    np.testing.assert_allclose(optimizer.result_.r_squared, explained)
    assert (
        f"x {explained[0]:.5f}" in text
        and "1793 measured values" in text
        and "time unit    that of t" in text
    )
    assert f"z {optimizer.noise_std_[2]:.3g} (automatic)" in text
    assert "1 (given)" in text and "converged    yes" in text


def test_a_term_that_matters_is_not_rounded_away(route):
    number, term = fit(Y, 1e5 * T, route=route).equations()[0].split()
    assert float(number) == pytest.approx(1e-5, rel=0.01) and term == "x1"
    dense = fit(Y, T, route=route, alpha=0)
    assert dense.equations(1) == ps.SINDy.equations.__wrapped__(dense, 1)


@pytest.mark.parametrize(
    ("library", "expected"),
    [
        (ps.PolynomialLibrary(2), []),
        (ps.PolynomialLibrary(1) * ps.FourierLibrary(2), [DEPENDENT]),
        (
            ps.IdentityLibrary()
            + ps.CustomLibrary([lambda a: np.tanh(a)], [lambda a: f"tanh({a})"]),
            [],
        ),
        (
            ps.IdentityLibrary()
            * FormulaLibrary(
                ["1", "abs(a) - max(b, 0)", "(2 + a)^0.5/ arctan (3 + b)"], ["a", "b"]
            ),
            [],
        ),
    ],
    ids=["polynomial", "tensored", "custom", "formulas"],
)
def test_sympy_gives_the_models_rates(library, expected):
    names = ["E", "v (m/s)"]
    with expect_warnings(*expected):
        model = fit(Y, T, library, names=names)
    model.optimizer.coef_ = np.random.default_rng(0).standard_normal(model.coef_.shape)
    rates = sympy.lambdify([sympy.Symbol(name) for name in names], model.sympy())
    np.testing.assert_allclose([rates(*row) for row in X[::20]], model.predict(X[::20]), rtol=1e-10)


def test_sympy_has_the_fitted_parameters_and_the_inputs():
    model = SIDDS.from_equations({"c": "F - k*c**n"}, parameters={"k": 2.0, "n": 1.5}, inputs=["F"])
    c, force = sympy.symbols("c F")
    model.fit(np.tanh(T + 0.1), T, u=1.0)
    assert model.sympy() == [force - model.parameters_["k"] * c ** model.parameters_["n"]]
    assert model.parameters_ == pytest.approx({"k": 1, "n": 2}, rel=1e-4)


def test_a_name_that_does_not_give_the_terms_values_is_not_believed():
    library = ps.CustomLibrary([lambda a: 2 * a], [lambda a: f"sin({a})"])
    assert fit(Y, T, library).sympy()[0].free_symbols == {sympy.Symbol("sin(x1)")}


def test_two_functions_of_one_name_stay_apart():
    model = fit(Y, T, ps.CustomLibrary([lambda a: a]) + ps.CustomLibrary([lambda a: a**3]))
    model.optimizer.coef_ = np.array([[1.0, 0, -1, 0], [0, 0, 0, 0]])
    assert [str(rate) for rate in model.sympy()] == ["f0_0(x0) - f0_2(x0)", "0"]


def test_a_notebook_shows_the_equations():
    assert SIDDS()._repr_latex_() is None and SIDDS()._repr_html_()
    model = fit(Y, 1e6 * T, names=["theta", "hare_%"])
    bundle = model._repr_mimebundle_()
    assert model._repr_html_() is None and set(bundle) == {"text/plain", "text/latex"}
    line = r"\\frac{d\\theta}{dt} &= [\d.]+ \\cdot 10\^{-[67]} ?\\, ?\\mathrm{hare\\_\\%}"
    assert re.search(line, bundle["text/latex"])


def test_verbose_names_the_terms_that_enter_and_leave(capsys):
    model, terms = (
        fit(Y, T, ps.PolynomialLibrary(1), names=["x", "v"], verbose=True, threshold=0.1, alpha=0),
        set(),
    )
    for line in capsys.readouterr().out.splitlines():
        entering, leaving = (
            re.findall(r"'(.+?)' in \((\w)\)'", part) for part in line.partition("leave")[::2]
        )
        terms = terms.union(entering).difference(leaving)
        assert f"terms {len(terms):3d}" in line
    assert terms == {("v", "x"), ("x", "v")} and model.complexity == 2
