"""Reasons not to trust a fit that has converged. Each message says what to try."""

from __future__ import annotations

import numpy as np
from scipy.stats import norm

from .._arrays import Mask
from .._errors.noise import noise_from_differences, robust_level
from .._errors.refinement import can_refine, truncation_cost, truncation_error
from .._estimate.estimate import Estimate, misfit_per_value, relative_violation
from .._terms.subsets import CLOSE_SCORE

# Equations that miss more than this share of the motion do not explain it.
UNEXPLAINED = 0.03
# Residuals this many times the scatter from sample to sample, or the noise that was given, are not noise.
EXCESS = 2.0
# Equations that hold for fewer sampling steps than this leave residuals that are not the noise.
OUTLIER_STEPS = 30
# A term is dependent if the others reproduce all but this share of it along the trajectory.
DEPENDENT = 2e-5
# Rows on which dependence is judged.
DEPENDENCE_ROWS = 2000
# The stencil's error is worth a warning if it could bias a coefficient by ten standard errors.
COARSE_COST = 100.0
# Or if it is this share of an inexact model's violation. Its estimate is low when it is large.
COARSE_SHARE = 0.05


def find_doubts(estimate: Estimate, exact: bool) -> list[str]:
    """At most one reason why the model may not fit, and one why it may not be the only one."""
    misfit = _coarse(estimate, exact) or _outliers(estimate) or _unexplained(estimate, exact) or _noisier(estimate)
    ambiguity = _unanchored(estimate) or _dependent(estimate) or _close_choice(estimate)
    return [doubt for doubt in (misfit, ambiguity) if doubt]


def _coarse(estimate: Estimate, exact: bool) -> str | None:
    problem, point = estimate.problem, estimate.point
    if can_refine(estimate):
        return None
    if exact:
        allowed = max(COARSE_COST, UNEXPLAINED * problem.record.counts.sum())
        if truncation_cost(estimate, allowed) <= allowed:
            return None
    elif problem.violation(truncation_error(estimate)) <= COARSE_SHARE * problem.violation(point.h):
        return None
    grid = problem.grid
    return (
        f"The grid is too coarse for this motion: with oversample={grid.oversample} and a stencil of "
        f"{grid.stencil} points, the error of the derivative shows in the fit and may bias it. "
        "Raise oversample, or use a wider stencil."
    )


def _unexplained(estimate: Estimate, exact: bool) -> str | None:
    problem, point = estimate.problem, estimate.point
    measured = problem.record.counts > 0
    squares = np.sum(point.residual * point.weighted_residual, axis=0)[measured] / problem.record.counts[measured]
    excess = problem.noise[measured] * np.sqrt(squares)
    scatter = noise_from_differences(problem.record, robust=False)[measured]
    if estimate.settings.noise is not None:
        scatter = np.maximum(scatter, problem.noise[measured])
    size = np.sqrt(np.mean(point.residual**2, axis=0)) * problem.noise / problem.spread
    share = max(
        np.max(size[measured], where=excess > EXCESS * scatter, initial=0.0),
        0.0 if exact else relative_violation(problem, point),
    )
    if share <= UNEXPLAINED:
        return None
    return (
        f"The library does not explain the data: the equations miss about {share:.0%} of the motion, beyond "
        "the noise. Try a library of higher degree or with other functions, and check for a missing state or "
        "input. If the noise is correlated in time, describe it with weights."
    )


def _noisier(estimate: Estimate) -> str | None:
    ratio = np.sqrt(misfit_per_value(estimate.problem, estimate.point))
    # With a penalty of the user's own, or none, only the ratios of the noise levels need be right.
    if estimate.settings.noise is None or estimate.settings.alpha is not None or ratio <= EXCESS:
        return None
    return (
        f"The residuals are {ratio:.3g} times the noise that was given, and the standard errors were widened "
        "to match. Check noise, which is a standard deviation, or leave it to be estimated."
    )


def _outliers(estimate: Estimate) -> str | None:
    problem, record = estimate.problem, estimate.problem.record
    if estimate.settings.huber or problem.tau < OUTLIER_STEPS * record.step:
        return None
    errors = estimate.point.residual * np.sqrt(record.weights)
    count = 0
    for column, seen, least in zip(errors.T, record.seen.T, 1e-3 * problem.spread / problem.noise, strict=True):
        if seen.sum() >= 30:
            values = column[seen]
            far = np.abs(values) > 2 * norm.isf(0.5 / len(values)) * max(robust_level(values), least)
            # They matter once they make up half of the sum of squares.
            count += far.sum() * (2 * np.sum(values[far] ** 2) > np.sum(values**2))
    if not count:
        return None
    return (
        f"The data has outliers: the fit is dominated by values far outside the noise, {count} in all. "
        'Use loss="huber", mark them as missing with NaN, or give weights if the noise level varies.'
    )


def _unanchored(estimate: Estimate) -> str | None:
    """Whether an unmeasured state could absorb terms, because no equation pins down what it is."""
    known, hidden = estimate.settings.knowledge.known, np.sum(estimate.problem.record.counts == 0)
    if hidden <= np.sum(~np.isnan(known).any(axis=1)) or np.sum(np.isnan(known), axis=1).max() < known.shape[1] / 2:
        return None
    return (
        "A state that was never measured is not pinned down, so other models fit as well: it can absorb terms of "
        "the measured ones. Give one whole equation for it, with support as well as fixed."
    )


def _dependent(estimate: Estimate) -> str | None:
    """Whether a term of the model is a combination of others that its equation was allowed."""
    settings, coef = estimate.settings, estimate.point.coef
    terms = np.nan_to_num(estimate.problem.terms(estimate.point.z)[:, :: -(-len(estimate.point.z) // DEPENDENCE_ROWS)])
    terms = terms / np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), np.finfo(float).tiny)
    gram = terms @ terms.T + 1e-12 * np.eye(len(terms))
    allowed = np.zeros(coef.shape, dtype=bool)
    allowed.ravel()[settings.knowledge.space().free] = True
    dependent = np.zeros_like(allowed)
    for row, own in zip(dependent, allowed, strict=True):
        row[own] = np.abs(np.diag(np.linalg.inv(gram[np.ix_(own, own)]))) > DEPENDENT**-2
    if not (dependent & (coef != 0)).any():
        return None
    return (
        "The library's columns are dependent on this data, so other models fit as well: other terms can "
        f"stand in for {_listed(estimate, dependent & (coef != 0))}. A conserved quantity or a path that "
        "settles quickly does this. Add runs from other starts, drop a redundant state, or narrow the library "
        "with support."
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
    names = estimate.settings.labels[terms].tolist()
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
