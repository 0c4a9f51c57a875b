"""Count a state or an input from its mean if that is far from zero, and undo that in the result.

Far from the origin, monomials are nearly dependent: x² passes for x. A shift of the origin cures
that, and keeps the span of a library that holds the lower powers of each of its terms. The terms
are chosen in the shifted coordinates, and expanded into the user's at the end.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import comb

from .._arrays import Floats, Ints, Mask
from .._data.record import Record, measure_spread
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .._library.basis import Basis
from .._report.outcome import Outcome
from .._report.standard_errors import compute_covariance
from .._select.prices import price_unknowns
from .._unknowns.covariance import Covariance
from .._unknowns.layout import Layout
from .._unknowns.prior_knowledge import Knowledge

# An offset is large if the spread is under this share of it. Over such a spread, x² differs from a
# line by under the square of that share.
SMALL_SPREAD = 0.1


@dataclass(frozen=True, eq=False)
class Offsets:
    """A change of origin for the states and inputs.

    Attributes
    ----------
    origin : (states + inputs,) what is subtracted from each; zero for most.
    expansion : (k, k) coefficients c for the shifted data are ``c @ expansion`` to the user.
    inverse : (k, k) the matrix that undoes that.
    """

    origin: Floats
    expansion: Floats
    inverse: Floats

    @classmethod
    def find(cls, record: Record, basis: Basis, settings: Settings) -> Offsets | None:
        """Find the large offsets; None if there are none, or a shift would change a setting."""
        if settings.selector.judges_by_size or len(settings.knowledge.matrix) or settings.limits:
            return None
        if not basis.shift_origin(np.zeros(basis.powers.shape[1])):
            return None
        columns = np.hstack([record.y, record.u])
        mean = np.nansum(columns, axis=0) / np.maximum(np.sum(~np.isnan(columns), axis=0), 1)
        origin = np.where(measure_spread(columns) < SMALL_SPREAD * np.abs(mean), mean, 0.0)
        is_known = ~np.isnan(settings.knowledge.known)
        for column in np.flatnonzero(origin):
            if not _can_shift(basis, int(column), is_known):
                origin[column] = 0.0
        if not origin.any():
            return None
        return cls(origin, _expand_monomials(basis, origin), _expand_monomials(basis, -origin))

    def subtract(
        self, record: Record, basis: Basis, settings: Settings
    ) -> tuple[Record, Basis, Settings]:
        """Restate the data, the terms and the given coefficients about the new origin."""
        states, controls = np.split(self.origin, [record.y.shape[1]])
        record = replace(
            record,
            y=record.y - states,
            u=record.u - controls,
            initial=record.initial - states,
            origin=states,
        )
        known = settings.knowledge.known
        known = np.where(np.isnan(known), np.nan, np.nan_to_num(known) @ self.inverse)
        settings = replace(settings, knowledge=replace(settings.knowledge, known=known))
        if settings.initial_guess is not None:
            settings = replace(settings, initial_guess=settings.initial_guess @ self.inverse)
        return record, basis.shift_origin(self.origin) or basis, settings

    def choose_users_terms(self, estimate: Estimate) -> tuple[Estimate, Mask]:
        """Free the lower powers that the chosen terms expand into, and drop the useless ones.

        Returns the refitted estimate, and the terms, (d, k), that the user's model has.
        """
        if estimate.term_price is None:
            return estimate, self._expand_terms(estimate.point.coef != 0)
        terms = self._expand_terms(estimate.point.coef != 0)
        searches = estimate.searches
        knowledge = estimate.settings.knowledge.without(~terms)
        estimate = estimate.with_unknowns(knowledge.space(), estimate.point.coef).solve()
        dropped = self._find_useless_terms(estimate, terms & np.isnan(knowledge.known))
        if dropped.any():
            # A zero for the user is an equality on the shifted coefficients. It is solved for the
            # one of lowest degree.
            rows = _repeat_by_equation(self.expansion.T, np.flatnonzero(dropped), len(terms))
            degrees = np.tile(estimate.problem.basis.degree, len(terms)).astype(float)
            space = Knowledge(knowledge.known, rows, np.zeros(len(rows))).space(-degrees)
            estimate = estimate.with_unknowns(space, estimate.point.coef).solve()
        return replace(estimate, searches=searches), terms & ~dropped

    def add_back(self, outcome: Outcome, estimate: Estimate, terms: Mask, known: Floats) -> Outcome:
        """Restate the outcome for the user, whose model has these `terms` and `known` values."""
        if self._loses_digits(estimate):
            outcome = outcome.with_doubt(
                "The data's offset is too large for these equations: their terms cancel to within "
                "rounding, so the printed coefficients cannot reproduce the fit. Subtract a "
                "reference value from the data first."
            )
        estimated = terms & np.isnan(known)
        coef = np.where(estimated, outcome.coef @ self.expansion, np.nan_to_num(known))
        slopes = _repeat_by_equation(self.expansion, outcome.posterior.columns, len(terms))
        return replace(
            outcome,
            posterior=outcome.posterior.transform(slopes),
            ends=outcome.ends.shift_origin(self.origin),
            coef=coef,
            covariance=self._expand_covariance(outcome.covariance, estimated),
            denoised=outcome.denoised + self.origin[: len(terms)],
            history=[*(earlier @ self.expansion for earlier in outcome.history[:-1]), coef.copy()],
        )

    def _find_useless_terms(self, estimate: Estimate, estimated: Mask) -> Mask:
        """Find which of the user's `estimated` coefficients, (d, k), are not worth their price."""
        index = np.flatnonzero(estimated)
        coef = (estimate.point.coef @ self.expansion)[estimated]
        covariance = self._expand_covariance(compute_covariance(estimate, estimate.unit), estimated)
        price = price_unknowns(estimate.problem.basis, estimate.term_price or 0.0)[index]
        useless = np.zeros_like(estimated)
        useless[estimated] = _eliminate_backward(coef, covariance.among(index), price)
        return useless

    def _expand_covariance(self, covariance: Covariance, estimated: Mask) -> Covariance:
        """Return the covariance of the user's coefficients, of which only the `estimated` vary."""
        slopes = _repeat_by_equation(self.expansion, covariance.columns, len(estimated))
        return covariance.propagate(slopes * estimated.ravel())

    def _expand_terms(self, terms: Mask) -> Mask:
        """Return the user's terms, (d, k), into which those shifted `terms` expand."""
        return np.asarray(terms @ (self.expansion != 0))

    def _loses_digits(self, estimate: Estimate) -> bool:
        """Tell whether rounding in the user's equations would move a path by a noise level."""
        problem, basis = estimate.problem, estimate.problem.basis
        at_origin = np.prod(np.abs(self.origin) ** basis.powers, axis=1)
        shifted = np.abs(problem.terms(estimate.point)).max(axis=1)
        sizes = np.fmax(np.where(basis.is_monomial, at_origin, 0.0), shifted)
        rounding = np.finfo(float).eps * np.abs(estimate.point.coef @ self.expansion) @ sizes
        return bool(np.any(rounding * problem.record.duration > problem.scale))


def _can_shift(basis: Basis, column: int, is_known: Mask) -> bool:
    """Tell whether each lower power of a `column` is in the library, and no known value is lost."""
    index = {tuple(basis.powers[k]): k for k in np.flatnonzero(basis.is_monomial)[::-1]}
    for power, k in index.items():
        if power[column]:
            lower = index.get((*power[:column], power[column] - 1, *power[column + 1 :]))
            if lower is None or np.any(is_known[:, lower] & ~is_known[:, k]):
                return False
    return True


def _expand_monomials(basis: Basis, origin: Floats) -> Floats:
    """Return the (k, k) matrix whose row i is term i of the inputs less `origin`, multiplied out.

    Of a term that the library holds twice, only the first gets a part.
    """
    expansion = np.eye(len(basis.powers))
    monomials = np.flatnonzero(basis.is_monomial)
    firsts = monomials[np.unique(basis.powers[monomials], axis=0, return_index=True)[1]]
    lower = basis.powers[firsts]
    for k in monomials:
        lost = basis.powers[k] - lower
        row = np.prod(comb(basis.powers[k], lower) * (-origin) ** np.maximum(lost, 0), axis=1)
        expansion[k, firsts] += np.where(lost.any(axis=1), row, 0.0)
    return expansion


def _repeat_by_equation(matrix: Floats, entries: Ints, equations: int) -> Floats:
    """Return the rows `entries` of the block diagonal matrix with `matrix` for every equation."""
    equation, term = Layout(equations, len(matrix), 0).locate_coefficients(entries)
    rows = np.zeros((len(entries), equations, len(matrix)))
    rows[np.arange(len(entries)), equation] = matrix[term]
    return rows.reshape(len(entries), equations * len(matrix))


def _eliminate_backward(coef: Floats, covariance: Floats, price: Floats) -> Mask:
    """Mark the weakest coefficient as dropped, while Wald's statistic is under its price."""
    dropped = np.zeros(len(coef), dtype=bool)
    while not dropped.all():
        variance = np.diag(covariance)
        with np.errstate(all="ignore"):
            worth = np.where((variance > 0) & ~dropped, coef**2 / variance - price, np.inf)
        weakest = int(np.argmin(worth))
        if not worth[weakest] < 0:
            break
        # Condition the others on that one's being zero.
        gain = covariance[weakest] / variance[weakest]
        coef = coef - gain * coef[weakest]
        covariance = covariance - np.outer(gain, gain) * variance[weakest]
        dropped[weakest] = True
    return dropped
