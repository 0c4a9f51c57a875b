"""Integrate an ODE with SciPy's solvers, in a way that always ends.

Left alone, `solve_ivp` can go on without end. Its steps shrink to the tolerance where a rate flips sign with the
state, as dry friction does at rest, and LSODA steps on through values that are not finite. Here a solver is watched,
and is made to report a failure in both cases, so that `solve_ivp` returns the path so far.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import integrate

from .._arrays import Floats
from .._constants import ROUNDING

# Progress is judged over this many steps at a time. Restarting after a jump in the rates takes far fewer.
STEPS_PER_CHECK = 400
# Progress is a move by this share of the whole span, or of a state's size. A slower pace would need 4·10⁷ steps.
LEAST_PROGRESS = 1e-5
# A state that grows from a trace, or decays to one, changes its pace by more than this factor from check to check.
CHANGE_OF_PACE = 2.0

NOT_FINITE = "the state or its rates are no longer finite"
STALLED = "the steps have become too short to get any further"


class FailedAtStart(Exception):
    """Not one step was taken. `solve_ivp` would return a path that lacks even the start."""


class Watchdog:
    """Stop one integration of states that have about these `sizes`, if it breaks down.

    Attributes
    ----------
    failure : why the integration ended early; None if it did not, or if an event ended it.
    """

    def __init__(self, sizes: Floats) -> None:
        self.failure: str | None = None
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._steps: list[Floats] = []
        self._last_moves = np.full(len(sizes), np.inf)
        self._least_time: float | None = None

    def watch(self, method: Any) -> Any:
        """Return the watched form of a `method` of `solve_ivp`, which is a solver's class or its name."""
        solver: Any = getattr(integrate, method, None) if isinstance(method, str) else method
        if not hasattr(solver, "_step_impl"):
            return method  # `solve_ivp` has the error message.
        return type(solver.__name__, (solver,), {"_step_impl": lambda own: self._step(own, solver._step_impl)})

    def _step(self, solver: Any, take_step: Any) -> tuple[bool, str | None]:
        is_first = self._least_time is None
        if is_first:
            self._least_time = LEAST_PROGRESS * abs(solver.t_bound - solver.t)
        self.failure = self._try_step(solver, take_step, is_first)
        if self.failure and is_first:
            raise FailedAtStart
        return self.failure is None, self.failure

    def _try_step(self, solver: Any, take_step: Any, is_first: bool) -> str | None:
        """Take one step, and return why the integration cannot go on, if it cannot."""
        # From such rates the Runge-Kutta solvers get a step of NaN, which they try to shorten for ever.
        if is_first and not np.isfinite(solver.fun(solver.t, solver.y)).all():
            return NOT_FINITE
        try:
            succeeded = take_step(solver)[0]
        except ValueError as error:
            # The implicit solvers refuse to factor a Jacobian that is not finite.
            if "infs or NaNs" not in str(error):
                raise
            return NOT_FINITE
        if not np.isfinite(solver.y).all():
            return NOT_FINITE
        self._steps.append(np.append(solver.t, solver.y))
        return STALLED if not succeeded or (len(self._steps) == STEPS_PER_CHECK and self._has_stalled()) else None

    def _has_stalled(self) -> bool:
        """Judge the steps since the last check. A quick transient takes next to no time, so the states count too."""
        ranges = np.ptp(self._steps, axis=0)
        elapsed, moves = ranges[0], ranges[1:] + ROUNDING * np.abs(self._steps[-1][1:])
        is_still = elapsed < self._least_time and np.all(moves < LEAST_PROGRESS * self._sizes)
        is_steady = np.all(np.maximum(moves, self._last_moves) <= CHANGE_OF_PACE * np.minimum(moves, self._last_moves))
        self._sizes = np.maximum(self._sizes, np.abs(self._steps[-1][1:]))
        self._steps, self._last_moves = [], moves
        # Near a pole LSODA goes on with steps too short to change the time at all. The other solvers stop there.
        return bool(elapsed == 0 or (is_still and is_steady))


@contextmanager
def quiet_integrators() -> Iterator[None]:
    """Silence what NumPy and LSODA say of a breakdown, which the caller reports in its own words."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", integrate.ODEintWarning)
        warnings.filterwarnings("ignore", "lsoda: ")
        yield


def solve_watched(
    rates: Any, start: Floats, t: Floats, sizes: Floats, method: str = "LSODA", **options: Any
) -> tuple[Floats, str | None]:
    """Run `solve_ivp` from ``t[0]``. Return the states at those of `t` that it reached, and any `Watchdog.failure`."""
    watchdog = Watchdog(sizes)
    try:
        with quiet_integrators():
            solution = integrate.solve_ivp(rates, (t[0], t[-1]), start, watchdog.watch(method), t, **options)
        path = np.transpose(solution.y).reshape(-1, len(start))
    except FailedAtStart:
        path = start[None]
    return path, watchdog.failure


def keep_reached(states: Floats, report: dict[str, Any], t: Floats) -> tuple[Floats, str | None]:
    """Cut the output of `odeint` where it failed, since the rest is whatever its memory held; and say why."""
    reached = np.isfinite(states).all(axis=1)
    failure = None if reached.all() else NOT_FINITE
    if report["message"] != "Integration successful." and t[0] != t[-1]:
        reached[1:] &= ((report["tcur"] - t[1:]) * (t[-1] - t[0]) >= 0) | (t[1:] == t[0])
        failure = f"odeint reports {report['message'].rstrip('.')!r}"
    return states[np.logical_and.accumulate(reached)], failure
