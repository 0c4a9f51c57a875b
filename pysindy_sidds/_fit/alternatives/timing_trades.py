"""Find a term of an input that may be standing in for that input's timing.

To first order u(t - D) is u - D u′. A model with a hidden state can write u′ too, as a zero of its
transfer function. So a wrong timing brings in a false term, and then neither can be mended alone:
the terms are chosen with the timing held, and the timing is tuned with the terms held.
`input_timing.py` refits the trades that are listed here, which move both at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._data.record import Record
from ..._data.timing_unknowns import DeadTime, SharedLead, TimingUnknowns
from ..._dynamics.linearize_timing import TimingQuadratic
from ..._estimate.estimate import Estimate
from ..._report.standard_errors import find_open_space
from ..plan_timing import write_values
from .timing_choices import Kinds, list_choices, with_preludes

# A term can stand in for a timing that, once free, accounts for this share of its variance.
LEAST_SHARED_VARIANCE = 0.5


@dataclass(frozen=True, eq=False)
class Trade:
    """A trade is a `record` with another timing, and the place of any unknown that is `dropped`."""

    record: Record
    dropped: int | None


def list_trades(estimate: Estimate, column: int) -> Iterator[Trade]:
    """List the trades between the terms of the input in one `column` and its timing.

    The first moves the timing as far as makes a term needless. The second moves it twice as far,
    where that term has the other sign: a zero at s = -z is much like one at z that acts 2/z sooner.
    """
    record = estimate.problem.record
    for kind, kinds in _list_shifts(estimate, column):
        found = _find_stand_in(estimate, kind)
        if found is None:
            continue
        place, shift = found
        prior = kind.find_prior(record)
        now = kind.read(record)
        for times, dropped in ((1, place), (2, None)):
            value = np.clip(now + times * shift, prior.low, prior.high)
            if value == now or (dropped is not None and not estimate.settings.selector.searches):
                continue
            timing = write_values(record, {kind: value}).timing
            moved = replace(record, timing=replace(timing, estimated=kinds))
            yield Trade(moved, dropped)
            if with_past := with_preludes(moved):
                yield Trade(with_past, dropped)


def _list_shifts(estimate: Estimate, column: int) -> Iterator[tuple[TimingUnknowns, Kinds]]:
    """List each unknown that shifts the whole input, with all that is estimated once it is free."""
    present = estimate.problem.record.timing.estimated
    additions = [kinds for kinds in list_choices(estimate) if set(kinds) > set(present)]
    for kind in (DeadTime(column), SharedLead(column)):
        if kinds := next((own for own in (present, *additions) if kind in own), None):
            yield kind, kinds


def _find_stand_in(estimate: Estimate, kind: TimingUnknowns) -> tuple[int, float] | None:
    """Find the input's term that the one unknown of that `kind` would replace at the least cost.

    Return its place among the unknowns, and the change of that one which takes it to zero. Return
    None if there is no such term. The only term of an input cannot be spared.
    """
    space = find_open_space(estimate)
    layout = estimate.layout
    reads_input = estimate.point.basis.variables[:, layout.equations + kind.column]
    is_own = layout.join(reads_input, False)[space.free]
    if is_own.sum() < 2:
        return None
    quadratic = TimingQuadratic.build(estimate, space, [kind])
    coefficients = quadratic.coefficients
    # As the timing grows by 1, the best coefficients fall by `response`.
    response = coefficients.solve(quadratic.between[0])
    curvature = max(quadratic.eliminate_coefficients().hessian[0, 0], 0.0)
    # This is each coefficient's variance with the timing free, times a curvature that may be 0.
    variance = curvature * np.diag(coefficients.solve(np.eye(len(response)))) + response**2
    candidates = np.flatnonzero(is_own & (response**2 > LEAST_SHARED_VARIANCE * variance))
    if not len(candidates):
        return None
    values = estimate.point.unknowns[space.free]
    best = candidates[np.argmin(values[candidates] ** 2 / variance[candidates])]
    return int(space.free[best]), float(values[best] * response[best] / variance[best])
