"""Forecast from a model of release 0.1 or 0.2, with the doubts that those releases stored.

They kept the covariance of the coefficients and the denoised state, but no times and no inputs.
"""

from __future__ import annotations

import numpy as np

from ..._report.posterior import Posterior
from ..._unknowns.covariance import Covariance, compute_root
from ..optimizer import SIDDSOptimizer
from .kept import Kept, RunEnd


def rebuild_kept(optimizer: SIDDSOptimizer, n_inputs: int) -> Kept:
    """Fill in what can be. The posterior is that of the coefficients, with any parameters held."""
    runs = optimizer._denoised_runs
    d = len(optimizer.coef_)
    covariance = Covariance(*optimizer._covariance)
    errors = compute_root(covariance.block).T
    p = len(errors)
    posterior = Posterior(
        columns=covariance.columns,
        errors=errors,
        end_errors=np.zeros((p, len(runs), d)),
        diffusion=np.zeros((1, d)),
        n_normal=p,
        n_inward=0,
        limits=np.empty((0, p)),
        slack=np.empty(0),
    )
    ends: list[RunEnd | None] = [
        RunEnd.from_state(run[-1], n_inputs, i) for i, run in enumerate(runs)
    ]
    any_input = np.outer([-np.inf, np.inf], np.ones(n_inputs))
    inputs = 1.0 if optimizer._some_inputs is None else optimizer._some_inputs
    rows = np.hstack([runs[0], np.resize(inputs, (len(runs[0]), n_inputs))])
    return Kept(posterior, ends, np.ones(d), np.inf, any_input, rows)


def explain_what_is_lacking(optimizer: SIDDSOptimizer, starts_at_end: bool) -> str:
    """Word the warning that says which doubts the band of a stored model leaves out."""
    lacking = ["the choice of terms"]
    if optimizer.parameters_:
        lacking.append("any parameter inside a term")
    if optimizer.result_.model_error:
        lacking.append("the model error")
    if starts_at_end:
        lacking.append("the last state")
    message = (
        "This model was stored by an earlier release, so its band is too narrow: it lacks the "
        f"doubt about {', and about '.join(lacking)}."
    )
    if starts_at_end:
        message += " It lacks the time of that state too, which was taken to be the first of t."
    return f"{message} Fit it again for a full band."
