"""Tell whether a fit has reached its answer, and say why the solver stopped.

The solver stops at the user's `tol`, which is far finer than the data can tell. A solve that fails
short of that has often settled all the same, and a warning would be a false alarm.
"""

from __future__ import annotations

import numpy as np

from .._estimate.estimate import Estimate
from .advice import advise_narrowing

# An answer has settled if a step could gain at most this much χ². No coefficient would then move by
# a third of its standard error.
SETTLED_GAIN = 0.1
# It has also settled if this many steps together have changed χ² by no more, while they promise
# under the second number, which is two standard errors.
STILL_STEPS = 10
MOST_EMPTY_PROMISE = 4.0
# A final solve that has taken this many steps has had its chance to converge. If it then meets
# max_iter it has stalled, and raising the limit is not the remedy.
AMPLE_POLISH_STEPS = 90


def has_settled(estimate: Estimate) -> bool:
    """Tell whether the final solve converged, or stopped with next to nothing left to gain."""
    if not estimate.failure:
        return True
    steps = [row for row, _ in estimate.history[-STILL_STEPS:] if row.stage == "polish"]
    if not steps or steps[-1] is not estimate.history[-1][0]:
        return False
    if steps[-1].optimality < SETTLED_GAIN:
        return True
    # In a curved valley or at a corner, each step promises a little that none can deliver.
    moved = np.ptp([row.misfit for row in steps]) * estimate.problem.record.counts.sum()
    is_still = len(steps) == STILL_STEPS and moved < SETTLED_GAIN * estimate.unit
    return bool(is_still and steps[-1].optimality < MOST_EMPTY_PROMISE)


def is_cut_short(estimate: Estimate) -> bool:
    """Tell whether max_iter stopped a fit that more iterations might have finished."""
    if has_settled(estimate) or len(estimate.history) < estimate.settings.max_iter:
        return False
    stages = [row.stage for row, _ in estimate.history]
    return stages.count("polish") < AMPLE_POLISH_STEPS


def explain_stop(estimate: Estimate, has_doubts: bool) -> str:
    """Say why the solver stopped and, if it failed, what to try."""
    if not estimate.failure:
        return "the last step promised less than tol"
    if has_settled(estimate):
        return "the answer had settled to well within its standard errors, though not to tol"
    if has_doubts:
        return f"{estimate.failure}. The other warning gives the likely cause"
    return f"{estimate.failure}. {advise_narrowing(estimate.settings).removesuffix('.')}"
