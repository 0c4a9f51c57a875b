"""What a finished estimate tells the user: plain arrays and a public result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from .._arrays import Floats
from .._constants import MANY_ITERATIONS
from .._dynamics.independent_check import Defect
from .._dynamics.model_error import find_exact_equations
from .._estimate.estimate import Estimate
from .._estimate.fit_quality import misfit_per_value, relative_violation
from .._noise.diagnostics import measure_variance_inflation
from .._result import SIDDSResult
from .._unknowns.covariance import Covariance
from .ambiguity import find_ambiguity
from .data_faults import find_artefact
from .false_replicates import false_replicates
from .poor_fit import coarse_grid, failed_check, find_poor_fit, outside_domain, understated_noise
from .standard_errors import active_rows, compute_covariance, of_coefficients, parameter_std


@dataclass(frozen=True, eq=False)
class Outcome:
    """The fitted attributes. `denoised` is (m, d), with the runs stacked."""

    coef: Floats
    covariance: Covariance
    parameters: Floats
    parameter_std: Floats
    denoised: Floats
    history: list[Floats]
    result: SIDDSResult

    def with_doubt(self, doubt: str) -> Outcome:
        return replace(self, result=replace(self.result, doubts=(*self.result.doubts, doubt)))


def build_outcome(estimate: Estimate, defect: Defect) -> Outcome:
    settings, problem, point = estimate.settings, estimate.problem, estimate.point
    widening = _widening(estimate)
    whole = compute_covariance(estimate, widening)
    covariance = of_coefficients(estimate, whole)
    message, doubts = _verdict(estimate, defect, covariance, widening)
    model_errors = _model_errors(estimate, defect)
    noise = np.where(problem.record.counts, problem.noise / problem.record.mean_noise, np.nan)
    delays = np.broadcast_to(problem.delays, noise.shape)
    result = SIDDSResult(
        converged=estimate.failure is None,
        message=message,
        n_iter=len(estimate.history),
        constraint_violation=relative_violation(problem, point),
        misfit=misfit_per_value(problem, point),
        defect=defect.size,
        stencil=problem.grid.stencil,
        oversample=problem.grid.oversample,
        model_error=max(model_errors),
        model_errors=model_errors,
        kkt_solver=settings.kkt_solver or "direct",
        noise_std=tuple(noise.tolist()),
        noise_model=problem.noise_model.name,
        noise_parameters=problem.noise_model.describe(noise),
        input_noise=dict(zip(settings.inputs, problem.record.input_noise.tolist(), strict=True)),
        held_inputs=tuple(compress(settings.inputs, problem.record.held)),
        delays={
            name: float(delay) for name, delay in zip(settings.states, delays, strict=True) if delay
        },
        term_penalty=estimate.term_price,
        variance_inflation=widening,
        automatic=_automatic(estimate),
        doubts=doubts,
        active_bounds=tuple(compress(settings.limits, active_rows(estimate))),
        iterations=tuple(row for row, _ in estimate.history),
    )
    history = [coef for _, coef in estimate.history[:-1]] + [point.coef.copy()]
    parameters = point.basis.parameters, parameter_std(estimate, whole)
    return Outcome(
        point.coef, covariance, *parameters, problem.grid.sampling @ point.z, history, result
    )


def _automatic(estimate: Estimate) -> tuple[str, ...]:
    """The parameters that the data chose. White noise is what stands unless they choose another kind."""
    settings = estimate.settings
    names = ["noise", "model_error", "oversample", "kkt_solver"]
    chosen = ["alpha"] if settings.selector.searches else []
    chosen += [name for name in names if getattr(settings, name) is None]
    if len(settings.noise_models) > 1 and estimate.problem.noise_model.size:
        chosen.append("noise_model")
    return tuple(chosen)


def _model_errors(estimate: Estimate, defect: Defect) -> tuple[float, ...]:
    """Those that were given, or else those found. The equality is not claimed for a state that fails the check."""
    problem, rates = estimate.problem, estimate.settings.model_error
    if rates is None:
        rates = np.where(
            find_exact_equations(estimate) & defect.passes,
            0.0,
            problem.record.model_error_unit / problem.tau,
        )
    return tuple(rates.tolist())


def _verdict(
    estimate: Estimate, defect: Defect, covariance: Covariance, widening: float
) -> tuple[str, tuple[str, ...]]:
    """Why the solver stopped, and the doubts: at most one about the fit, and one about its being the only one."""
    if not np.isfinite(estimate.point.objective):
        return (
            f"{estimate.failure}. Check the guesses and fixed, and the values that the library is given",
            (),
        )
    poor_fit = find_poor_fit(estimate)
    misfit = (
        coarse_grid(estimate, defect)
        or poor_fit
        or failed_check(defect)
        or understated_noise(estimate)
    )
    misfit = outside_domain(estimate) or misfit
    artefact = None
    followed = estimate.exact and not (estimate.failure or poor_fit)
    if not followed or widening > 1 or estimate.problem.noise_model.correlated_states:
        artefact = find_artefact(
            estimate.problem.record,
            estimate.settings.states,
            followed,
            estimate.settings.loss.is_robust,
        )
    # A last solve that has had this many chances to stall was not merely cut short.
    polishing = sum(row.stage == "polish" for row, _ in estimate.history)
    if (
        estimate.failure
        and len(estimate.history) >= estimate.settings.max_iter
        and not artefact
        and polishing < 3 * MANY_ITERATIONS
    ):
        # Whatever else is wrong may only be that the fit was cut short.
        return "the iteration limit was reached. Raise max_iter", ()
    reasons = (
        false_replicates(estimate) or artefact or misfit,
        find_ambiguity(estimate, covariance, bool(poor_fit)),
    )
    doubts = tuple(doubt for doubt in reasons if doubt)
    if not estimate.failure:
        return "the last step promised less than tol", doubts
    if doubts:
        return f"{estimate.failure}. The other warning gives the likely cause", doubts
    if estimate.settings.parameters:
        return f"{estimate.failure}. Try other guesses, or bounds, for the parameters", doubts
    return (
        f"{estimate.failure}. Narrow the model with a smaller library, support or initial_guess",
        doubts,
    )


def _widening(estimate: Estimate) -> float:
    """The factor on S⁻¹ for residuals that are correlated, or larger than the noise that was given."""
    factor = measure_variance_inflation(estimate)
    if estimate.settings.noise is None:
        return factor
    spare = max(estimate.problem.record.residual_dof - len(estimate.estimated), 1)
    factor *= estimate.point.objective / spare
    return float(factor) if factor > 1 + 3 * np.sqrt(2 / spare) else 1.0
