"""Count a state or input from its mean if that is far from zero, and report in the user's coordinates.

Far from the origin, monomials are nearly dependent: x² passes for x. Shifting the origin keeps the
span of a library that holds the lower powers of each of its terms.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import comb

from .._arrays import Floats, Ints, Mask
from .._constants import ROUGH
from .._data.record import Record, measure_spread
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .._library.basis import Basis
from .._report.outcome import Outcome
from .._report.standard_errors import compute_covariance
from .._select.prices import price_unknowns
from .._unknowns.covariance import Covariance
from .._unknowns.knowledge import Knowledge


@dataclass(frozen=True, eq=False)
class Centring:
    """A change of origin for the states and inputs. Centred coefficients c are ``c @ expansion`` to the user."""

    origin: Floats
    expansion: Floats

    @classmethod
    def find(cls, record: Record, basis: Basis, settings: Settings) -> Centring | None:
        """None if no offset is large, or the settings speak of coefficients in a way that a shift would change."""
        if settings.selector.judges_by_size or len(settings.knowledge.matrix):
            return None
        if settings.limits or not basis.shift_origin(np.zeros(basis.powers.shape[1])):
            return None
        columns = np.hstack([record.y, record.u])
        mean = np.nansum(columns, axis=0) / np.maximum(np.sum(~np.isnan(columns), axis=0), 1)
        # Over such a spread, x² differs from a line by under the square of that share.
        origin = np.where(measure_spread(columns) < ROUGH * np.abs(mean), mean, 0.0)
        for column in np.flatnonzero(origin):
            origin[column] *= _can_shift(basis, int(column), ~np.isnan(settings.knowledge.known))
        return cls(origin, _expansion(basis, origin)) if origin.any() else None

    def apply(
        self, record: Record, basis: Basis, settings: Settings
    ) -> tuple[Record, Basis, Settings]:
        states, controls = np.split(self.origin, [record.y.shape[1]])
        inverse, known, guess = (
            _expansion(basis, -self.origin),
            settings.knowledge.known,
            settings.initial_guess,
        )
        knowledge = replace(
            settings.knowledge,
            known=np.where(np.isnan(known), np.nan, np.nan_to_num(known) @ inverse),
        )
        settings = replace(
            settings, knowledge=knowledge, initial_guess=None if guess is None else guess @ inverse
        )
        record = replace(record, y=record.y - states, u=record.u - controls, origin=states)
        record = replace(record, initial=record.initial - states)
        return record, basis.shift_origin(self.origin) or basis, settings

    def with_users_terms(self, estimate: Estimate) -> tuple[Estimate, Mask]:
        """Free the lower powers that the chosen terms expand into, then drop those that are not worth their price.

        Returns the refitted estimate, and the terms that the user's model has.
        """
        knowledge = estimate.settings.knowledge
        if estimate.term_price is None:
            return estimate, np.ones(knowledge.known.shape, dtype=bool)
        terms, runner_up = self._expanded(estimate.point.coef != 0), estimate.runner_up
        if runner_up and np.array_equal(self._expanded(runner_up.terms), terms):
            runner_up = None
        knowledge = knowledge.without(~terms)
        estimate = estimate.with_unknowns(knowledge.space(), estimate.point.coef).solve()
        estimated, dropped = terms & np.isnan(knowledge.known), np.zeros_like(terms)
        dropped[estimated] = _not_worth_keeping(
            (estimate.point.coef @ self.expansion)[estimated],
            self._for_user(compute_covariance(estimate, estimate.unit), estimated).among(
                np.flatnonzero(estimated)
            ),
            price_unknowns(estimate.problem.basis, estimate.term_price or 0.0)[
                np.flatnonzero(estimated)
            ],
        )
        if dropped.any():
            rows = _within_equations(self.expansion.T, np.flatnonzero(dropped), len(terms))
            space = Knowledge(knowledge.known, rows, np.zeros(len(rows))).space(-_degrees(estimate))
            estimate = estimate.with_unknowns(space, estimate.point.coef).solve()
        return replace(estimate, runner_up=runner_up), terms & ~dropped

    def _for_user(self, covariance: Covariance, estimated: Mask) -> Covariance:
        """The covariance of the user's coefficients, of which only the `estimated` vary."""
        return covariance.propagate(
            _within_equations(self.expansion, covariance.columns, len(estimated))
            * estimated.ravel()
        )

    def _expanded(self, terms: Mask) -> Mask:
        return np.asarray(terms @ (self.expansion != 0))

    def undo(self, outcome: Outcome, estimate: Estimate, terms: Mask, known: Floats) -> Outcome:
        """The outcome in the user's coordinates, where the model has these `terms` and these `known` values."""
        if self._loses_digits(estimate):
            outcome = outcome.with_doubt(
                "The data's offset is too large for these equations: their terms cancel to within rounding, so the "
                "printed coefficients cannot reproduce the fit. Subtract a reference value from the data first."
            )
        estimated = terms & np.isnan(known)
        coef = np.where(estimated, outcome.coef @ self.expansion, np.nan_to_num(known))
        return replace(
            outcome,
            coef=coef,
            covariance=self._for_user(outcome.covariance, estimated),
            denoised=outcome.denoised + self.origin[: len(terms)],
            history=[*(earlier @ self.expansion for earlier in outcome.history[:-1]), coef.copy()],
        )

    def _loses_digits(self, estimate: Estimate) -> bool:
        """Whether rounding in the user's coefficients would carry a simulation a noise level away."""
        problem = estimate.problem
        largest = np.abs(problem.terms(estimate.point)).max(axis=1)
        sizes = np.where(
            problem.basis.is_monomial,
            np.prod(np.abs(self.origin) ** problem.basis.powers, axis=1),
            0.0,
        )
        rounding = (
            np.finfo(float).eps
            * np.abs(estimate.point.coef @ self.expansion)
            @ np.fmax(sizes, largest)
        )
        return bool(np.any(rounding * problem.record.duration > problem.scale))


def _can_shift(basis: Basis, column: int, known: Mask) -> bool:
    """Whether lowering any power of the `column` gives a term of the library, and leaves what is `known` known."""
    index = {tuple(basis.powers[k]): k for k in np.flatnonzero(basis.is_monomial)[::-1]}
    for power, k in index.items():
        if power[column]:
            lower = index.get((*power[:column], power[column] - 1, *power[column + 1 :]))
            if lower is None or np.any(known[:, lower] & ~known[:, k]):
                return False
    return True


def _expansion(basis: Basis, origin: Floats) -> Floats:
    """(k, k) row i holds the binomial expansion of term i of the inputs less `origin`. A repeated term gets no part."""
    expansion, monomials = np.eye(len(basis.powers)), np.flatnonzero(basis.is_monomial)
    firsts = monomials[np.unique(basis.powers[monomials], axis=0, return_index=True)[1]]
    lower = basis.powers[firsts]
    for k in monomials:
        lost = basis.powers[k] - lower
        row = np.prod(comb(basis.powers[k], lower) * (-origin) ** np.maximum(lost, 0), axis=1)
        expansion[k, firsts] += np.where(lost.any(axis=1), row, 0.0)
    return expansion


def _degrees(estimate: Estimate) -> Floats:
    return np.tile(estimate.problem.basis.degree, len(estimate.point.coef)).astype(float)


def _within_equations(matrix: Floats, entries: Ints, equations: int) -> Floats:
    """The rows `entries` of the block diagonal matrix that holds `matrix` once for each of the `equations`."""
    equation, term = np.divmod(entries, len(matrix))
    rows = np.zeros((len(entries), equations, len(matrix)))
    rows[np.arange(len(entries)), equation] = matrix[term]
    return rows.reshape(len(entries), equations * len(matrix))


def _not_worth_keeping(coef: Floats, covariance: Floats, price: Floats) -> Mask:
    """Backward elimination by Wald's test."""
    dropped = np.zeros(len(coef), dtype=bool)
    while not dropped.all():
        variance = np.diag(covariance)
        with np.errstate(all="ignore"):
            worth = np.where((variance > 0) & ~dropped, coef**2 / variance - price, np.inf)
        weakest = int(np.argmin(worth))
        if not worth[weakest] < 0:
            break
        gain = covariance[weakest] / variance[weakest]
        coef = coef - gain * coef[weakest]
        covariance = covariance - np.outer(gain, gain) * variance[weakest]
        dropped[weakest] = True
    return dropped
