"""What a finished estimate tells the user: plain arrays and a public result."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._errors.model_error import variance_inflation
from .._estimate.estimate import Estimate, misfit_per_value, relative_violation
from .._problem.coefficients import embedded
from .._result import SIDDSResult
from .doubts import find_doubts


@dataclass(frozen=True, eq=False)
class Outcome:
    """The fitted attributes. `denoised` is (m, d), with the runs stacked."""

    coef: Floats
    covariance: Floats
    denoised: Floats
    history: list[Floats]
    result: SIDDSResult

    def with_doubt(self, doubt: str) -> Outcome:
        return replace(self, result=replace(self.result, doubts=(*self.result.doubts, doubt)))


def conclude(estimate: Estimate, exact: bool) -> Outcome:
    settings, problem, point = estimate.settings, estimate.problem, estimate.point
    widening = _widening(estimate, exact)
    chosen = {
        "alpha": settings.alpha,
        "noise": settings.noise,
        "model_error": settings.model_error,
        "oversample": settings.oversample,
        "kkt_solver": settings.kkt_solver,
    }
    result = SIDDSResult(
        converged=estimate.failure is None,
        message=estimate.failure or "the last step promised less than tol",
        n_iter=len(estimate.history),
        constraint_violation=relative_violation(problem, point),
        misfit=misfit_per_value(problem, point),
        stencil=problem.grid.stencil,
        oversample=problem.grid.oversample,
        model_error=0.0 if exact else settings.model_error or float(1.0 / problem.tau),
        kkt_solver=settings.kkt_solver or "direct",
        noise_std=tuple(np.where(problem.record.counts, problem.noise, np.nan).tolist()),
        term_penalty=estimate.term_price,
        variance_inflation=widening,
        automatic=tuple(name for name, value in chosen.items() if value is None),
        doubts=tuple(find_doubts(estimate, exact)) if np.isfinite(point.objective) else (),
        iterations=tuple(row for row, _ in estimate.history),
    )
    history = [coef for _, coef in estimate.history[:-1]] + [point.coef.copy()]
    return Outcome(point.coef, widening * _covariance(estimate), problem.grid.sampling @ point.z, history, result)


def _widening(estimate: Estimate, exact: bool) -> float:
    """The factor on S⁻¹ for residuals that are correlated, or larger than the noise that was given."""
    factor = variance_inflation(estimate, exact)
    if estimate.settings.noise is None:
        return factor
    spare = max(estimate.problem.record.residual_dof - len(estimate.space.free), 1)
    factor *= estimate.point.objective / spare
    return float(factor) if factor > 1 + 3 * np.sqrt(2 / spare) else 1.0


def _covariance(estimate: Estimate) -> Floats:
    """S⁻¹, on the flat coefficients."""
    space = estimate.space
    try:
        block = space.directions @ estimate.reduced().solve(space.directions.T)
    except np.linalg.LinAlgError:
        block = np.full((len(space.columns),) * 2, np.nan)
    return embedded(block, space.columns, estimate.point.coef.size)
