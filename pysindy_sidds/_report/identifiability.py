"""What the data leave open among the parameters and the unmeasured states, judged from S."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Ints
from .._constants import FEWEST_VALUES, SAFETY
from .._estimate.estimate import Estimate
from .._select.screening import shortlist_candidates
from .._solver.kkt.banded_cholesky import LEAST_CURVATURE, BandedCholesky
from .._solver.kkt.direct_back_end import Direct, unit_sizes
from .._solver.kkt.linearization import Linearization
from .._solver.kkt.subproblem import Subproblem, build_subproblem
from .._unknowns.space import Space
from .standard_errors import find_open_space

# A violation counts as rescaled by about this much at most. With no limit, the least one would be a free input.
LARGEST_RESCALING = 100.0


def inseparable_parameters(estimate: Estimate) -> str | None:
    """Whether a parameter lies along a null direction of S, or has a standard error beyond its value and its guess."""
    if not estimate.settings.parameters:
        return None
    space, layout, settings = find_open_space(estimate), estimate.layout, estimate.settings
    which = layout.locate_parameters(space.free)
    kkt = _solved(estimate, space) if len(which) else None
    if kkt is None:
        return None
    reduced, own = kkt.reduced, np.flatnonzero(layout.is_parameter(space.free))
    covariance, sizes = reduced.solve(np.eye(len(reduced.gradient))), unit_sizes(reduced.hessian)
    variance, guess = np.diag(covariance), np.abs(settings.guesses[which])
    expected = np.where(
        guess > 0, np.maximum(guess, np.abs(estimate.point.basis.parameters[which])), np.inf
    )
    # A curvature this near the least is rounding error.
    is_open = (variance * sizes**2)[own] * SAFETY**2 * LEAST_CURVATURE > 1
    is_open |= estimate.unit * variance[own] > expected**2
    if not is_open.any():
        return None
    # With them go those that they all but fix.
    tied = (covariance**2 > 0.99 * np.outer(variance, variance))[
        own[is_open], : len(space.free)
    ].any(axis=0)
    names = [repr(settings.parameters[i]) for i in layout.locate_parameters(space.free[tied])]
    terms = [settings.terms[k] for k in layout.locate_coefficients(space.free[tied])[1]]
    names += [f"the coefficient of {term!r}" for term in dict.fromkeys(terms)]
    if len(names) == 1:
        cause = f"determine the parameter {names[0]}: other values fit as well"
    else:
        cause = f"separate the parameters {', '.join(names[:-1])} and {names[-1]}: other values fit as well"
    return (
        f"The data cannot {cause}. Write a number for one, merge those that act together, give a start with "
        "initial_state, or add data from other conditions."
    )


def unpinned_state(estimate: Estimate) -> str | None:
    """Whether an unmeasured state is less certain than its own size, when every term that was allowed may move."""
    hidden = estimate.problem.record.counts == 0
    if not hidden.any():
        return None
    kkt = _solved(
        estimate,
        shortlist_candidates(estimate).space()
        if estimate.term_price
        else find_open_space(estimate),
    )
    if kkt is None:
        return None
    rng, squares = np.random.default_rng(0), np.zeros(len(hidden))
    sizes = unit_sizes(kkt.reduced.hessian)
    values, vectors = np.linalg.eigh(kkt.reduced.hessian / np.outer(sizes, sizes))
    for _ in range(FEWEST_VALUES):
        step = (
            vectors
            @ (rng.standard_normal(len(values)) / np.sqrt(np.maximum(values, LEAST_CURVATURE)))
            / sizes
        )
        dz = kkt.response(step).rows()
        own = kkt.factors.map(
            _drawn, estimate.problem.grid.split(rng.standard_normal(dz.shape))
        ).rows()
        squares += np.mean((own - dz) ** 2, axis=0) / FEWEST_VALUES
    loose = hidden & (estimate.unit * squares > np.mean(estimate.point.z**2, axis=0))
    if not loose.any():
        return None
    names = " and ".join(repr(estimate.settings.states[j]) for j in np.flatnonzero(loose))
    return (
        f"A state that was never measured is not pinned down, so other models fit as well: the data do not fix the "
        f"level or scale of {names}, or it can absorb terms of the measured states. Give its start with "
        "initial_state, or give one whole equation for it, with support as well as fixed."
    )


def _drawn(factor: BandedCholesky, white: Floats) -> Floats:
    """An error of the state, with the covariance H⁻¹."""
    return factor.backward(white.reshape(-1, 1)).reshape(white.shape)


def _with_rescalings(part: Linearization, hidden: Ints) -> Linearization:
    n, d = part.h.shape
    columns = (np.eye(d)[hidden][:, None, :, None] * part.h.T[:, None]).reshape(-1, d, n)
    return replace(part, sensitivities=np.vstack([part.sensitivities, columns]))


def _solved(estimate: Estimate, space: Space) -> Direct | None:
    """The subproblem, with a further column for each equation's violation in that of each unmeasured state.

    Rescaling such a state rescales its violation too, which would otherwise seem to fix the scale.
    """
    sub = build_subproblem(estimate.problem, estimate.point, space)
    hidden = np.flatnonzero(estimate.problem.record.counts == 0)
    columns = len(hidden) * len(estimate.point.coef)
    parts = sub.parts.map(_with_rescalings, hidden)
    further = np.append(space.free, len(space.offset) + np.arange(columns))
    wider = Space.of(
        space.offset, further, space.tied, np.pad(space.ties, ((0, 0), (0, columns))), None
    )
    ridge = np.append(
        np.zeros(len(space.columns)), np.full(columns, estimate.unit / LARGEST_RESCALING**2)
    )
    sub = Subproblem(sub.grid, parts, wider, np.zeros_like(ridge), ridge)
    try:
        return Direct(sub)
    except np.linalg.LinAlgError:
        return None
