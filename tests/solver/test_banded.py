import numpy as np
import pytest
from scipy import sparse

from pysindy_sidds._dynamics.grid.stencil import lower_band
from pysindy_sidds._solver.kkt.banded_cholesky import BandedCholesky


@pytest.mark.parametrize("columns", [1, 5, 300])
@pytest.mark.parametrize(("size", "width"), [(50, 6), (53, 6), (7, 8), (4, 9), (20, 1), (21, 2)])
def test_solves_equal_dense_ones(size, width, columns):
    rng = np.random.default_rng(0)
    G = np.triu(np.tril(rng.uniform(-0.3, 0.3, (size, size))), 1 - width) + 2 * np.eye(size)
    H, rhs = G @ G.T, rng.standard_normal((size, columns))
    factor = BandedCholesky.of(lambda: lower_band(sparse.csr_array(H), width).T.copy())
    np.testing.assert_allclose(
        factor.solve_forward(rhs.copy()), np.linalg.solve(G, rhs), atol=1e-12
    )
    np.testing.assert_allclose(
        factor.solve_backward(rhs.copy()), np.linalg.solve(G.T, rhs), atol=1e-12
    )
    np.testing.assert_allclose(factor.solve(rhs[:, 0]), np.linalg.solve(H, rhs[:, 0]), atol=1e-12)
    assert factor.logdet == pytest.approx(np.linalg.slogdet(H)[1])


def test_an_indefinite_matrix_is_reported():
    with pytest.raises(np.linalg.LinAlgError):
        BandedCholesky.of(lambda: np.array([[1.0, 2.0], [1.0, 0.0]]))
