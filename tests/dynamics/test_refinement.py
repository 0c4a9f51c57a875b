"""What the grid's error is said to cost, against the bias that it really causes."""

import numpy as np
import pytest

from pysindy_sidds._dynamics.stencil_error import measure_stencil_cost
from pysindy_sidds._fit import pipeline
from pysindy_sidds.systems import LORENZ

from ..support import fit


def test_the_estimated_bias_is_that_of_a_fit_to_exact_data(monkeypatch):
    """The estimate is of first order, so the step must resolve the motion."""
    estimates, conclude = [], pipeline.build_outcome
    monkeypatch.setattr(
        pipeline, "build_outcome", lambda *parts: estimates.append(parts[0]) or conclude(*parts)
    )
    (t, x), known = LORENZ.trajectory(1000, 0.01), LORENZ.coef() != 0
    model = fit(x, t, alpha=0, support=known, noise=0.1, model_error=1.0, oversample=1)
    error, covariance = (model.coefficients() - LORENZ.coef())[known], model.optimizer.coef_cov_
    true = error @ np.linalg.solve(covariance[np.ix_(known.ravel(), known.ravel())], error)
    (estimate,) = estimates
    bound, bias = (
        estimate.unit * measure_stencil_cost(estimate, 0.0, divisor)[0] for divisor in (1.0, np.inf)
    )
    assert bias == pytest.approx(true, rel=0.2)
    assert true < bound
