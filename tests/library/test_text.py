"""Text is parsed, never evaluated, and a mistake in it is pointed out."""

import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from pysindy_sidds import SIDDS, FormulaLibrary
from pysindy_sidds._read.data import read_data
from pysindy_sidds._read.feature_library import read_library

X, Y = np.random.default_rng(0).uniform(0.5, 2, (2, 20))
ROWS, GUESSES = np.column_stack([X, Y]), {"a": 0.7, "b": 1.3}


def library_of(text):
    return FormulaLibrary([text], ["x", "y"], GUESSES)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x*y/(a + y)", X * Y / (0.7 + Y)),
        ("1 + x^2*y", 1 + X**2 * Y),
        ("-x^2 + 2^-y^2", -(X**2) + 2 ** -(Y**2)),
        ("x/y/2 - x - -y", X / Y / 2 - X + Y),
        ("  exp(-a/x)\n * log(y) ", np.exp(-0.7 / X) * np.log(Y)),
        ("x**b/(a**b + x**b) + sqrt(y)**3", X**1.3 / (0.7**1.3 + X**1.3) + Y**1.5),
        (
            "sin(x) + cos(y)*tan(x/3) + arctan(y)",
            np.sin(X) + np.cos(Y) * np.tan(X / 3) + np.arctan(Y),
        ),
        ("sinh(x)/cosh(y) - tanh(1e-1*x)", np.sinh(X) / np.cosh(Y) - np.tanh(0.1 * X)),
        ("abs(x - y) + sign(x - 1)", np.abs(X - Y) + np.sign(X - 1)),
        ("min(x, y, 1) + 3*max(x, b)", np.minimum(np.minimum(X, Y), 1) + 3 * np.maximum(X, 1.3)),
        ("sqrt(x - 1)", np.sqrt(np.maximum(X - 1, 0))),
        ("2**0.5/3", np.full(20, 2**0.5 / 3)),
        ("+".join(["x"] * 400), 400 * X),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_arithmetic_agrees_with_numpy(text, values):
    np.testing.assert_allclose(
        library_of(text).fit_transform(ROWS)[:, 0], values, rtol=1e-12, atol=1e-15
    )


def test_names_that_sympy_has_are_the_users():
    library = FormulaLibrary(
        ["gamma*S*I/N + E + µ"], ["S", "I", "E"], {"N": 4.0, "gamma": 2.0, "µ": 0.5}
    )
    assert library.fit_transform(np.array([[1.0, 3.0, 5.0]])).tolist() == [[7.0]]


NOT_ARITHMETIC = [
    "__import__('math').pi * x", "x.real", "(lambda: x)()", "z", "9**9**9**9 * x",
    "x if y else a", "x[0]", "x < y", "x // 2", "x % 2", "1j*x", "True*x", "", "x y", "2x", "(x",
    "x, y", "x # y", "pow(x, 2)", "exp(x, y)", "min(x)", "exp(*x)", "a(x)", "x/0", "x/(y - y)",
    "log(0)*x", "(-2)**x", "1e999*x", "x**1000", "(x**99)**99", "((2*x)**99)**99", "x*...", "x\0",
    "(" * 500 + "x" + ")" * 500, "-" * 1500 + "x", "sin(" * 50 + "x" + ")" * 50, "x" + "+x" * 5000,
]  # fmt: skip


@pytest.mark.parametrize("text", NOT_ARITHMETIC, ids=lambda text: ascii(text[:20]))
def test_what_is_not_arithmetic_is_refused_at_once(text):
    with pytest.raises(ValueError, match=r"terms\[0\].*See column"):
        library_of(text)
    with pytest.raises(ValueError, match="The equation of 'x'.*See column"):
        SIDDS.from_equations({"x": text, "y": "x"}, parameters=GUESSES)


def test_a_mistyped_name_is_shown_with_the_nearest_declared_one():
    with pytest.raises(ValueError, match="undeclared name 'gama'. Did you mean 'gamma'") as error:
        SIDDS.from_equations({"I": "β*I^2 - gama*I"}, parameters={"β": 1.0, "gamma": 1.0})
    text, pointer = str(error.value).splitlines()[-2:]
    assert pointer.index("^") == text.index("gama")


TOKENS = [
    *"xyab+-*/^(),. 0129",
    "**",
    "...",
    "1e9",
    "exp(",
    "log(",
    "sqrt(",
    "max(",
    "abs(",
    "if",
    "µ",
    "_",
]


@settings(max_examples=300)
@given(st.text() | st.lists(st.sampled_from(TOKENS), max_size=12).map("".join))
def test_any_string_gives_a_library_or_a_value_error(text):
    try:
        library = library_of(text)
    except ValueError as error:
        assert "See column" in str(error)
    else:
        assert library.fit_transform(ROWS).shape == (20, 1)


def _grown(parts):
    functions = st.sampled_from(
        ["exp(-({})**2)", "log({})", "sqrt({})", "sin({})", "cos({})", "tan(sin({}))"]
    )
    functions |= st.sampled_from(
        ["sinh(cos({}))", "cosh(sin({}))", "tanh({})", "arctan({})", "abs({})", "sign({})"]
    )
    pairs = st.sampled_from(
        ["({} + {})", "({} - {})", "{}*{}", "{}/(1 + ({})**2)", "min({}, {})", "max({}, {})"]
    )
    pairs |= st.just("({})**(1 + sin({}))")
    return st.builds(str.format, functions, parts) | st.builds(str.format, pairs, parts, parts)


@settings(max_examples=60)
@given(st.recursive(st.sampled_from(["x", "y", "a", "b", "(x - 1.25)"]), _grown, max_leaves=5))
def test_derivatives_agree_with_finite_differences(text):
    try:
        model = SIDDS.from_equations(
            {"x": f"a*y/b + b*{text}", "y": "x*y/(a + x) - 2*x"}, parameters=GUESSES
        )
    except ValueError as error:
        # A text whose parts cancel may be undefined everywhere, as log(x - x) and (x - x)**y are.
        assert re.search("a number that is (undefined|not positive)", str(error))
        reject()
    library = read_library(model.feature_library, read_data(ROWS, 1.0), ["x", "y"])
    unknowns, step = np.append(library.known, library.basis.parameters), 1e-7
    rounded = library.basis.round_corners(ROWS.T, 0.5)

    def rates(inputs, unknowns):
        basis, coef = rounded.at(unknowns)
        return basis.rates(inputs, coef)

    basis, coef = rounded.at(unknowns)
    found = [*basis.jacobian(ROWS.T, coef).transpose(1, 0, 2), *basis.sensitivities(ROWS.T, coef)]
    usable = np.isfinite(rates(ROWS.T, unknowns))
    for slope, change in zip(found, step * np.eye(4), strict=True):
        dz, dc = change[:2, None], np.append(np.zeros(coef.size), change[2:])
        with np.errstate(invalid="ignore"):
            expected = (rates(ROWS.T + dz, unknowns + dc) - rates(ROWS.T - dz, unknowns - dc)) / (
                2 * step
            )
        np.testing.assert_allclose(slope[usable], expected[usable], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("pattern", ["sqrt({})", "({})**b", "max({}, y)", "abs({})"])
def test_deep_nesting_does_not_multiply_the_work(pattern):
    """If each level repeated its argument, this would not finish."""
    text = "a*x"
    for _ in range(18):
        text = pattern.format(text)
    basis = read_library(
        FormulaLibrary([text, "b"], ["x", "y"], GUESSES), read_data(ROWS, 1.0), ["x", "y"]
    ).basis
    assert np.isfinite(basis.jacobian(ROWS.T, np.ones((2, 2)))).all()


def test_sympy_is_imported_only_when_it_is_used():
    code = (
        "import sys, numpy, pysindy; before = 'sympy' in sys.modules; "
        "from pysindy_sidds import SIDDS;"
        "t = numpy.linspace(0, 3, 30); SIDDS().fit(numpy.exp(-t), t); "
        "assert ('sympy' in sys.modules) == before"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
