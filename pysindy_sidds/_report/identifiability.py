"""Check whether the data determine the parameters and the states that were never measured.

Both checks read the curvature of the objective at the fit. H is its matrix in the state, and the
Schur complement S is its matrix in the other unknowns once the state is minimized out. Each check
returns a warning that says what to try, or None. `choose_warnings.py` lists them.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Ints
from .._estimate.estimate import Estimate
from .._select.screening import shortlist_candidates
from .._solver.kkt.banded_cholesky import LEAST_CURVATURE, BandedCholesky
from .._solver.kkt.direct_back_end import Direct, compute_unit_sizes
from .._solver.kkt.linearization import Linearization
from .._solver.kkt.subproblem import Subproblem, build_subproblem
from .._unknowns.space import Space
from .advice import Remedy, advise, has_library
from .standard_errors import find_open_space

# A curvature within this factor of the least one that can be told from none is rounding error.
CURVATURE_MARGIN = 900.0
# Two unknowns all but fix each other if their squared correlation is above this.
TIED_CORRELATION_SQUARED = 0.99
# The error of a state is estimated from this many random draws. Only its rough size is needed.
ERROR_DRAWS = 5
# A violation counts as rescaled by about this much at most. With no limit, even the least
# violation would act as a free input.
LARGEST_RESCALING = 100.0


def check_parameters(estimate: Estimate) -> str | None:
    """Warn of parameters that the data do not determine, or determine only together.

    Such a parameter lies along a null direction of S, or has a standard error that exceeds both
    its value and its guess. One that ended on a bound is freed for this: the data may have left it
    there by chance.
    """
    if not estimate.settings.parameters:
        return None
    space = estimate.space.subspace(np.isin(estimate.space.free, estimate.estimated))
    space = replace(space, inequalities=None)
    if not estimate.layout.is_parameter(space.free).any():
        return None
    kkt = _factor_with_rescalings(estimate, space)
    if kkt is None:
        return None
    covariance = kkt.reduced.solve(np.eye(len(kkt.reduced.gradient)))
    variance = np.diag(covariance)
    undetermined = _find_undetermined(estimate, space, variance, kkt.reduced.hessian)
    if not len(undetermined):
        return None

    # Name them together with the unknowns that they all but fix. The rescalings have no names.
    is_tied = covariance**2 > TIED_CORRELATION_SQUARED * np.outer(variance, variance)
    is_named = is_tied[undetermined, : len(space.free)].any(axis=0)
    names = _name_unknowns(estimate, space.free[is_named])
    if len(names) == 1:
        failure = f"determine the parameter {names[0]}"
    else:
        failure = f"separate the parameters {', '.join(names[:-1])} and {names[-1]}"
    advice = advise(
        estimate.settings,
        "write a number for one",
        "merge those that act together",
        ("initial_state", "give a start with initial_state"),
        "add data from other conditions",
    )
    return f"The data cannot {failure}: other values fit as well. {advice}"


def _find_undetermined(estimate: Estimate, space: Space, variance: Floats, S: Floats) -> Ints:
    """Return the coordinates of `space` that are parameters which the data leave open.

    `variance` is the diagonal of S⁻¹.
    """
    coordinates = np.flatnonzero(estimate.layout.is_parameter(space.free))
    scaled_variance = (variance * compute_unit_sizes(S) ** 2)[coordinates]
    is_singular = scaled_variance * CURVATURE_MARGIN * LEAST_CURVATURE > 1

    parameters = estimate.layout.locate_parameters(space.free)
    guesses = np.abs(estimate.settings.guesses[parameters])
    values = np.abs(estimate.point.basis.parameters[parameters])
    # A guess of zero gives no size to compare the error with.
    sizes = np.where(guesses > 0, np.maximum(guesses, values), np.inf)
    is_vague = estimate.unit * variance[coordinates] > sizes**2
    return coordinates[is_singular | is_vague]


def _name_unknowns(estimate: Estimate, unknowns: Ints) -> list[str]:
    """Name these `unknowns` for a message: the parameters, and then each term once."""
    settings = estimate.settings
    parameters = estimate.layout.locate_parameters(unknowns)
    _, terms = estimate.layout.locate_coefficients(unknowns)
    distinct_terms = dict.fromkeys(settings.terms[k] for k in terms)
    names = [repr(settings.parameters[i]) for i in parameters]
    return names + [f"the coefficient of {term!r}" for term in distinct_terms]


def check_hidden_states(estimate: Estimate) -> str | None:
    """Warn if the error of an unmeasured state exceeds its size.

    If the fit chose the terms, every candidate may move and not only the chosen ones, since an
    unmeasured state can absorb a term that was left out.
    """
    hidden = estimate.problem.record.counts == 0
    if not hidden.any():
        return None
    if estimate.term_price:
        space = shortlist_candidates(estimate).space()
    else:
        space = find_open_space(estimate)
    kkt = _factor_with_rescalings(estimate, space)
    if kkt is None:
        return None
    variance = _estimate_state_variance(estimate, kkt)
    is_loose = hidden & (variance > np.mean(estimate.point.z**2, axis=0))
    if not is_loose.any():
        return None
    names = " and ".join(repr(estimate.settings.states[j]) for j in np.flatnonzero(is_loose))
    remedies: list[Remedy] = ["measure it, if only at a few times"]
    if estimate.problem.record.free_starts[:, is_loose].any():
        remedies.append("give its start with initial_state")
    if has_library(estimate.settings):
        remedies.append(
            ("support", "give one whole equation for it, with support as well as fixed")
        )
    return (
        "A state that was never measured is not pinned down, so other models fit as well: the "
        f"data do not fix the level or scale of {names}, or it can absorb terms of the measured "
        f"states. {advise(estimate.settings, *remedies)}"
    )


def _estimate_state_variance(estimate: Estimate, kkt: Direct) -> Floats:
    """Estimate each state's variance, (d,), averaged over the nodes, from seeded random draws.

    A draw has two parts: the state's response to an error of the other unknowns, which has the
    covariance S⁻¹, and its own error while they are held, which has the covariance H⁻¹.
    """
    rng = np.random.default_rng(0)
    sizes = compute_unit_sizes(kkt.reduced.hessian)
    curvatures, directions = np.linalg.eigh(kkt.reduced.hessian / np.outer(sizes, sizes))
    root_curvatures = np.sqrt(np.maximum(curvatures, LEAST_CURVATURE))
    mean_squares = np.zeros(len(estimate.point.coef))
    for _ in range(ERROR_DRAWS):
        step = directions @ (rng.standard_normal(len(curvatures)) / root_curvatures) / sizes
        response = kkt.response(step).rows()
        white = estimate.problem.grid.split(rng.standard_normal(response.shape))
        own_error = kkt.factors.map(_draw_state_error, white).rows()
        mean_squares += np.mean((own_error - response) ** 2, axis=0) / ERROR_DRAWS
    return estimate.unit * mean_squares


def _draw_state_error(factor: BandedCholesky, white: Floats) -> Floats:
    """Turn `white` noise, (n, d), into an error with the covariance H⁻¹, given H's `factor`."""
    return factor.solve_backward(white.reshape(-1, 1)).reshape(white.shape)


def _factor_with_rescalings(estimate: Estimate, space: Space) -> Direct | None:
    """Factor the subproblem on `space`, with further unknowns that rescale the violations.

    Rescaling an unmeasured state rescales the violation of its equation too, which would seem to
    fix the state's scale. So each such equation may take up a multiple of every equation's
    violation. These multiples come after the coordinates of `space`. Returns None if the
    factorization fails.
    """
    subproblem = build_subproblem(estimate.problem, estimate.point, space)
    hidden = np.flatnonzero(estimate.problem.record.counts == 0)
    n_rescalings = len(hidden) * len(estimate.point.coef)
    parts = subproblem.parts.map(_add_rescalings, hidden)

    free = np.append(space.free, len(space.offset) + np.arange(n_rescalings))
    ties = np.pad(space.ties, ((0, 0), (0, n_rescalings)))
    wider_space = Space.from_ties(space.offset, free, space.tied, ties, None)
    rescaling_ridge = np.full(n_rescalings, estimate.unit / LARGEST_RESCALING**2)
    ridge = np.append(np.zeros(len(space.columns)), rescaling_ridge)
    wider = Subproblem(subproblem.grid, parts, wider_space, np.zeros_like(ridge), ridge)
    try:
        return Direct(wider)
    except np.linalg.LinAlgError:
        return None


def _add_rescalings(part: Linearization, hidden: Ints) -> Linearization:
    """Add an unknown to `part` for each pair of a `hidden` state's equation and any equation.

    The unknown adds the violation h of the second equation to the first.
    """
    n, d = part.h.shape
    # The axes are the hidden state, the equation whose h is taken, the one that gets it, the node.
    receiver = np.eye(d)[hidden][:, None, :, None]
    violation = part.h.T[:, None]
    sensitivities = (receiver * violation).reshape(-1, d, n)
    return replace(part, sensitivities=np.vstack([part.sensitivities, sensitivities]))
