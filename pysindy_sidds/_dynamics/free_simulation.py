"""Simulate a fit's equations along its own record, with no help from the measurements.

The fitted state of an inexact model follows the data whatever its equations say. Only a free
simulation shows whether they predict. `ode.py` offers this as `Dynamics.simulate`.
"""

from __future__ import annotations

import operator
import threading

import numpy as np

from .._arrays import Floats
from .._data.record import Record
from .._estimate.estimate import Estimate
from .._library.basis import AtPoint, Basis
from .._library.monomials import make_monomial_evaluator
from .simulate_with_inputs import Inputs, simulate_with_inputs
from .simulation_watchdog import STALLED

# The integrator's relative tolerance. Its error stays far under that of any inexact model.
SIMULATION_TOLERANCE = 1e-5
# A simulation has diverged once a state is this many times its fitted range outside that range.
DIVERGED_RANGES = 10.0
# In older SciPy, LSODA keeps its workspace in globals, which fits in threads would share.
INTEGRATOR_LOCK = threading.RLock()


def simulate_record(estimate: Estimate, record: Record, start: Floats) -> Floats | None:
    """Simulate the equations of `estimate` from `start`, under the inputs of a one-run `record`.

    Return the state at each of its rows, or None if it diverges or leaves a term's domain. A state
    that sticks, as under dry friction, stays where it is.
    """
    z = estimate.point.z
    sizes = np.maximum(np.ptp(z, axis=0), estimate.problem.spread)
    lowest = (z.min(axis=0) - DIVERGED_RANGES * sizes).tolist()
    highest = (z.max(axis=0) + DIVERGED_RANGES * sizes).tolist()
    evaluate = _make_rates(estimate.point.basis, estimate.point.coef)
    undefined = np.full(len(start), np.nan)

    def compute_rates(point: list[float]) -> Floats:
        """Evaluate the right side. Far out it is NaN, which ends the integration."""
        is_inside = all(map(operator.lt, lowest, point)) and all(map(operator.gt, highest, point))
        return evaluate(point) if is_inside else undefined

    inputs = Inputs.from_record(record)
    with INTEGRATOR_LOCK:
        path, failure = simulate_with_inputs(
            compute_rates, start, sizes, inputs, tolerance=SIMULATION_TOLERANCE
        )
    if failure and failure != STALLED:
        return None
    return np.pad(path, ((0, len(record.t) - len(path)), (0, 0)), mode="edge")


def _make_rates(basis: Basis, coef: Floats) -> AtPoint:
    """Make the right side into a function of one point, with a quick form for polynomials."""
    used = np.flatnonzero(coef.any(axis=0))
    if basis.is_monomial[used].all():
        evaluate_terms = make_monomial_evaluator(basis.powers[used])
    else:
        evaluate_terms = basis.make_point_terms(used)
    used_coef = coef[:, used]
    return lambda point: used_coef.dot(evaluate_terms(point))
