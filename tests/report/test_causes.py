"""A warning names the real cause, and its remedy."""

import numpy as np
import pysindy as ps
import pytest
from sklearn.exceptions import ConvergenceWarning

from pysindy_sidds import DoubtfulFitWarning
from pysindy_sidds.systems import DUFFING, LOTKA_VOLTERRA, VAN_DER_POL, add_noise

from ..support import (
    NOT_CONVERGED,
    UNEXPLAINED,
    assert_recovers,
    coef_of,
    expect_warnings,
    fit,
    integrate,
    noisy,
)


@pytest.mark.parametrize("sigma", [0.0, 0.02])
def test_an_input_that_equals_a_library_term(sigma):
    t = 0.02 * np.arange(1000)
    x = integrate(lambda _, x: [x[1], -6 * x[0] - 0.3 * x[1] + 10 * np.tanh(2 * x[0])], [3, 0], t)
    library = ps.CustomLibrary(
        [lambda a: a, lambda a: np.tanh(2 * a)], [lambda a: a, lambda a: f"tanh(2 {a})"]
    )
    with expect_warnings(r"An input follows the state.*'u' equals .* of 'tanh\(2 x\)'"):
        fit(add_noise(x, sigma, 0), t, library, u=np.tanh(2 * x[:, 0]), names=["x", "v", "u"])


@pytest.mark.parametrize(("per_cycle", "aliased"), [(2.3, True), (4.3, False)])
def test_too_few_samples_to_a_cycle(per_cycle, aliased):
    t = 2 * np.pi / per_cycle * np.arange(30)
    y = add_noise(np.column_stack([np.cos(t), -np.sin(t)]), 0.02, 0)
    expected = ["The samples may alias the motion"] if aliased else []
    with expect_warnings(*expected):
        fit(y, t, ps.PolynomialLibrary(1))


def test_a_wrapped_angle():
    t = 0.02 * np.arange(600)
    x = add_noise(integrate(lambda _, x: [x[1], -np.sin(x[0]) - 0.1 * x[1]], [0, 4], t), 0.02, 0)
    x[:, 0] = (x[:, 0] + np.pi) % (2 * np.pi) - np.pi
    with expect_warnings(r"An angle is wrapped: 'q'.*np\.unwrap"):
        fit(x, t, ps.PolynomialLibrary(1) + ps.FourierLibrary(), names=["q", "w"])


def test_samples_filled_in_by_linear_interpolation():
    t, _, y = noisy(VAN_DER_POL, 0.02)
    kept = np.flatnonzero(np.arange(len(t)) % 100 < 60)
    filled = np.column_stack([np.interp(t, t[kept], column) for column in y[kept].T])
    with expect_warnings("Samples were filled in by linear interpolation.*NaN"):
        fit(filled, t, VAN_DER_POL.library())


def test_two_runs_stacked_in_one_array():
    runs = [
        noisy(LOTKA_VOLTERRA, 0.02, i, samples=300, start=start)[2]
        for i, start in enumerate([(6, 1), (2, 5)])
    ]
    with expect_warnings("The data jumps.*stacked in one array.*list of trajectories"):
        fit(np.vstack(runs), LOTKA_VOLTERRA.step)


@pytest.mark.parametrize("factor", [1.0, 2.54])
def test_a_column_given_twice(factor):
    t, _, y = noisy(LOTKA_VOLTERRA, 0.02, samples=300)
    with expect_warnings("A column is given twice: 'c' is a duplicate of 'a'"):
        fit(np.column_stack([y, factor * y[:, 0]]), t, names=["a", "b", "c"])


def test_a_library_with_two_constants(route):
    t = 0.05 * np.arange(300)
    y = add_noise(integrate(lambda _, x: [x[1], 2 - x[0] - 0.2 * x[1]], [0, 0], t), 0.02, 0)
    library = ps.PolynomialLibrary(1) + ps.FourierLibrary() + ps.PolynomialLibrary(2)
    model = fit(y, t, library, names=["x", "v"], route=route)
    assert_recovers(model, coef_of(model, [{"v": 1}, {"1": 2, "x": -1, "v": -0.2}]), 0.02)


def test_max_iter_is_advised_when_the_fit_was_cut_short():
    t, _, y = noisy(DUFFING, 0.1)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        fit(y, t, DUFFING.library(), max_iter=2)


@pytest.mark.filterwarnings(
    f"ignore:{NOT_CONVERGED}.*The other warning gives the likely cause",
    "ignore:.*fit as well",
    "ignore:The model diverges",
)
def test_max_iter_is_not_advised_when_a_term_is_missing():
    """The library is always blamed, and max_iter never is.

    Exact equations of the wrong form make the solver wander. Rounding then decides whether it
    converges, and whether its last terms have rivals or diverge, so those warnings are optional.
    """
    t, _, y = noisy(VAN_DER_POL, 0.01)
    with pytest.warns(DoubtfulFitWarning, match=UNEXPLAINED):
        result = fit(y, t, model_error=0).result_
    assert result.doubts[0].startswith(UNEXPLAINED) and "max_iter" not in result.message
    assert min(result.noise_std) > 0.005
