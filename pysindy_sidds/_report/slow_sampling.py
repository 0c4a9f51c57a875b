"""Check whether the samples lie too far apart to tell the fitted motion from a faster one.

An oscillation can be aliased, and a decay can be over before the next sample. Each check returns a
warning that names the state and says what to try, or None. `choose_warnings.py` lists them.
"""

import numpy as np

from .._arrays import Floats, Mask
from .._estimate.estimate import Estimate
from .._unknowns.covariance import Covariance
from .advice import advise

# With three samples to a cycle, neighbours correlate by cos(2π/3) = -½. Their mean squared
# difference is then this many times the variance, and with fewer samples it is more.
ALIASED_VARIANCE_RATIO = 3
# A state has settled once a disturbance has shrunk by this many factors of e.
SETTLED_DECAY = 2
# A piece shorter than this share of a sampling step, as at the end of a run, is not an interval.
SHORTEST_INTERVAL = 0.5
# What is left of a disturbance after one interval is exponential in the rate. So a standard error
# holds only if this many of them change what is left by less than a factor of e.
LINEAR_DEVIATIONS = 4


def check_aliasing(estimate: Estimate) -> str | None:
    """Warn if terms were chosen although a state has fewer than three samples to a cycle."""
    if estimate.term_price is None:
        return None
    problem = estimate.problem
    record = problem.record
    z = (problem.grid.sampling @ estimate.point.z)[record.sampled]
    is_within_run = np.diff(record.run_of_row[record.sampled]) == 0
    changes = np.diff(z, axis=0)[is_within_run]
    # Motion that is smaller than the noise does not count.
    variance = np.maximum(z.var(axis=0), problem.scale**2)
    is_aliased = np.mean(changes**2, axis=0) > ALIASED_VARIANCE_RATIO * variance
    if not is_aliased.any():
        return None
    name = estimate.settings.states[np.argmax(is_aliased)]
    advice = advise(
        estimate.settings,
        "sample faster",
        ("initial_guess", "give an initial_guess, with alpha=0 and only its terms in support"),
    )
    return (
        f"The samples may alias the motion: {name!r} has fewer than three to a cycle, so other "
        f"models fit as well, with other terms or frequencies. {advice}"
    )


def check_unresolved_rates(estimate: Estimate, covariance: Covariance) -> str | None:
    """Warn if a state settles between every two samples, so that a faster rate looks the same.

    The rate may still be known from elsewhere, as `covariance`, that of the coefficients, tells.
    """
    grid = estimate.problem.grid
    jacobian = estimate.problem.jacobian(estimate.point)
    interval_of_node = grid.sample_index
    lengths = np.bincount(interval_of_node, grid.intervals / grid.sampling_step)
    for state, name in enumerate(estimate.settings.states):
        rate = -jacobian[state, state]
        # A disturbance of the state shrinks by exp(-decay) over each sampling interval.
        decay = np.bincount(interval_of_node, rate * grid.intervals)
        slowest = np.argmin(np.where(lengths > SHORTEST_INTERVAL, decay, np.inf))
        if (
            decay[slowest] > SETTLED_DECAY
            and not _has_sampled_transient(estimate, state, rate)
            and not _is_decay_determined(estimate, covariance, state, interval_of_node == slowest)
        ):
            return (
                f"The samples do not resolve a rate: {name!r} settles between one sample and the "
                "next, so much faster rates in its equation may fit as well, whatever their "
                "standard errors say. Trust only their ratios. Sample faster while it changes, or "
                "give the value of one such rate."
            )
    return None


def _has_sampled_transient(estimate: Estimate, state: int, rate: Floats) -> bool:
    """Tell whether samples that crowd together catch the state moving by its whole spread.

    `rate` is (n,), the state's rate of decay at each node.
    """
    problem = estimate.problem
    record = problem.record
    total_decay = np.cumsum(rate * problem.grid.intervals)
    at_nodes = np.column_stack([estimate.point.z[:, state], total_decay])
    at_samples = (problem.grid.sampling @ at_nodes)[record.sampled]
    changes, decays = np.diff(at_samples, axis=0).T
    is_within_run = np.diff(record.run_of_row[record.sampled]) == 0
    is_large = np.abs(changes) > problem.spread[state]
    return bool(np.any(is_within_run & (decays < SETTLED_DECAY) & is_large))


def _is_decay_determined(
    estimate: Estimate, covariance: Covariance, state: int, nodes: Mask
) -> bool:
    """Tell whether the state's decay over these `nodes` is known well enough to trust its error."""
    grid = estimate.problem.grid
    layout = estimate.layout
    variables = grid.inputs(estimate.point.z)[:, nodes]
    # Up to its sign, this is the gradient of the decay in the coefficients of the state's equation.
    term_slopes = estimate.point.basis.jacobian(variables, np.eye(layout.terms))[:, state]
    gradient = term_slopes @ grid.intervals[nodes]
    own = layout.get_coef(np.arange(layout.size))[state]
    variance = gradient @ covariance.among(own) @ gradient
    return bool(LINEAR_DEVIATIONS**2 * variance < 1)
