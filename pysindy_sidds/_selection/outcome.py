"""What a finished estimate tells the user: plain arrays and a public result."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._result import SIDDSResult
from .doubts import find_doubts
from .estimate import Estimate, misfit_per_value, relative_violation
from .model_error import inflation
from .terms import spare_values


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
        n_iter=len(estimate.trail),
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
        iterations=tuple(row for row, _ in estimate.trail),
    )
    history = [coef for _, coef in estimate.trail[:-1]] + [point.coef.copy()]
    return Outcome(point.coef, widening * _covariance(estimate), problem.grid.sampling @ point.z, history, result)


def _widening(estimate: Estimate, exact: bool) -> float:
    """The factor on S⁻¹ for residuals that are correlated, or larger than the noise that was given."""
    factor = inflation(estimate, exact)
    if estimate.settings.noise is None:
        return factor
    spare = max(spare_values(estimate.problem) - len(estimate.space.free), 1)
    factor *= estimate.point.objective / spare
    return float(factor) if factor > 1 + 3 * np.sqrt(2 / spare) else 1.0


def _covariance(estimate: Estimate) -> Floats:
    """S⁻¹, on the flat coefficients."""
    space, size = estimate.space, estimate.point.coef.size
    covariance = np.zeros((size, size))
    try:
        block = space.directions @ estimate.reduced().solve(space.directions.T)
    except np.linalg.LinAlgError:
        block = np.full((len(space.columns),) * 2, np.nan)
    covariance[np.ix_(space.columns, space.columns)] = (block + block.T) / 2
    return covariance
