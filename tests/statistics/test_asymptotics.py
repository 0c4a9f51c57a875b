import numpy as np
import pysindy as ps
import pytest

from pysindy_sidds import cramer_rao_bound, lsoi, lsoi_asymptotics, sidds_asymptotics, weighted_lsoi
from pysindy_sidds.systems import DUFFING, OSCILLATOR, add_noise, monte_carlo

from ..support import COARSE_GRID, expect_warnings, fit, rms

COVARIANCE = 1e-6 * np.array([[1, 0.6], [0.6, 2]])
TRUE, LIBRARY = DUFFING.coef(), DUFFING.library()


def assert_matches(estimates, true, bias, covariance):
    """The mean and each standard deviation lie within four of their Monte Carlo errors."""
    errors, deviation = np.array(estimates) - true, np.sqrt(np.diag(covariance)).reshape(true.shape)
    assert np.all(np.abs(errors.mean(axis=0) - bias) <= 4 * deviation / np.sqrt(len(errors)))
    np.testing.assert_allclose(errors.std(axis=0), deviation, rtol=4 / np.sqrt(2 * len(errors)))
    assert np.abs(bias).max() > 8 * deviation.max() / np.sqrt(
        len(errors)
    )  # So the bias was tested.


def test_lsoi_is_pysindy_without_a_threshold():
    t, x = DUFFING.trajectory()
    y = add_noise(x, 0.05, 0)
    plain = ps.SINDy(ps.STLSQ(threshold=0, alpha=0), DUFFING.library()).fit(y, t)
    np.testing.assert_allclose(lsoi(LIBRARY, y, t), plain.coefficients(), atol=1e-8)


@pytest.mark.parametrize("support", [None, TRUE != 0], ids=["dense", "sparse"])
def test_lsoi_against_monte_carlo(support):
    t, x = DUFFING.trajectory(200, 0.05)
    estimates = monte_carlo(lambda y: lsoi(LIBRARY, y, t, support=support), x, COVARIANCE, 300)
    assert_matches(
        estimates, TRUE, *lsoi_asymptotics(TRUE, LIBRARY, x, t, noise=COVARIANCE, support=support)
    )


def test_sidds_against_monte_carlo():
    (t, x), true, library = OSCILLATOR.trajectory(200, 0.1), OSCILLATOR.coef(), OSCILLATOR.library()
    settings = {"noise": 100 * COVARIANCE, "support": true != 0, "stencil": 3, "oversample": 1}

    def trial(y):
        with expect_warnings(COARSE_GRID):  # The bias of this narrow stencil is what is tested.
            return fit(y, t, library, alpha=0, model_error=0, **settings).coefficients()

    estimates = monte_carlo(trial, x, settings["noise"], 150)
    assert_matches(estimates, true, *sidds_asymptotics(true, library, x, t, **settings))


def test_wider_stencils_bring_sidds_to_the_bound_and_take_lsoi_further_off():
    t, x = DUFFING.trajectory()
    bound = cramer_rao_bound(TRUE, LIBRARY, x, t, noise=1)
    np.testing.assert_allclose(
        np.diag(sidds_asymptotics(TRUE, LIBRARY, x, t, noise=1)[1]), np.diag(bound), rtol=0.01
    )
    traces = [
        lsoi_asymptotics(TRUE, LIBRARY, x, t, noise=1, stencil=q)[1].trace() for q in (3, 5, 7)
    ]
    assert 10 * bound.trace() < traces[0] < traces[1] < traces[2]


def test_coefficients_outside_the_support_are_known_to_both():
    (t, x), support = DUFFING.trajectory(), (TRUE != 0) & (TRUE != -5)
    for asymptotics in (sidds_asymptotics, lsoi_asymptotics):
        bias, covariance = asymptotics(TRUE, LIBRARY, x, t, noise=0.1, support=support, stencil=9)
        assert not bias[~support].any() and np.abs(bias).max() < 1e-6
        np.testing.assert_array_equal(np.diag(covariance) > 0, support.ravel())


def test_weighted_lsoi_nears_the_bound():
    t, x = DUFFING.trajectory()
    bound = np.sqrt(cramer_rao_bound(TRUE, LIBRARY, x, t, noise=COVARIANCE).trace() / TRUE.size)
    for point in ((TRUE, x), None):
        draws = [add_noise(x, COVARIANCE, seed) for seed in range(30)]
        errors = [
            weighted_lsoi(LIBRARY, y, t, noise=COVARIANCE, linearize_at=point) - TRUE for y in draws
        ]
        assert rms(errors) == pytest.approx(bound, rel=0.3)
