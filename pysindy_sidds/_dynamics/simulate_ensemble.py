"""Simulate many versions of one model together, each with its own unknowns, start and forces.

The members are stacked into one system, so that each step evaluates the terms once for them all.
They do not interact, which makes the Jacobian banded, and so even stiff models are cheap. A member
that runs away would stall the others. It is brought to a halt instead, and marked.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

from .._arrays import Floats
from .._constants import ROUNDING
from .._library.basis import Basis
from .._library.monomials import Monomials
from .free_simulation import INTEGRATOR_LOCK
from .simulation_watchdog import keep_reached, quiet_integrators

# The integrator's relative tolerance, which is far under the narrowest band. Random forces restart
# it at every step, and hide a far larger error, so they have the second.
TOLERANCE = 1e-8
FORCED_TOLERANCE = 1e-4
# Near zero, the error is instead measured against this share of the state's size.
ABSOLUTE_SHARE = 0.01
# The integrator gives up after this many steps from one time to the next.
MOST_STEPS = 100_000
# Random forces are held for the record's sampling step, but take no more than this many values.
MOST_FORCES = 100_000

# A member has run away if it is this many sizes from its start, and grows by a factor of e in this
# share of the whole span. One that grows slowly is followed up to the third number of sizes.
FAR_SIZES = 1e4
FAST_SHARE = 1e-3
LARGEST_SIZES = 1e12
# Its rates fall off as this power of how far it is past that, so they are exact until it is near.
BRAKING_POWER = 16


class Span(NamedTuple):
    """Up to the time `stop`, the inputs are a smooth function, with no feature under `step`."""

    stop: float
    inputs_at: Callable[[float], Sequence[float]]
    step: float


@dataclass(frozen=True, eq=False)
class Forces:
    """White random forces add `diffusion`, (members, d), of variance in a unit of time.

    They are multiplied by the `envelope` of the members' states.
    """

    diffusion: Floats
    envelope: Callable[[Floats], Floats]
    step: float
    rng: np.random.Generator


class Ensemble:
    """An ensemble has a member for each row of `unknowns`, which are laid out as in the `basis`."""

    def __init__(self, basis: Basis, unknowns: Floats) -> None:
        coef = np.array([basis.at(row)[1] for row in unknowns])
        used = np.flatnonzero(coef.any(axis=(0, 1)))
        self._coef = coef[:, :, used]
        self._basis = basis.with_parameters(unknowns[:, basis.layout.n_coefficients :].T)
        self._used = used
        if len(used) and basis.is_monomial[used].all():  # The unused ones need not be built.
            self._basis = Monomials(basis.powers[used], coef.shape[1])
            self._used = np.arange(len(used))

    def compute_rates(self, states: Floats, inputs: Sequence[float]) -> Floats:
        """Return each member's rates, (members, d), at its `states` and the shared `inputs`."""
        variables = np.empty((states.shape[1] + len(inputs), len(states)))
        variables[: states.shape[1]] = states.T
        variables[states.shape[1] :] = np.reshape(inputs, (-1, 1))
        terms = self._basis.values(variables)[self._used].T
        if not np.isfinite(terms).all():  # A term counts only for the members that have it.
            terms = np.where(self._coef.any(axis=1), terms, 0.0)
        return (self._coef @ terms[:, :, None])[:, :, 0]

    def simulate(
        self, starts: Floats, t: Floats, spans: list[Span], sizes: Floats, forces: Forces | None
    ) -> Floats:
        """Integrate from the `starts`, (members, d), at time 0. Return (members, len(t), d).

        The times `t` are in order, and `sizes`, (d,), are about those of the states. Once a member
        has broken down, it is infinite in the states that ran away, and NaN in the others.
        """
        count = min(np.ceil(t[-1] / forces.step), MOST_FORCES) if forces else 1
        changes = np.linspace(0, t[-1], int(count) + 1)
        stops = np.array([span.stop for span in spans])
        steps = stops[(stops > 0) & (stops < t[-1])]
        # The integrator refuses two times that differ only by rounding.
        times = np.unique(np.concatenate([changes, steps, t]))
        times = times[np.diff(times, prepend=-np.inf) > ROUNDING * times]
        at_changes, at_steps, at_t = (
            np.searchsorted(times, each, "right") - 1 for each in (changes, steps, t)
        )

        is_known = np.isfinite(starts).all(axis=1) & np.isfinite(self._coef).all(axis=(1, 2))
        run = _Run(self, np.where(is_known[:, None], starts, 0.0), sizes, t[-1])
        paths = np.full((len(times), *starts.shape), np.nan)
        paths[0] = run.states
        for first, last in pairwise(np.union1d(at_changes, at_steps)):
            if forces and first in at_changes:
                std = np.sqrt(forces.diffusion / changes[1]) * forces.envelope(run.states)
                run.force = std * forces.rng.standard_normal(starts.shape)
            span = spans[np.searchsorted(stops[:-1], times[[first, last]].mean())]
            tolerance = FORCED_TOLERANCE if forces else TOLERANCE
            reached = run.advance(times[first : last + 1], span, tolerance)
            paths[first + 1 : first + 1 + len(reached)] = reached
            if len(reached) < last - first:
                break
        paths[:, ~is_known] = np.nan
        return paths[at_t].transpose(1, 0, 2)


class _Run:
    """A run holds the present `states` of the members, the `force` on them, and which are lost."""

    def __init__(self, ensemble: Ensemble, starts: Floats, sizes: Floats, duration: float) -> None:
        self.states = self._starts = starts
        self.force: Floats | float = 0.0
        self._ensemble = ensemble
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._fast_time = FAST_SHARE * duration
        self._is_lost = np.zeros(len(starts), dtype=bool)

    def advance(self, times: Floats, span: Span, tolerance: float) -> Floats:
        """Go on through the `times`, and return the states at those reached after the first."""
        members, d = self.states.shape

        def compute_rates(time: float, flat: Floats) -> Floats:
            rates, excess = self._evaluate(flat.reshape(members, d), span.inputs_at(time))
            return (rates / (1 + excess**BRAKING_POWER)[:, None]).ravel()

        # LSODA takes a band that is no narrower than the system for an error.
        band = {"ml": d - 1, "mu": d - 1} if members > 1 else {}
        with INTEGRATOR_LOCK, quiet_integrators():
            flat, report = odeint(
                compute_rates,
                self.states.ravel(),
                times,
                tfirst=True,
                full_output=True,
                rtol=tolerance,
                atol=ABSOLUTE_SHARE * tolerance * np.tile(self._sizes, members),
                tcrit=times[-1:],
                hmax=span.step,
                mxstep=MOST_STEPS,
                **band,
            )
        reached = keep_reached(flat, report, times)[0].reshape(-1, members, d)
        self.states = reached[-1]
        marked = [
            self._mark(x, span.inputs_at(time))
            for time, x in zip(times[1:], reached[1:], strict=False)
        ]
        return np.reshape(marked, (-1, members, d))

    def _evaluate(self, states: Floats, inputs: Sequence[float]) -> tuple[Floats, Floats]:
        """Return finite rates, and each member's excess, which is 1 once it has run away."""
        is_finite = np.isfinite(states).all(axis=1)
        rates = self._ensemble.compute_rates(np.where(is_finite[:, None], states, 0.0), inputs)
        rates += self.force
        is_finite &= np.isfinite(rates).all(axis=1)
        rates[~is_finite] = 0.0
        distance = np.abs(states - self._starts) / self._sizes
        excess = np.zeros(len(states))
        if not distance.max() < 1:
            speed = np.abs(rates) / self._sizes / (1 + distance) * self._fast_time
            farthest = distance.max(axis=1)
            excess = np.minimum(farthest / FAR_SIZES, speed.max(axis=1))
            excess = np.maximum(excess, farthest / LARGEST_SIZES)
        return rates, np.where(is_finite, excess, np.inf)

    def _mark(self, states: Floats, inputs: Sequence[float]) -> Floats:
        """Return the `states`, with those of the members that are lost by now marked."""
        self._is_lost |= self._evaluate(states, inputs)[1] >= 1
        if not self._is_lost.any():
            return states
        change = (states - self._starts) / self._sizes
        marks = np.where(np.abs(change) >= FAR_SIZES, np.copysign(np.inf, change), np.nan)
        return np.where(self._is_lost[:, None], marks, states)
