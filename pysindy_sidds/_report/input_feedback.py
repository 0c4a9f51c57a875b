"""Check whether an input merely follows the state, as it does under feedback control.

If u = -k x throughout the data, no fit can tell the effect of u from that of x. The test for
dependent terms in `rival_terms.py` asks for a nearly exact match, which the error of the fitted
state spoils, so this one allows for that error. `choose_warnings.py` lists the check.
"""

import numpy as np

from .._arrays import Floats
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .._select.term_probabilities import thin_points
from .advice import advise
from .rival_terms import DEPENDENT_SHARE, find_open_coefficients

# The fitted state is taken to be off by up to this many of its standard errors.
STATE_ERROR_DEVIATIONS = 3
# However noisy the state is, a sum must match an input's term to this share of the term's spread.
LOOSEST_MATCH = 0.1


def check_feedback(estimate: Estimate) -> str | None:
    """Warn if a term of the inputs alone is a short sum of terms of the states.

    The sum need only hold as accurately as the state is known. It is sought twice: in the fitted
    state, and in the measurements, for a controller that acted on those, noise and all.
    """
    record = estimate.problem.record
    if not record.u.size:
        return None
    rows = thin_points(len(record.t))
    z = (estimate.problem.grid.sampling @ estimate.point.z)[rows]
    y = np.where(record.seen[rows], record.y[rows], z)
    u = record.acting_u[rows]
    fitted = _evaluate_terms(estimate, z, u)
    measured = _evaluate_terms(estimate, y, u)
    # A term reads the states, or the inputs, if it changes when they alone are moved by a row.
    reads_state = (_evaluate_terms(estimate, np.roll(z, 1, axis=0), u) != fitted).any(axis=1)
    reads_input = (_evaluate_terms(estimate, z, np.roll(u, 1, axis=0)) != fitted).any(axis=1)

    coef = estimate.point.coef
    allowed = find_open_coefficients(estimate)
    # This is enough for linear feedback: a term for each state, and a constant.
    most_terms = len(coef) + 1
    versions = ((fitted, _estimate_remaining_noise_share(estimate)), (measured, 0.0))
    for term in np.flatnonzero(reads_input & ~reads_state):
        for values, noise_share in versions:
            candidates = np.where(reads_input[:, None], 0.0, values)
            errors = noise_share * (measured - fitted)
            weights = _find_short_sum(fitted[term], candidates, most_terms, errors)
            # It matters only to an equation that may have all of these terms, and has one.
            group = weights != 0
            group[term] = True
            is_affected = allowed[:, group].all(axis=1) & coef[:, group].any(axis=1)
            if weights.any() and is_affected.any():
                return _describe_feedback(estimate.settings, int(term), weights)
    return None


def _evaluate_terms(estimate: Estimate, states: Floats, inputs: Floats) -> Floats:
    """Return the k terms at these rows, (k, rows), with zero where a term is undefined."""
    with np.errstate(all="ignore"):
        values = estimate.point.basis.values(np.hstack([states, inputs]).T)
        return np.nan_to_num(values, posinf=0.0, neginf=0.0)


def _estimate_remaining_noise_share(estimate: Estimate) -> float:
    """Bound the error of the fitted state, as a share of the noise of the measurements.

    The fit averages the noise over all the values that each of its unknowns has.
    """
    record = estimate.problem.record
    starting_values = len(estimate.point.coef) * len(record.runs)
    unknowns = len(estimate.space.free) + starting_values + estimate.occam_factor
    return min(1.0, STATE_ERROR_DEVIATIONS * np.sqrt(unknowns / record.counts.sum()))


def _find_short_sum(target: Floats, terms: Floats, most_terms: int, errors: Floats) -> Floats:
    """Find weights, (k,), with which a few `terms` reproduce `target` to within their `errors`.

    `terms` and `errors` are (k, rows). The search is forward selection: it adds the term that
    explains most of what is left, and projects that term out of the others. It returns zeros if
    `most_terms` are not enough.
    """
    chosen: list[int] = []
    weights = np.zeros(len(terms))
    residual = target
    projected = terms
    for _ in range(most_terms):
        lengths = np.linalg.norm(projected, axis=1)
        is_independent = lengths > DEPENDENT_SHARE * np.linalg.norm(terms, axis=1)
        if not is_independent.any():
            break
        explained = np.abs(projected @ residual) / np.where(is_independent, lengths, 1.0)
        best = int(np.argmax(np.where(is_independent, explained, -1.0)))
        chosen.append(best)

        direction = projected[best] / lengths[best]
        residual = residual - direction * (direction @ residual)
        projected = projected - np.outer(projected @ direction, direction)
        weights[chosen] = np.linalg.lstsq(terms[chosen].T, target)[0]

        spread = np.linalg.norm(target - target.mean())
        error_of_sum = np.linalg.norm(weights @ errors)
        tolerance = np.clip(error_of_sum, DEPENDENT_SHARE * spread, LOOSEST_MATCH * spread)
        if np.linalg.norm(residual) <= tolerance:
            return weights
    return np.zeros(len(terms))


def _describe_feedback(settings: Settings, term: int, weights: Floats) -> str:
    """Write the warning that `term` equals a sum of the terms that have `weights`."""
    names = settings.terms
    advice = advise(
        settings,
        "add a run in which the input varies on its own",
        ("support", "rule one out with support"),
    )
    summands = ", ".join(repr(names[k]) for k in np.flatnonzero(weights))
    return (
        f"An input follows the state, so other models fit as well: on this data {names[term]!r} "
        f"equals a multiple or sum of {summands}, and the fit cannot tell which acts. {advice}"
    )
