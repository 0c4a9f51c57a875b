"""Keep what a forecast needs of the doubt about the equations, and draw models from it.

The doubt is a mixture. With the probability of the chosen terms, the errors of their coefficients
and parameters are normal. Otherwise the truth is one of the draws that were made from the rival
sets of terms. Shapes are given for the p unknowns that vary in either, and for s runs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Ints
from .._estimate.estimate import Estimate
from .._select.term_probabilities import ALL_DRAWS, TermProbabilities, thin_rows
from .._unknowns.covariance import Covariance, compute_root
from .._unknowns.inequalities import Inequalities
from .end_states import EndStates
from .standard_errors import choose_variance_inflation, compute_covariance, compute_moves_off_bounds

# A draw that breaks a bound is made again, up to this many times. Then it is given no error.
MOST_REDRAWS = 50


@dataclass(frozen=True, eq=False)
class OtherFit:
    """This is a fit that was not adopted, with its `terms` and its `probability` against ours."""

    estimate: Estimate
    terms: TermProbabilities
    probability: float


@dataclass(frozen=True, eq=False)
class Posterior:
    """A posterior is a list of errors, of which a draw takes a normal sum, or else a single one.

    Attributes
    ----------
    columns : (p,) the places of the unknowns that vary.
    errors : (e, p) the first `n_normal` are a root of the covariance. The others are the rivals'.
        Of the former, the first `n_inward` lead off the bounds that the fit ended on, one way only.
    end_errors : (e, s, d) how each moves the state at the end of each run.
    diffusion : (1 + e - n_normal, d) that of the model error: for the fit, and for each rival.
    limits, slack : the bounds require ``limits @ error >= -slack``.
    """

    columns: Ints
    errors: Floats
    end_errors: Floats
    diffusion: Floats
    n_normal: int
    n_inward: int
    limits: Floats
    slack: Floats

    @classmethod
    def build(
        cls, model: Estimate, covariance: Covariance, terms: TermProbabilities, ends: EndStates
    ) -> Posterior:
        """Join the `covariance` of all the model's unknowns with the draws of its rival `terms`."""
        unknowns = model.point.unknowns
        inward = compute_moves_off_bounds(model)
        columns = np.union1d(covariance.columns, inward.nonzero()[1])
        if terms.draws.shape[0]:
            columns = np.unique(np.concatenate([columns, terms.draws.indices, *unknowns.nonzero()]))
        root = np.zeros((len(covariance.columns), len(columns)))
        root[:, np.searchsorted(columns, covariance.columns)] = compute_root(covariance.block).T
        root = np.vstack([inward[:, columns], root])
        errors = np.vstack([root, terms.draws[:, columns].toarray() - unknowns[columns]])
        limits = model.settings.knowledge.inequalities
        limits = limits or Inequalities(np.empty((0, len(unknowns))), np.empty(0))
        return cls(
            columns=columns,
            errors=errors,
            end_errors=np.tensordot(errors, _differentiate_ends(model, columns, ends), 1),
            diffusion=np.tile(ends.diffusion, (1 + terms.draws.shape[0], 1)),
            n_normal=len(root),
            n_inward=len(inward),
            limits=limits.matrix[:, columns],
            slack=np.maximum(limits.measure_slack(unknowns), 0.0),
        )

    @property
    def probability(self) -> float:
        """Return the probability of the fit, which is what the rivals leave."""
        return 1 - (len(self.errors) - self.n_normal) / ALL_DRAWS

    def draw_weights(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw that many rows of weights, (count, e). A row times `errors` is one model's error."""
        weights = np.zeros((count, len(self.errors)))
        # Evenly spread quantiles give each set of terms its share, with less scatter than chance.
        quantiles = rng.permutation((np.arange(count) + rng.random()) / count)
        is_rival = quantiles >= self.probability
        within_rivals = (quantiles[is_rival] - self.probability) / (1 - self.probability or 1.0)
        rivals = (within_rivals * (len(self.errors) - self.n_normal)).astype(int)
        weights[is_rival, self.n_normal + rivals] = 1.0

        # The bounds that the fit ended on need no check, which rounding would fail.
        reach = self.limits @ self.errors[: self.n_normal].T
        is_open = self.slack > 0
        waiting = np.flatnonzero(~is_rival)
        for _ in range(MOST_REDRAWS):
            normals = rng.standard_normal((len(waiting), self.n_normal))
            normals[:, : self.n_inward] = np.abs(normals[:, : self.n_inward])
            holds = np.all(normals @ reach[is_open].T >= -self.slack[is_open], axis=1)
            weights[waiting[holds], : self.n_normal] = normals[holds]
            waiting = waiting[~holds]
            if not len(waiting):
                break
        return weights

    @property
    def mean_diffusion(self) -> Floats:
        """Return the diffusion, (d,), averaged over the fit and its rivals."""
        rivals = self.diffusion[1:].sum(axis=0) / max(len(self.diffusion) - 1, 1)
        return self.probability * self.diffusion[0] + (1 - self.probability) * rivals

    def select_diffusion(self, weights: Floats) -> Floats:
        """Return the diffusion of each draw that has those `weights`, (count, d)."""
        is_rival = weights[:, self.n_normal :]
        return np.column_stack([1 - is_rival.sum(axis=1), is_rival]) @ self.diffusion

    def blend(
        self, other: Posterior, share: float, offset: Floats, end_offsets: Floats
    ) -> Posterior:
        """Give that `share` of the probability to the posterior of the `other` fit, as more rivals.

        That fit's unknowns differ from ours by `offset`. Each of its draws ends elsewhere by one
        row of `end_offsets`, (ALL_DRAWS, s, d).
        """
        n_theirs = int(ALL_DRAWS * share)
        own = thin_rows(len(self.errors) - self.n_normal, 1 - share)
        rows = np.append(np.arange(self.n_normal), self.n_normal + own)
        weights = other.draw_weights(n_theirs, np.random.default_rng(0))

        columns = np.unique(np.concatenate([self.columns, other.columns, *offset.nonzero()]))
        ours, theirs = (np.equal.outer(each.columns, columns) for each in (self, other))
        their_errors = weights @ other.errors @ theirs + offset[columns]
        their_ends = np.tensordot(weights, other.end_errors, 1) + end_offsets[:n_theirs]
        diffusions = [self.diffusion[np.append(0, 1 + own)], other.select_diffusion(weights)]
        return replace(
            self,
            columns=columns,
            errors=np.vstack([self.errors[rows] @ ours, their_errors]),
            end_errors=np.concatenate([self.end_errors[rows], their_ends]),
            diffusion=np.vstack(diffusions),
            limits=self.limits @ ours,
        )

    def transform(self, slopes: Floats) -> Posterior:
        """Restate the errors for other unknowns, whose `slopes` by these are (p, others).

        There must be no bounds.
        """
        columns = np.flatnonzero(slopes.any(axis=0))
        errors = self.errors @ slopes[:, columns]
        return replace(self, columns=columns, errors=errors, limits=np.empty((0, len(columns))))


def _differentiate_ends(model: Estimate, columns: Ints, ends: EndStates) -> Floats:
    """Differentiate the state at the end of each run by the unknowns at `columns`, (p, s, d)."""
    basis, coef = model.point.basis, model.point.coef
    equations, terms = model.layout.locate_coefficients(columns)
    values = np.nan_to_num(basis.values(ends.variables), posinf=0.0, neginf=0.0)
    slopes = np.empty((len(columns), *ends.state.shape))
    for run, nodes in enumerate(map(slice, ends.bounds[:-1], ends.bounds[1:])):
        influence = ends.influence[nodes]
        by_term = values[:, nodes] @ influence.reshape(len(influence), -1)
        slopes[: len(terms), run] = by_term.reshape(-1, *influence.shape[1:])[terms, equations]
    parameters = model.layout.locate_parameters(columns)
    if len(parameters):
        changes = basis.sensitivities(ends.variables, coef)[parameters]
        slopes[len(terms) :] = [ends.respond(change) for change in changes]
    return slopes


def add_other_fit(
    posterior: Posterior, model: Estimate, ends: EndStates, other: OtherFit
) -> Posterior:
    """Blend the `posterior` of a `model`, which has those `ends`, with that of an `other` fit."""
    fit = other.estimate
    own_ends = EndStates.measure(fit, np.ones(len(fit.problem.noise)))
    covariance = compute_covariance(fit, choose_variance_inflation(fit))
    theirs = Posterior.build(fit, covariance, other.terms, own_ends)
    # A forecast adds the error that the model's own ends have, so only the excess is drawn here.
    roots = [compute_root(excess) for excess in own_ends.covariance - ends.covariance]
    normals = np.random.default_rng(1).standard_normal((ALL_DRAWS, *ends.state.shape))
    end_offsets = own_ends.state - ends.state + np.einsum("sij,nsj->nsi", roots, normals)
    offset = fit.point.unknowns - model.point.unknowns
    return posterior.blend(theirs, other.probability, offset, end_offsets)
