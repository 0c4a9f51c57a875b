"""Helpers that the tests share."""

import re
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pysindy as ps
import pytest
from scipy.integrate import solve_ivp

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds._data.record import measure_spread
from pysindy_sidds._dynamics.grid.grid import Grid
from pysindy_sidds._read.data import read_data
from pysindy_sidds._read.feature_library import read_library
from pysindy_sidds._read.given_noise import read_noise
from pysindy_sidds._read.make_record import make_record
from pysindy_sidds._solver.problem import Problem
from pysindy_sidds.systems import add_noise

ROOT = Path(__file__).parents[1]
PUBLISHED = {"alpha": 0.5, "noise": 1.0, "model_error": 0, "oversample": 1}

# These are the first words of the warnings that many tests expect.
NOT_CONVERGED = "SIDDS did not converge"
UNEXPLAINED = "The library does not explain the data"
DEPENDENT = "The library's columns are dependent"
DOUBTFUL_TERMS = "The choice of terms is close"
OUTLIERS = "The data has outliers"
COARSE_GRID = "The grid is too coarse"
UNRESOLVED_RATE = "The samples do not resolve a rate"
LAST_TIME_DROPPED = "Last time point dropped"


@contextmanager
def expect_warnings(*patterns):
    """Require the block to give exactly these warnings, in order. With no pattern, require none.

    Each pattern is a regular expression for the start of a message. Only a `UserWarning` counts,
    as all of this package's are.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    given = [each for each in caught if issubclass(each.category, UserWarning)]
    messages = [str(each.message) for each in given]
    is_expected = len(messages) == len(patterns) and all(map(re.match, patterns, messages))
    assert is_expected, f"expected the warnings {list(patterns)}, but got {messages}"


def fit(x, t, library=None, *, u=None, names=None, route=SIDDS, **settings):
    model = route(optimizer=SIDDSOptimizer(**settings), feature_library=library)
    return model.fit(x, t=t, u=u, feature_names=names)


def simulate_under_array(model, *arguments, **options):
    """Simulate with an array of inputs, which must warn of its last time and of nothing else."""
    with expect_warnings(LAST_TIME_DROPPED):
        return model.simulate(*arguments, **options)


def problem_of(y, t, library, u=None, oversample=1):
    """The objective for these measurements, with unit noise and τ = 1."""
    data = read_data(y, t, u)
    record = make_record(data, read_noise(None, 1))[0]
    basis, sizes = read_library(library, data, data.list_names()).basis, measure_spread(record.y)
    return Problem(
        Grid.build(record, 9, oversample),
        basis,
        record.y,
        np.ones(len(sizes)),
        sizes,
        np.ones(len(sizes)),
    )


def noisy(system, sigma, seed=0, **sampling):
    """Times, the true state and its measurements."""
    t, x = system.trajectory(**sampling)
    return t, x, add_noise(x, sigma, seed)


def assert_recovers(model, true, error):
    """Exactly the true terms, with a coefficient error under `error`."""
    np.testing.assert_array_equal(model.coefficients() != 0, true != 0)
    assert np.linalg.norm(model.coefficients() - true) < error


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def integrate(slope, start, t):
    step = np.diff(t).min()
    return solve_ivp(slope, t[[0, -1]], start, t_eval=t, rtol=1e-10, atol=1e-10, max_step=step).y.T


def forced(force, t, start=(1, 0)):
    """The state of x' = v, v' = -x - 0.3 v + 2 u."""
    return integrate(lambda time, x: [x[1], -x[0] - 0.3 * x[1] + 2 * force(time)], start, t)


def coef_of(model, equations):
    """Coefficients, given by name, laid out like the model's."""
    terms = model.get_feature_names()
    coef = np.zeros((len(equations), len(terms)))
    for row, equation in zip(coef, equations, strict=True):
        row[[terms.index(term) for term in equation]] = list(equation.values())
    return coef


def measured_path(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the measured data {name} is not in ../shared/data")
    return path


def measured(name):
    """The times and states in a file of measured data."""
    table = np.loadtxt(measured_path(name), delimiter=",", skiprows=1)
    return table[:, 0], table[:, 1:]


def linear_library():
    return ps.PolynomialLibrary(1, include_bias=False)
