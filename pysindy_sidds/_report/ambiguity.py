"""Reasons why other models may fit as well as the one that was found. Each message says what to try."""

import numpy as np

from .._arrays import Floats, Mask
from .._estimate.estimate import ROUGH_VALUES, Estimate
from .._result import name_coefficient
from .._select.screening import is_screened, shortlist_candidates
from .._select.subset_search import CLOSE_SCORE
from .._unknowns.covariance import Covariance
from .data_faults import repeated_column
from .identifiability import inseparable_parameters, unpinned_state

# A term is dependent if the others reproduce all but this share of it along the trajectory.
DEPENDENT = 2e-5


def find_ambiguity(estimate: Estimate, covariance: Covariance, is_poor: bool) -> str | None:
    """A close choice among models that all fit poorly is not worth a word."""
    return (
        repeated_column(estimate.problem.record, estimate.settings.states)
        or inseparable_parameters(estimate)
        or _aliased(estimate)
        or _feedback(estimate)
        or _dependent(estimate)
        or unpinned_state(estimate)
        or _unresolved(estimate, covariance)
        or (None if is_poor else _close_choice(estimate))
    )


def _aliased(estimate: Estimate) -> str | None:
    """Whether terms were chosen for a state with under three samples to a cycle, so that neighbours correlate by -½."""
    problem, record = estimate.problem, estimate.problem.record
    if estimate.term_price is None:
        return None
    z = (problem.grid.sampling @ estimate.point.z)[record.sampled]
    changes = np.diff(z, axis=0)[np.diff(record.run_of_row[record.sampled]) == 0]
    aliased = np.mean(changes**2, axis=0) > 3 * np.maximum(z.var(axis=0), problem.scale**2)
    if not aliased.any():
        return None
    return (
        f"The samples may alias the motion: {estimate.settings.states[np.argmax(aliased)]!r} has fewer than three "
        "to a cycle, so other models fit as well, with other terms or frequencies. Sample faster, or give the terms "
        "with support and alpha=0, and an initial_guess."
    )


def _feedback(estimate: Estimate) -> str | None:
    """Whether a term of the inputs alone is a short sum of terms of the states, as far as the state is known."""
    problem, coef, record = estimate.problem, estimate.point.coef, estimate.problem.record
    if not record.u.size:
        return None
    rows = slice(None, None, -(-len(record.t) // ROUGH_VALUES))
    z, u = (problem.grid.sampling @ estimate.point.z)[rows], record.u[rows]
    y = np.where(record.seen[rows], record.y[rows], z)
    with np.errstate(all="ignore"):
        fitted, measured, other_state, other_input = (
            np.nan_to_num(estimate.point.basis.values(np.hstack(pair).T), posinf=0.0, neginf=0.0)
            for pair in ((z, u), (y, u), (np.roll(z, 1, axis=0), u), (z, np.roll(u, 1, axis=0)))
        )
    reads_input, allowed = (other_input != fitted).any(axis=1), _allowed(estimate)
    # The fit averages the noise over all the values that each of its unknowns has.
    unknowns = len(estimate.space.free) + len(coef) * len(record.runs) + estimate.occam_factor
    averaging = min(1.0, 3 * np.sqrt(unknowns / record.counts.sum()))
    for term in np.flatnonzero(reads_input & (other_state == fitted).all(axis=1)):
        for values, share in ((fitted, averaging), (measured, 0.0)):
            weights = _short_sum(
                fitted[term],
                values * ~reads_input[:, None],
                most=len(coef) + 1,
                noise=share * (measured - fitted),
            )
            group = (weights != 0) | (np.arange(len(weights)) == term)
            affected = allowed[:, group].all(axis=1) & coef[:, group].any(axis=1)
            if weights.any() and affected.any():
                names = estimate.settings.terms
                return (
                    f"An input follows the state, so other models fit as well: on this data {names[term]!r} equals "
                    f"a multiple or sum of {', '.join(repr(names[k]) for k in np.flatnonzero(weights))}, and the fit "
                    "cannot tell which acts. Add a run in which the input varies on its own, or rule one out with "
                    "support."
                )
    return None


def _short_sum(target: Floats, terms: Floats, most: int, noise: Floats) -> Floats:
    """Weights on at most `most` of the `terms` that reproduce `target` to within their `noise`; else zeros."""
    chosen: list[int] = []
    weights, left, rest = np.zeros(len(terms)), target, terms
    for _ in range(most):
        lengths = np.linalg.norm(rest, axis=1)
        usable = lengths > DEPENDENT * np.linalg.norm(terms, axis=1)
        if not usable.any():
            break
        chosen.append(
            int(
                np.argmax(
                    np.where(usable, np.abs(rest @ left) / np.where(usable, lengths, 1.0), -1.0)
                )
            )
        )
        direction = rest[chosen[-1]] / lengths[chosen[-1]]
        left, rest = (
            left - direction * (direction @ left),
            rest - np.outer(rest @ direction, direction),
        )
        weights[chosen] = np.linalg.lstsq(terms[chosen].T, target)[0]
        spread = np.linalg.norm(target - target.mean())
        if np.linalg.norm(left) <= np.clip(
            np.linalg.norm(weights @ noise), DEPENDENT * spread, 0.1 * spread
        ):
            return weights
    return np.zeros(len(terms))


def _unresolved(estimate: Estimate, covariance: Covariance) -> str | None:
    """Whether a state relaxes between every two samples, so fast that a faster rate would look the same.

    What is left after one sampling interval is exponential in the rate. A standard error holds
    only if four of them change that by less than a factor e.
    """
    problem, (states, terms) = estimate.problem, estimate.point.coef.shape
    grid, jacobian = problem.grid, problem.jacobian(estimate.point)
    samples = grid.sample_index
    for state in range(states):
        decay = np.bincount(samples, -jacobian[state, state] * grid.intervals)
        slowest = np.argmin(
            np.where(np.bincount(samples, grid.intervals / grid.sampling_step) > 0.5, decay, np.inf)
        )
        if decay[slowest] > 2 and not _has_sampled_transient(
            estimate, state, -jacobian[state, state]
        ):
            nodes, own = samples == slowest, state * terms + np.arange(terms)
            slopes = estimate.point.basis.jacobian(
                grid.inputs(estimate.point.z)[:, nodes], np.eye(terms)
            )[:, state]
            gradient = slopes @ grid.intervals[nodes]
            if not 4**2 * gradient @ covariance.among(own) @ gradient < 1:
                return (
                    f"The samples do not resolve a rate: {estimate.settings.states[state]!r} settles between one "
                    "sample and the next, so much faster rates in its equation may fit as well, whatever their "
                    "standard errors say. Trust only their ratios. Sample faster while it changes, or give a "
                    "rate with fixed."
                )
    return None


def _has_sampled_transient(estimate: Estimate, state: int, rate: Floats) -> bool:
    """Whether samples that crowd together catch the state while it still moves by its whole spread."""
    grid, record = estimate.problem.grid, estimate.problem.record
    z, decay = (
        grid.sampling
        @ np.column_stack([estimate.point.z[:, state], np.cumsum(rate * grid.intervals)])
    ).T
    changes, decays = np.diff(z[record.sampled]), np.diff(decay[record.sampled])
    within = np.diff(record.run_of_row[record.sampled]) == 0
    return bool(np.any(within & (decays < 2) & (np.abs(changes) > estimate.problem.spread[state])))


def _allowed(estimate: Estimate) -> Mask:
    """(d, k) the coefficients that the user left open."""
    layout = estimate.layout
    return layout.get_coef(
        np.isin(np.arange(layout.size), estimate.settings.knowledge.space().free)
    )


def _dependent(estimate: Estimate) -> str | None:
    """Whether a term of the model is a combination of others that its equation was allowed.

    Any term is one of enough others, so in a large library only the linear and the shortlisted ones count.
    """
    coef, allowed = estimate.point.coef, _allowed(estimate)
    if is_screened(estimate.settings):
        allowed &= np.isnan(shortlist_candidates(estimate).known) | (
            estimate.problem.basis.degree <= 1
        )
    terms = np.nan_to_num(
        estimate.problem.terms(estimate.point)[:, :: -(-len(estimate.point.z) // ROUGH_VALUES)]
    )
    terms = terms / np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), np.finfo(float).tiny)
    dependent = np.zeros_like(allowed)
    for row, own in zip(dependent, allowed, strict=True):
        gram = terms[own] @ terms[own].T + 1e-12 * np.eye(own.sum())
        row[own] = np.abs(np.diag(np.linalg.inv(gram))) > DEPENDENT**-2
    if not (dependent & (coef != 0)).any():
        return None
    return (
        "The library's columns are dependent on this data, so other models fit as well: other terms can "
        f"stand in for {_listed(estimate, dependent & (coef != 0))}. A conserved quantity, a path that "
        "settles quickly or a large offset does this. Add runs from other starts, drop a redundant state, subtract "
        "the offset, or narrow the library with support."
    )


def _close_choice(estimate: Estimate) -> str | None:
    if estimate.runner_up is None or estimate.runner_up.margin > CLOSE_SCORE:
        return None
    ours, theirs = estimate.point.coef != 0, estimate.runner_up.terms
    changes = [
        f"{word} {_listed(estimate, terms)}"
        for word, terms in (("without", ours & ~theirs), ("with", theirs & ~ours))
        if terms.any()
    ]
    return (
        f"The choice of terms is close, and other models fit as well: for one, the model {' and '.join(changes)}. "
        "Add data, or settle it with support or fixed."
    )


def _listed(estimate: Estimate, terms: Mask, most: int = 4) -> str:
    settings = estimate.settings
    names = [name_coefficient(settings.states[i], settings.terms[k]) for i, k in np.argwhere(terms)]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
