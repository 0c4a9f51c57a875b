"""Integrate an ODE with SciPy's solvers, and stop where it breaks down.

Left alone, `solve_ivp` can go on without end. Its steps shrink to the tolerance where a rate flips
sign with the state, as dry friction does at rest. They shrink for ever on a runaway that
oscillates. And LSODA steps on through values that are not finite. Here a solver is watched, and is
made to report a failure in these cases, so that `solve_ivp` returns the path so far. One that is
merely slow is left to finish. Both `simulate` and a fit's own simulations rely on this.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import integrate

from .._arrays import Floats
from .rate_jumps import measure_jump

# The pace is judged over this many steps at a time. Restarting after a jump in the rates takes far
# fewer.
STEPS_PER_CHECK = 400
# A pace is slow if those steps cover under this share of the whole span, which would then take many
# seconds.
SLOW_SHARE = 1e-2
# A state stands still if it moves by under this share of its size in those steps, or by under
# this many times the solver's tolerance, which is as far as chatter goes.
STILL_SHARE = 1e-5
STILL_TOLERANCES = 100.0
# A jump in the rates is sought this many times as far away as the state has moved.
PROBE_REACH = 10.0
# A state is far out at this many times the size that it was known to have.
FAR_OUT = 100.0
# The spike of a relaxation oscillator is far out and slow too, but takes fewer checks than this.
RUNAWAY_CHECKS = 25
# These are the tolerances of `solve_ivp` when none are given.
DEFAULT_RTOL = 1e-3
DEFAULT_ATOL = 1e-6

# The reasons for a failure, as they appear in a warning.
NOT_FINITE = "the state or its rates are no longer finite"
STALLED = "the steps have become too short to get any further"
RUNAWAY = "the state runs away, ever faster"


class FailedAtStart(Exception):
    """Not one step was taken. `solve_ivp` would return a path that lacks even the start."""


class Watchdog:
    """Stop one integration of states that have about these `sizes`, if it breaks down.

    `span` is the length of the whole simulation, of which the integration may be a piece. The
    `options` are those of `solve_ivp`.

    Attributes
    ----------
    failure : why the integration ended early; None if it did not, or if an event ended it.
    """

    def __init__(self, sizes: Floats, span: float, options: dict[str, Any]) -> None:
        self.failure: str | None = None
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._span = span
        self._rtol = np.asarray(options.get("rtol", DEFAULT_RTOL))
        self._atol = np.asarray(options.get("atol", DEFAULT_ATOL))
        self._steps = 0
        # The range of the time and of each state since the last check.
        self._low = self._high = np.empty(0)
        # The time covered by each of the latest checks that found a slow pace and a state far out.
        self._far_out: list[float] = []

    def watch(self, method: Any) -> Any:
        """Return the watched form of a `method` of `solve_ivp`: a solver's class, or its name."""
        solver: Any = getattr(integrate, method, None) if isinstance(method, str) else method
        if not hasattr(solver, "_step_impl"):
            return method  # `solve_ivp` has the error message.
        return type(
            solver.__name__,
            (solver,),
            {"_step_impl": lambda own: self._step(own, solver._step_impl)},
        )

    def _step(self, solver: Any, take_step: Any) -> tuple[bool, str | None]:
        """Stand in for the solver's own `take_step`, and fail where it would go on in vain."""
        is_first = not self._steps
        self.failure = _try_step(solver, take_step, is_first) or self._note_step(solver)
        if self.failure and is_first:
            raise FailedAtStart
        return self.failure is None, self.failure

    def _note_step(self, solver: Any) -> str | None:
        """Widen the ranges by the latest step. When a check is due, return any reason to stop."""
        here = np.append(solver.t, solver.y)
        if self._steps % STEPS_PER_CHECK == 0:
            self._low = self._high = here
        self._low = np.minimum(self._low, here)
        self._high = np.maximum(self._high, here)
        self._steps += 1
        is_due = self._steps % STEPS_PER_CHECK == 0
        return self._check_pace(solver) if is_due else None

    def _check_pace(self, solver: Any) -> str | None:
        """Judge the steps since the last check. Stop only for a slow pace that will not recover."""
        elapsed = self._high[0] - self._low[0]
        moves = self._high[1:] - self._low[1:]
        if elapsed == 0:
            # Near a pole LSODA goes on with steps too short to change the time. The other solvers
            # stop there.
            return STALLED

        is_slow = elapsed < SLOW_SHARE * self._span
        chatter = STILL_TOLERANCES * (self._atol + self._rtol * np.abs(solver.y))
        is_still = np.all(moves < np.maximum(STILL_SHARE * self._sizes, chatter))
        if is_slow and is_still and self._is_at_jump(solver, moves, elapsed):
            return STALLED

        # A runaway stays far out, while its pace falls to under a half.
        farthest = np.maximum(self._high, -self._low)[1:]
        is_far_out = np.any(farthest > FAR_OUT * self._sizes)
        self._far_out = [*self._far_out, elapsed] if is_slow and is_far_out else []
        if len(self._far_out) > RUNAWAY_CHECKS and elapsed < self._far_out[0] / 2:
            return RUNAWAY
        return None

    def _is_at_jump(self, solver: Any, moves: Floats, elapsed: float) -> bool:
        """Tell whether a rate jumps within reach of the `moves`, by enough to hold its state."""
        # A Runge-Kutta step can cross the jump and come back to where it was, so one step's motion
        # counts too.
        reach = moves + np.abs(solver.fun(solver.t, solver.y)) * elapsed / STEPS_PER_CHECK
        # Each check looks in another direction, since one may run along the jump.
        reach *= PROBE_REACH * np.random.default_rng(self._steps).uniform(-1, 1, len(moves))
        try:
            jump = measure_jump(
                lambda share: solver.fun(solver.t, solver.y + share * reach), self._sizes
            )
        except ValueError:
            # A term that is a table may refuse a point that the path never reaches.
            return False
        return bool(np.any(jump * elapsed > moves))


def _try_step(solver: Any, take_step: Any, is_first: bool) -> str | None:
    """Take one step, and return why the integration cannot go on, if it cannot."""
    if is_first:
        # The Runge-Kutta solvers would try for ever to shorten a step that is NaN, or that such
        # rates make NaN.
        first_move = solver.fun(solver.t, solver.y) * getattr(solver, "h_abs", 1.0)
        if not np.isfinite(first_move).all():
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
    return None if succeeded else STALLED


@contextmanager
def quiet_integrators() -> Iterator[None]:
    """Silence what NumPy and LSODA say of a breakdown, which the caller reports itself."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", integrate.ODEintWarning)
        warnings.filterwarnings("ignore", "lsoda: ")
        yield


def solve_watched(
    rates: Any,
    start: Floats,
    t: Floats,
    sizes: Floats,
    method: str = "LSODA",
    span: float = 0.0,
    **options: Any,
) -> tuple[Floats, str | None]:
    """Run `solve_ivp` from ``t[0]`` under a `Watchdog`, for states of about these `sizes`.

    Return the states at those of `t` that it reached, and any `Watchdog.failure`. If this is one
    piece of a longer simulation, `span` is the length of the whole.
    """
    watchdog = Watchdog(sizes, max(span, abs(t[-1] - t[0])), options)
    try:
        with quiet_integrators():
            solution = integrate.solve_ivp(
                rates, (t[0], t[-1]), start, watchdog.watch(method), t, **options
            )
        path = np.transpose(solution.y).reshape(-1, len(start))
    except FailedAtStart:
        path = start[None]
    return path, watchdog.failure


def keep_reached(states: Floats, report: dict[str, Any], t: Floats) -> tuple[Floats, str | None]:
    """Cut the `states` from `odeint` where it failed, and say why, going by its `report`.

    The rows after a failure are whatever its memory held.
    """
    reached = np.isfinite(states).all(axis=1)
    failure = None if reached.all() else NOT_FINITE
    if report["message"] != "Integration successful." and t[0] != t[-1]:
        # The time may run backward, so the sign of the whole span says which way is ahead.
        is_passed = (report["tcur"] - t[1:]) * (t[-1] - t[0]) >= 0
        reached[1:] &= is_passed | (t[1:] == t[0])
        failure = f"odeint reports {report['message'].rstrip('.')!r}"
        if report["message"].startswith("Excess work"):
            failure += ", which a higher mxstep in integrator_kws may mend"
    return states[np.logical_and.accumulate(reached)], failure
