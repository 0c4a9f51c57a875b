"""List the checks of a finished fit, and choose which of their warnings the user gets.

One fault often trips several checks, so a fit gives at most three doubts: its likeliest reason for
fitting badly, that it diverges, and its likeliest reason for not being the only model that fits. A
check is a function ``check_...`` that returns its warning's text, or None. In each list below, the
first check that returns a text wins, so a cause must come before its symptoms.

To add a warning, write its check in the module for its subject, give it a row in
docs/warnings.md, and list it in one of these:

- `_find_fit_doubt`, if the model may not fit the data;
- `_find_data_fault`, if the data must be mended;
- `_find_ambiguity`, if other models may fit as well.

A step that knows of a trouble of its own, such as a gap that it could not bridge, adds its warning
afterwards with `Outcome.with_doubt`.
"""

import numpy as np

from .._dynamics.independent_check import Defect
from .._estimate.estimate import Estimate
from .._unknowns.covariance import Covariance
from .data_faults import (
    check_interpolated_samples,
    check_jumps,
    check_repeated_columns,
    check_spikes,
    check_wrapped_angles,
)
from .false_replicates import check_replicates
from .identifiability import check_hidden_states, check_parameters
from .input_feedback import check_feedback
from .large_residuals import check_given_noise, check_outliers, check_unexplained_motion
from .rival_terms import check_close_choice, check_dependent_terms
from .slow_sampling import check_aliasing, check_unresolved_rates
from .unsolved_equations import check_coarse_grid, check_defect, check_domain
from .useless_models import check_divergence, check_nothing_explained

# A final solve that has taken this many steps has had its chance to converge. If it then meets
# max_iter it has stalled, and raising the limit is not the remedy.
AMPLE_POLISH_STEPS = 90


def choose_warnings(
    model: Estimate,
    estimate: Estimate,
    defect: Defect,
    covariance: Covariance,
    variance_inflation: float,
    simulation_error: float,
) -> tuple[str, tuple[str, ...]]:
    """Return the result's `message`, which says why the solver stopped, and its `doubts`.

    `model` is the fit that gave the coefficients, and `estimate` the one that gave the state and
    the `defect` of the independent check. `covariance` is that of the coefficients, and has been
    multiplied by `variance_inflation`.
    """
    if not np.isfinite(estimate.point.objective):
        advice = "Check the guesses and fixed, and the values that the library is given"
        return f"{estimate.failure}. {advice}", ()

    # These two are found first, because they also decide which other checks apply.
    poor_fit = (
        check_outliers(estimate)
        or check_unexplained_motion(estimate, model.settings.selector.searches)
        or check_nothing_explained(estimate)
    )
    data_fault = _find_data_fault(estimate, bool(poor_fit), variance_inflation)
    if _is_cut_short(estimate) and not data_fault:
        # Whatever else is wrong may only be that the fit is unfinished.
        return "the iteration limit was reached. Raise max_iter", ()

    fit_doubt = _find_fit_doubt(estimate, defect, data_fault, poor_fit)
    ambiguity = _find_ambiguity(model, covariance, bool(poor_fit))
    divergence = check_divergence(simulation_error)
    doubts = tuple(doubt for doubt in (fit_doubt, divergence, ambiguity) if doubt)
    return _explain_stop(model if model.failure else estimate, doubts), doubts


def _find_fit_doubt(
    estimate: Estimate, defect: Defect, data_fault: str | None, poor_fit: str | None
) -> str | None:
    """Return the likeliest reason why the model does not fit the data, if there is one."""
    return (
        check_replicates(estimate)
        or data_fault
        or check_domain(estimate)
        or check_coarse_grid(estimate, defect)
        or poor_fit
        or check_defect(defect)
        or check_given_noise(estimate)
    )


def _find_data_fault(estimate: Estimate, is_poor: bool, variance_inflation: float) -> str | None:
    """Return a mark of the data's preparation that could explain a trouble with the fit.

    The data is searched only if there is a trouble to explain. If exact equations have followed
    the data, its jumps and spikes are true motion. Only samples that were filled in are then
    suspected, and only if the residuals are correlated or too large.
    """
    is_followed = estimate.exact and not (estimate.failure or is_poor)
    has_odd_residuals = variance_inflation > 1 or estimate.problem.noise_model.correlated_states
    if is_followed and not has_odd_residuals:
        return None

    record = estimate.problem.record.average_replicates()
    states = estimate.settings.states
    if is_followed:
        return check_interpolated_samples(record, states)
    return (
        # A robust loss already discounts a spike.
        (None if estimate.settings.loss.is_robust else check_spikes(record, states))
        or check_wrapped_angles(record, states)
        or check_interpolated_samples(record, states)
        or check_jumps(record, states)
    )


def _find_ambiguity(estimate: Estimate, covariance: Covariance, is_poor: bool) -> str | None:
    """Return the likeliest reason why other models fit the data as well, if there is one."""
    return (
        check_repeated_columns(estimate.problem.record, estimate.settings.states)
        or check_parameters(estimate)
        or check_aliasing(estimate)
        or check_feedback(estimate)
        or check_dependent_terms(estimate)
        or check_hidden_states(estimate)
        or check_unresolved_rates(estimate, covariance)
        # A close choice among models that all fit poorly is not worth a warning.
        or (None if is_poor else check_close_choice(estimate))
    )


def _is_cut_short(estimate: Estimate) -> bool:
    """Tell whether max_iter stopped a fit that more iterations might have finished."""
    if not estimate.failure or len(estimate.history) < estimate.settings.max_iter:
        return False
    stages = [row.stage for row, _ in estimate.history]
    return stages.count("polish") < AMPLE_POLISH_STEPS


def _explain_stop(estimate: Estimate, doubts: tuple[str, ...]) -> str:
    """Say why the solver stopped and, if it failed, what to try."""
    if not estimate.failure:
        return "the last step promised less than tol"
    if doubts:
        advice = "The other warning gives the likely cause"
    elif estimate.settings.parameters:
        advice = "Try other guesses, or bounds, for the parameters"
    else:
        advice = "Narrow the model with a smaller library, support or initial_guess"
    return f"{estimate.failure}. {advice}"
