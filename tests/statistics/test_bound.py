import numpy as np
import pytest
from scipy.linalg import block_diag

from benchmarks.efficiency import sensitivities
from pysindy_sidds import cramer_rao_bound
from pysindy_sidds.systems import DUFFING, LORENZ, VAN_DER_POL, add_noise

from ..support import fit


@pytest.mark.parametrize(
    ("system", "dense", "published"),
    [
        (DUFFING, True, 1.684),
        (DUFFING, False, 0.5607),
        (VAN_DER_POL, True, 1.303),
        (VAN_DER_POL, False, 0.1267),
    ],
)
def test_the_papers_figures(system, dense, published):
    (t, x), coef = system.trajectory(), system.coef()
    bound = cramer_rao_bound(
        coef, system.library(), x, t, noise=1.0, support=None if dense else coef != 0
    )
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(coef.size), bound, 100_000)
    assert np.median(np.linalg.norm(errors, axis=1)) == pytest.approx(published, rel=0.02)
    assert dense or not bound[coef.ravel() == 0].any()


def test_correlated_noise_and_several_runs_against_the_dense_information():
    coef, covariance = VAN_DER_POL.coef(), np.array([[0.04, 0.05], [0.05, 0.09]])
    times = [np.arange(30) * 0.4, np.linspace(0, 2, 40) ** 2]
    runs = [VAN_DER_POL.solve(t, start) for t, start in zip(times, [(0, 1), (-2, 3)], strict=True)]
    slopes = [
        sensitivities(VAN_DER_POL, t, x[0], coef != 0) for t, x in zip(times, runs, strict=True)
    ]
    J = np.hstack([np.vstack([s[:, 2:] for s in slopes]), block_diag(*[s[:, :2] for s in slopes])])
    expected = np.linalg.inv(J.T @ np.kron(np.eye(70), np.linalg.inv(covariance)) @ J)[:4, :4]
    bound = cramer_rao_bound(
        coef, VAN_DER_POL.library(), runs, times, noise=covariance, support=coef != 0
    )
    np.testing.assert_allclose(bound[np.ix_(*[coef.ravel() != 0] * 2)], expected, rtol=1e-5)


def test_a_long_chaotic_path_agrees_with_the_solvers_own_covariance():
    t, x = LORENZ.trajectory(20_000)
    bound = cramer_rao_bound(LORENZ.coef(), LORENZ.library(), x, t, noise=0.01)
    model = fit(add_noise(x, 0.01, 0), t, alpha=0, noise=0.01, model_error=0)
    # The solver allows a trace of drift on so long a record, which can only widen its errors.
    ratio = model.coef_std_.ravel() / np.sqrt(np.diag(bound))
    assert ratio.min() > 0.999 and np.median(ratio) < 1.005 and ratio.max() < 1.03


def test_inputs_that_have_no_bound_are_refused():
    (t, x), coef, library = DUFFING.trajectory(), DUFFING.coef(), DUFFING.library()
    with pytest.raises(ValueError, match="not a trajectory"):
        cramer_rao_bound(coef, library, x, 2 * t, noise=1)
    with pytest.raises(ValueError, match="infinite"):
        cramer_rao_bound(coef, library, 0 * x, t, noise=1)
    with pytest.raises(ValueError, match="coef has shape"):
        cramer_rao_bound(coef.T, library, x, t, noise=1)
