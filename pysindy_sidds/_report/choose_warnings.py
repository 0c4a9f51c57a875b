"""List the checks of a finished fit, and choose which of their warnings the user gets.

One fault often trips several checks, so a fit gives few doubts: its likeliest reason for fitting
badly, that it diverges, and its likeliest reason for not being the only model that fits. A remark
that would not explain a poor fit comes after the warning that the fit is poor, not in its place. A
check is a function ``check_...`` that returns its warning's text, or None. In each list below, the
first check that returns a text wins, so a cause must come before its symptoms.

To add a warning, write its check in the module for its subject, give it a row in
docs/warnings.md, and list it in one of these:

- `_find_data_fault`, if the data must be mended before any model can fit;
- `_find_remark`, if the fit may only be somewhat the worse for it;
- `_find_ambiguity`, if other models may fit as well.

A step that knows of a trouble of its own, such as a gap that it could not bridge, adds its warning
afterwards with `Outcome.with_doubt`.
"""

import numpy as np

from .._estimate.estimate import Estimate
from .convergence import explain_stop, has_settled, is_cut_short
from .data_faults import (
    check_interpolated_samples,
    check_jumps,
    check_repeated_columns,
    check_spikes,
    check_wrapped_angles,
)
from .false_replicates import check_replicates
from .findings import Findings
from .identifiability import check_hidden_states, check_parameters
from .input_feedback import check_feedback
from .large_residuals import check_given_noise, check_unexplained_motion
from .outliers import check_mistaken_value, check_outliers
from .rival_terms import check_dependent_terms, check_doubtful_terms
from .slow_sampling import check_aliasing, check_unresolved_rates
from .unsolved_equations import check_coarse_grid, check_defect, check_domain
from .useless_models import check_divergence, check_nothing_explained


def choose_warnings(findings: Findings) -> tuple[str, tuple[str, ...]]:
    """Return the result's `message`, which says why the solver stopped, and its `doubts`."""
    model, state = findings.model, findings.state
    if not np.isfinite(state.point.objective):
        advice = "Check the guesses and fixed, and the values that the library is given"
        return f"{state.failure}. {advice}", ()

    # These are found first, because they also decide which other checks apply.
    poor_fit = (
        check_outliers(state)
        or check_mistaken_value(model, findings.noise_doubt)
        or check_unexplained_motion(state, model.settings)
        or check_nothing_explained(state, model.settings)
    )
    is_troubled = bool(poor_fit) or not (state.exact and has_settled(state))
    remark = _find_remark(findings, is_troubled)
    data_fault = _find_data_fault(state, bool(remark)) if is_troubled else None
    if is_cut_short(state) and not (data_fault or remark):
        # Whatever else is wrong may only be that the fit is unfinished.
        return "the iteration limit was reached. Raise max_iter", ()

    cause = data_fault or check_domain(state) or check_coarse_grid(state, findings.defect)
    fit_doubt = (
        (f"{cause} Until then the fit is poor." if cause and poor_fit else cause)
        or poor_fit
        or check_defect(findings.defect, model.settings)
        or check_given_noise(state)
    )
    divergence = check_divergence(findings.simulation_error, model.settings)
    ambiguity = _find_ambiguity(findings, bool(poor_fit))
    doubts = tuple(doubt for doubt in (fit_doubt, remark, divergence, ambiguity) if doubt)
    return explain_stop(state if has_settled(model) else model, bool(doubts)), doubts


def _find_data_fault(estimate: Estimate, has_remark: bool) -> str | None:
    """Return a mark of the data's preparation that no equation could follow.

    It is sought only if there is a trouble to explain. If exact equations have followed the data,
    its jumps and spikes are true motion. Samples that were filled in or clipped have jumps too, so
    a fit that `has_remark` of those is not told of them.
    """
    record = estimate.problem.record.average_replicates()
    states = estimate.settings.states
    return (
        # A robust loss already discounts a spike.
        (None if estimate.settings.loss.is_robust else check_spikes(record, states))
        or check_wrapped_angles(record, states)
        or (None if has_remark else check_jumps(record, states))
    )


def _find_remark(findings: Findings, is_troubled: bool) -> str | None:
    """Return the likeliest lesser flaw. Filled samples count only if the residuals are odd."""
    state = findings.state
    problem = state.problem
    is_odd = is_troubled or findings.variance_inflation > 1 or problem.noise_model.correlated_states
    remark = check_replicates(state)
    if is_odd and not remark:
        return check_interpolated_samples(problem.record, state.settings.states)
    return remark


def _find_ambiguity(findings: Findings, is_poor: bool) -> str | None:
    """Return the likeliest reason why other models fit the data as well, if there is one."""
    model = findings.model
    return (
        check_repeated_columns(model.problem.record, model.settings.states)
        or check_parameters(model)
        or check_aliasing(model)
        or check_feedback(model)
        or check_dependent_terms(model, findings.terms)
        or check_hidden_states(model)
        or check_unresolved_rates(model, findings.covariance)
        # A close choice among models that all fit poorly is not worth a warning.
        or (None if is_poor else check_doubtful_terms(model, findings.terms))
    )
