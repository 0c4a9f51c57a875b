"""The independent integration, against SciPy's."""

import numpy as np
import pysindy as ps
import pytest
from scipy.integrate import solve_ivp

from benchmarks.stiff import ROBERTSON, accurate
from pysindy_sidds._dynamics.radau import integrate_intervals
from pysindy_sidds.systems import LORENZ, add_noise

from ..support import problem_of


def defects_at(problem, z, coef):
    return problem.parts.map(integrate_intervals, problem.at(z, coef).states, 1e-9, False).rows()


def steps_of(slope, t, z):
    """Where an accurate integration from each row of `z` has got to at the next row's time."""
    spans = zip(t, t[1:], z, strict=False)
    return np.array(
        [
            solve_ivp(slope, (a, b), start, "Radau", rtol=1e-11, atol=1e-14).y[:, -1]
            for a, b, start in spans
        ]
    )


@pytest.mark.parametrize(
    ("system", "step"), [(LORENZ, 0.02), (ROBERTSON, 0.5)], ids=["chaotic", "stiff"]
)
def test_defects_of_a_state_that_is_off_the_path(system, step):
    t = step * np.arange(15)
    x = accurate(system, np.append(0, 1 + t))[1:]
    z, coef = add_noise(x, 1e-2 * x.std(axis=0), 0), system.coef()
    problem, powers = problem_of(z, t, system.library()), system.library().fit(z).powers_
    true = steps_of(lambda _, x: coef @ (x**powers).prod(axis=1), t, z) - z[1:]
    found = defects_at(problem, z, coef)
    np.testing.assert_allclose(found[:-1] / x.std(axis=0), true / x.std(axis=0), atol=2e-4)


def test_an_input_that_steps_acts_only_after_its_step():
    t = 0.1 * np.arange(40)
    u = 1.0 * (np.arange(40) >= 20)
    z = np.where(u, 1 - np.exp(t[20] - t), 0.0)[:, None]
    problem = problem_of(z, t, ps.PolynomialLibrary(1), u=u)
    np.testing.assert_allclose(defects_at(problem, z, np.array([[0.0, -1.0, 1.0]])), 0, atol=1e-10)
