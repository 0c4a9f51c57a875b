import numpy as np
import pysindy as ps
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pysindy_sidds._library.monomials import Monomials
from pysindy_sidds._library.pointwise_functions import build_basis
from pysindy_sidds._unknowns.prior_knowledge import Contradiction, Knowledge

DATA = np.random.default_rng(0).uniform(-2, 2, (30, 3))


@pytest.mark.parametrize(
    "library",
    [ps.PolynomialLibrary(4), ps.FourierLibrary(2), ps.PolynomialLibrary(1) * ps.FourierLibrary()],
)
def test_values_and_jacobian_match_the_library(library):
    def transform(rows):
        return np.asarray(library.transform(rows))

    library.fit(DATA)
    basis = build_basis(transform, DATA, states=2)
    coef = np.random.default_rng(1).standard_normal((2, library.n_output_features_))
    np.testing.assert_allclose(basis.values(DATA.T).T, transform(DATA), atol=1e-12)
    for state, step in enumerate(1e-5 * np.eye(3)[:2]):
        slope = (transform(DATA + step) - transform(DATA - step)) @ coef.T / 2e-5
        np.testing.assert_allclose(basis.jacobian(DATA.T, coef)[:, state].T, slope, atol=1e-6)


def test_monomials_are_recognised_and_lookalikes_are_not():
    assert isinstance(build_basis(lambda x: x[:, :1] ** 2 * x[:, 1:2], DATA, 3), Monomials)
    basis = build_basis(
        lambda x: np.column_stack([x[:, 0], np.abs(x[:, 0]), np.sin(x[:, 0] - x[:, 1])]), DATA, 3
    )
    assert basis.degree.tolist() == [1, 2, 3]
    assert np.argwhere(basis.own).tolist() == [[0, 0]]


@given(st.integers(0, 999), st.integers(0, 4))
def test_space_is_exactly_the_solutions_of_the_equalities(seed, rows):
    rng = np.random.default_rng(seed)
    member, matrix = rng.standard_normal(10), rng.standard_normal((rows, 10))
    matrix = np.vstack([matrix, matrix.sum(axis=0)])  # A redundant row.
    known = np.where(np.arange(10) < 2, member, np.nan).reshape(2, 5)
    space = Knowledge(known, matrix, matrix @ member).space(rng.random(10))
    coef = space.vector(rng.standard_normal(8 - rows))
    np.testing.assert_allclose(matrix @ coef, matrix @ member, atol=1e-9)
    np.testing.assert_array_equal(coef[:2], member[:2])
    np.testing.assert_allclose(space.project(member), member, atol=1e-9)


def test_contradiction_names_its_row():
    with pytest.raises(Contradiction, match="1"):
        Knowledge(np.full((1, 2), np.nan), np.array([[1.0, 1], [2, 2]]), np.array([1.0, 3])).space()
