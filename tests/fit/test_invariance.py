"""Symmetries of the data, which the fit must respect."""

import numpy as np
import pysindy as ps
from hypothesis import given
from hypothesis import strategies as st

from pysindy_sidds.systems import LORENZ, VAN_DER_POL

from ..support import fit, noisy

seeds = st.integers(0, 99)


@given(seeds, st.permutations(range(3)))
def test_order_of_trajectories(seed, order):
    starts = [(0, 1), (-2.5, 2), (1, -3)]
    runs = [
        noisy(VAN_DER_POL, 0.02, seed + i, samples=80 + 9 * i, step=0.05, start=s)[2]
        for i, s in enumerate(starts)
    ]
    plain, shuffled = (
        fit(y, 0.05, VAN_DER_POL.library()) for y in (runs, [runs[i] for i in order])
    )
    np.testing.assert_allclose(shuffled.coefficients(), plain.coefficients(), rtol=1e-6)
    for i, z in zip(order, shuffled.denoised_, strict=True):
        np.testing.assert_allclose(z, plain.denoised_[i], atol=1e-6)


@given(seeds, st.permutations(range(3)))
def test_permutation_of_states(seed, order):
    t, x, y = noisy(LORENZ, [0.1, 0.2, 0.3], seed, samples=400)
    plain, permuted = fit(y, t), fit(y[:, order], t)
    np.testing.assert_allclose(
        permuted.predict(x[:, order]), np.asarray(plain.predict(x))[:, order], atol=1e-5
    )
    np.testing.assert_allclose(permuted.noise_std_, plain.noise_std_[order], rtol=1e-6)


@given(seeds, st.floats(-2e9, 2e9))
def test_shift_of_time(seed, shift):
    t, _, y = noisy(LORENZ, 0.2, seed, samples=400)
    np.testing.assert_allclose(
        fit(y, t + shift).coefficients(), fit(y, t).coefficients(), rtol=1e-6
    )


@given(seeds, st.lists(st.floats(-9, 9), min_size=3, max_size=3))
def test_change_of_units(seed, exponents):
    t, _, y = noisy(VAN_DER_POL, 0.05, seed, samples=300, step=0.05)
    clock, scale = 10.0 ** exponents[0], 10.0 ** np.array(exponents[1:])
    plain, scaled = (
        fit(y, t, ps.PolynomialLibrary(3)),
        fit(y * scale, t * clock, ps.PolynomialLibrary(3)),
    )
    units = scale[:, None] / np.prod(scale**plain.feature_library.powers_, axis=1) / clock
    np.testing.assert_allclose(scaled.coefficients() / units, plain.coefficients(), rtol=1e-6)
    np.testing.assert_allclose(scaled.coef_std_ / units, plain.coef_std_, rtol=1e-4)
    np.testing.assert_allclose(scaled.denoised_ / scale, plain.denoised_, atol=1e-6)
