"""Turn a finished estimate into plain arrays and the public result.

This is the last step of a fit. The estimators copy the `Outcome` into their fitted attributes, so
it holds nothing of the solver's grid, problem or workers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from .._arrays import Floats
from .._dynamics.independent_check import Defect
from .._dynamics.model_error import find_exact_equations
from .._estimate.estimate import Estimate
from .._estimate.fit_quality import misfit_per_value, relative_violation
from .._estimate.settings import Settings
from .._noise.average_over_noise import average_over_noise
from .._result import Rival, SIDDSResult
from .._select.prediction import measure_distance, measure_simulation_error
from .._select.selector import Selector
from .._select.term_probabilities import TermProbabilities
from .._unknowns.covariance import Covariance
from .choose_warnings import choose_warnings
from .convergence import has_settled
from .end_states import EndStates
from .findings import Findings
from .posterior import OtherFit, Posterior, add_other_fit
from .standard_errors import (
    choose_noise_excess,
    choose_variance_inflation,
    compute_covariance,
    compute_parameter_std,
    find_active_bounds,
    find_open_space,
    propagate_to_coefficients,
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """An outcome holds the values of the fitted attributes.

    Attributes
    ----------
    coef : (d, k) the coefficient of each of k terms in each of d equations.
    covariance : that of the flat coefficients.
    parameters, parameter_std : (q,) the parameters of the formulas, and their standard errors.
    denoised : (m, d) the state at the m samples, with the runs stacked.
    history : the coefficients after each iteration.
    result : the public `result_`.
    inclusion : (d, k) the probability of each term.
    posterior, ends : the doubt about the equations, and about the state at the end of each run.
    noise_widening : (d,) the factor on each noise level for a typical weight and for its doubt.
    prediction_error : for an inexact model, its error on parts of the record that were held out.
    """

    coef: Floats
    covariance: Covariance
    parameters: Floats
    parameter_std: Floats
    denoised: Floats
    history: list[Floats]
    result: SIDDSResult
    inclusion: Floats
    posterior: Posterior
    ends: EndStates
    noise_widening: Floats
    prediction_error: float | None

    def with_doubt(self, doubt: str) -> Outcome:
        """Return a copy that also gives the warning `doubt`, after those that it has."""
        return replace(self, result=replace(self.result, doubts=(*self.result.doubts, doubt)))


def build_outcome(
    model: Estimate,
    state: Estimate,
    defect: Defect,
    terms: TermProbabilities,
    other: OtherFit | None,
    score: float,
    prediction_error: float | None,
) -> Outcome:
    """Gather what a finished fit tells the user.

    `model` is the fit that gave the coefficients, and `state` the one that gave the state, the
    noise and the `defect`. They are the same, unless the model was chosen for its predictions.
    """
    point = model.point
    inflation = choose_variance_inflation(model)
    noise_doubt = average_over_noise(model, find_open_space(model))
    covariance = compute_covariance(model, inflation).widen(noise_doubt.added_root * inflation**0.5)
    ends = EndStates.measure(state, noise_doubt.widening * choose_noise_excess(state))
    coef_covariance = propagate_to_coefficients(model, covariance)
    denoised = state.problem.grid.sampling @ state.point.z
    if state.exact and defect.passes:
        # The check has shown that the state is itself a simulation.
        simulation_error = measure_distance(state, denoised)
    else:
        simulation_error = measure_simulation_error(state)
    posterior = Posterior.build(model, covariance, terms, ends)
    if other:
        posterior = add_other_fit(posterior, model, ends, other)
        terms = terms.blend(other.terms, other.probability)
    findings = Findings(
        model, state, defect, coef_covariance, inflation, simulation_error, terms, noise_doubt
    )
    result = _build_result(model, state, defect, inflation, *choose_warnings(findings))
    rivals = _name_rivals(terms, model.settings)
    earlier_coefs = [coef for _, coef in model.history[:-1]]
    return Outcome(
        coef=point.coef,
        covariance=coef_covariance,
        parameters=point.basis.parameters,
        parameter_std=compute_parameter_std(model, covariance),
        denoised=denoised,
        history=[*earlier_coefs, point.coef.copy()],
        result=replace(result, simulation_error=simulation_error, rivals=rivals, score=score),
        inclusion=terms.inclusion,
        posterior=posterior,
        ends=ends,
        noise_widening=noise_doubt.widening * state.problem.record.mean_noise,
        prediction_error=prediction_error,
    )


def _name_rivals(terms: TermProbabilities, settings: Settings) -> tuple[Rival, ...]:
    """List the likeliest other sets of terms, under the user's names."""
    rivals = []
    for marks, probability in terms.list_rivals():
        names = [list(compress(settings.terms, row)) for row in marks]
        rivals.append(Rival(dict(zip(settings.states, names, strict=True)), probability))
    return tuple(rivals)


def _build_result(
    model: Estimate,
    estimate: Estimate,
    defect: Defect,
    inflation: float,
    message: str,
    doubts: tuple[str, ...],
) -> SIDDSResult:
    """Fill in the public result, in plain Python types and under the user's names.

    `estimate` is the fit that gave the state.
    """
    settings = estimate.settings
    problem = estimate.problem
    record = problem.record
    model_errors = _list_model_errors(estimate, defect)
    # The level of a sample that the user gave weight 1. An unmeasured state has none.
    noise = np.where(record.counts > 0, problem.noise / record.mean_noise, np.nan)
    delays = zip(settings.states, np.broadcast_to(problem.delays, noise.shape), strict=True)
    dead_times = zip(settings.inputs, record.timing.delays.tolist(), strict=True)
    return SIDDSResult(
        converged=has_settled(model) and has_settled(estimate),
        message=message,
        n_iter=len(model.history),
        constraint_violation=relative_violation(problem, estimate.point),
        misfit=misfit_per_value(problem, estimate.point),
        defect=defect.size,
        stencil=problem.grid.stencil,
        oversample=problem.grid.oversample,
        model_error=max(model_errors),
        model_errors=model_errors,
        kkt_solver=settings.kkt_solver or "direct",
        noise_std=tuple(noise.tolist()),
        noise_model=problem.noise_model.name,
        noise_parameters=problem.noise_model.describe(noise),
        input_noise=dict(zip(settings.inputs, record.input_noise.tolist(), strict=True)),
        held_inputs=tuple(compress(settings.inputs, record.held)),
        delays={name: float(delay) for name, delay in delays if delay},
        input_delays={name: delay for name, delay in dead_times if delay},
        term_penalty=model.term_price,
        variance_inflation=inflation,
        automatic=_list_automatic_settings(estimate, model.settings.selector),
        doubts=doubts,
        active_bounds=tuple(compress(model.settings.limits, find_active_bounds(model))),
        iterations=tuple(row for row, _ in model.history),
    )


def _list_automatic_settings(estimate: Estimate, selector: Selector) -> tuple[str, ...]:
    """Name the optimizer's settings that were chosen from the data.

    White noise stands unless the data choose another kind, so it does not count as a choice.
    """
    settings = estimate.settings
    names = ["noise", "model_error", "oversample", "kkt_solver"]
    chosen = ["alpha"] if selector.searches else []
    chosen += [name for name in names if getattr(settings, name) is None]
    if len(settings.noise_models) > 1 and estimate.problem.noise_model.size:
        chosen.append("noise_model")
    return tuple(chosen)


def _list_model_errors(estimate: Estimate, defect: Defect) -> tuple[float, ...]:
    """Return each equation's model error: the one that was given, or else the one that was found.

    Zero claims that an equation is exact. That is not claimed if the independent check failed.
    """
    problem = estimate.problem
    errors = estimate.settings.model_error
    if errors is None:
        is_exact = find_exact_equations(estimate) & defect.passes
        errors = np.where(is_exact, 0.0, problem.record.model_error_unit / problem.tau)
    return tuple(errors.tolist())
