"""Guess long dead times by plain regressions, which need no fit to have succeeded.

Until its dead time is nearly right, an input may seem to do nothing, so a fit has no slope to
follow. Here the slopes of the measured states are regressed on the library's terms, with each input
lagged in turn. Higher derivatives of the measured states stand in for any hidden ones.

The same linear filter on both sides of an equation leaves it true, and takes out noise. So the
series are smoothed and halved in length again and again. The coarse levels find a long lag with few
trials, the fine ones sharpen it, and the level with the most evidence is believed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d

from ..._arrays import Floats, Ints
from ..._data.record import Record
from ..._estimate.estimate import Estimate
from ..._select.compare_fits import CLEAR_EVIDENCE

# This binomial filter leaves little that halving the length would alias.
SMOOTHER = np.array([1, 4, 6, 4, 1]) / 16
# A smoothed series has about one independent value in this many.
CORRELATED_POINTS = 2
# Each level tries this many lags from zero up, and this many on each side of the best one so far.
SHORT_LAGS = 12
NEARBY_LAGS = 3
# A lag is at most this share of the longest run.
LONGEST_SHARE = 1 / 3
# A level is used if it has this many points, and at most this many of them are regressed.
FEWEST_POINTS = 24
MOST_POINTS = 600
# A regression takes the simplest terms: at most this many, and one for so many points.
MOST_TERMS = 24
POINTS_PER_TERM = 6
# Higher derivatives than this of noisy data say nothing.
HIGHEST_DERIVATIVE = 3
# This share of each term's curvature is added to it, since the terms may be dependent.
RIDGE = 1e-9
# A residual under this share of the slopes may be the error of their finite differences.
DIFFERENCING_ERROR = 0.01


def screen_lags(estimate: Estimate) -> Floats:
    """Return a guess at the dead time of each input, (controls,); zero where none is evident."""
    record = estimate.problem.record
    levels = _build_levels(record)
    controls = record.u.shape[1]
    lags = np.zeros(controls)
    # One input's lag may show only once another's is right, so several get a second turn.
    for turn, column in enumerate([*range(controls)] * min(controls, 2)):
        if turn == controls and not lags.any():
            break
        if np.ptp(record.u[:, column]) > 0:
            lags[column] = _find_lag(estimate, levels, lags, column)
    return lags


@dataclass(frozen=True, eq=False)
class _Level:
    """A level holds the smoothed series of every run at one even step, ready for regressions.

    Attributes
    ----------
    step : the time between its points.
    y : (derivatives + 1, points, measured states) the states and their derivatives, per step.
    u : (derivatives, all points, controls) the inputs and theirs. Each run begins with one extra
        point, for what came before it.
    points, firsts : (points,) where in `u` each point of `y` lies, and its run's extra point.
    """

    step: float
    y: Floats
    u: Floats
    points: Ints
    firsts: Ints

    @classmethod
    def build(cls, step: float, runs: list[Floats], before: Floats, order: int) -> _Level | None:
        """Differentiate the `runs`, whose last columns are inputs, `order` times.

        `before` is (runs, controls), the inputs before each run. Return None for too few points.
        """
        states = runs[0].shape[1] - before.shape[1]
        margin = len(SMOOTHER) // 2 + order
        blocks, points, firsts = [], [], []
        first = 0
        for series, earlier in zip(runs, before, strict=True):
            if len(series) <= 2 * margin:
                continue
            block = np.zeros((order + 1, 1 + len(series), series.shape[1]))
            block[0, 0, states:] = earlier
            block[0, 1:] = series
            for k in range(order):
                block[k + 1, 1:] = np.gradient(block[k, 1:], axis=0)
            blocks.append(block)
            points.append(first + 1 + np.arange(margin, len(series) - margin))
            firsts.append(np.full(len(points[-1]), first))
            first += block.shape[1]
        count = sum(map(len, points))
        if count < FEWEST_POINTS:
            return None
        kept = slice(None, None, -(-count // MOST_POINTS))
        stacked = np.concatenate(blocks, axis=1)
        own = np.concatenate(points)[kept]
        y, u = stacked[:, own, :states], stacked[:-1, :, states:]
        return cls(step, y, u, own, np.concatenate(firsts)[kept])

    def lag_inputs(self, lags: Ints) -> tuple[Floats, Floats]:
        """Lag the inputs by each row of `lags`, which is (trials, controls).

        Before its run an input may or may not have held its first value. So it gets its mean there,
        and a regression may add the rest. Returns the inputs, (derivatives, trials, points,
        controls), and that rest, which has no axis of derivatives.
        """
        earlier = np.maximum(self.points[:, None] - lags[:, None], self.firsts[:, None])
        u = self.u[:, earlier, np.arange(lags.shape[1])]
        rest = np.where(earlier == self.firsts[:, None], u[0] - self.u[0].mean(axis=0), 0.0)
        u[0] -= rest
        return u, rest


def _build_levels(record: Record) -> list[_Level]:
    """Build the levels that have enough points, from the coarsest to the finest."""
    measured = np.flatnonzero(record.counts)
    order = min(-(-len(record.counts) // len(measured)), HIGHEST_DERIVATIVE)
    record = record.average_replicates()
    # Times that are spaced by the logarithm must not make a huge lattice.
    durations = [np.ptp(record.t[run]) for run in record.runs]
    step = max(record.step, sum(durations) / (2 * len(record.t)))

    runs, before = [], []
    for run, drive, duration in zip(record.runs, record.drives, durations, strict=True):
        t, seen = record.t[run], record.seen[run][:, measured]
        if seen.any(axis=0).all():
            times = t[0] + step * np.arange(round(duration / step) + 1)
            columns = zip(record.y[run][:, measured].T, seen.T, strict=True)
            y = [np.interp(times, t[rows], values[rows]) for values, rows in columns]
            # At a step, this gives the mean of the two sides, as a central difference does.
            sides = [drive.evaluate(np.minimum(times + side * step / 2, t[-1])) for side in (-1, 1)]
            runs.append(np.column_stack([*y, np.mean(sides, axis=0)]))
            before.append(record.u[run.start])

    levels: list[_Level] = []
    while runs:
        runs = [correlate1d(series, SMOOTHER, axis=0, mode="nearest") for series in runs]
        level = _Level.build(step, runs, np.array(before), order)
        if level is None:
            break
        levels.insert(0, level)
        runs = [series[::2] for series in runs]
        step *= 2
    return levels


def _find_lag(estimate: Estimate, levels: list[_Level], lags: Floats, column: int) -> float:
    """Find the most evident lag of one input, given the others' `lags`; 0 if none is clear."""
    longest = LONGEST_SHARE * estimate.problem.record.duration
    best_lag, most_evidence = 0.0, 0.0
    for level in levels:
        nearby = round(best_lag / level.step) + np.arange(-NEARBY_LAGS, NEARBY_LAGS + 1)
        tried = np.union1d(np.arange(SHORT_LAGS + 1), np.maximum(nearby, 0))
        tried = tried[tried * level.step <= max(longest, best_lag)]
        trials = np.tile(np.round(lags / level.step).astype(int), (len(tried), 1))
        trials[:, column] = tried
        deviances = _regress(estimate, level, trials)
        # A periodic input fits about as well half a period later, so a longer lag is less likely.
        best = int(np.argmin(deviances + 2 * np.log1p(tried)))
        evidence = deviances[0] - deviances[best]
        if evidence > most_evidence:
            most_evidence = evidence
            best_lag = level.step * _interpolate_minimum(tried, deviances, best)
        elif best_lag and deviances[np.isin(tried, nearby)].min() - deviances[0] > most_evidence:
            # This level has more evidence against that lag than a coarser one had for it.
            best_lag = 0.0
    return best_lag if most_evidence > CLEAR_EVIDENCE else 0.0


def _interpolate_minimum(tried: Ints, deviances: Floats, best: int) -> float:
    """Return the lag at the foot of the parabola through the `best` lag and its two neighbours."""
    if not 0 < best < len(tried) - 1 or tried[best + 1] - tried[best - 1] > 2:
        return float(tried[best])
    before, middle, after = deviances[best - 1 : best + 2]
    if not middle < min(before, after):
        return float(tried[best])
    return float(tried[best] + (before - after) / (2 * (before - 2 * middle + after)))


def _regress(estimate: Estimate, level: _Level, trials: Ints) -> Floats:
    """Regress the highest derivatives for each row of lags in `trials`, and return -2 log p."""
    u, early = level.lag_inputs(trials)
    _, count, points, _ = u.shape
    y = np.broadcast_to(level.y[:-1, None], (len(u), count, *level.y.shape[1:]))
    terms = _evaluate_terms(estimate, y[0], u[0])
    X = np.concatenate([*y, *u, early, terms], axis=2)
    X = X - X.mean(axis=1, keepdims=True)
    targets = level.y[-1] - level.y[-1].mean(axis=0)

    gram = X.transpose(0, 2, 1) @ X
    products = X.transpose(0, 2, 1) @ targets
    diagonal = np.arange(X.shape[2])
    curvature = gram[:, diagonal, diagonal]
    gram[:, diagonal, diagonal] = np.where(curvature > 0, (1 + RIDGE) * curvature, 1.0)
    explained = np.sum(products * np.linalg.solve(gram, products), axis=1)
    total = np.sum(targets**2, axis=0)
    left = np.maximum(1 - explained[:, total > 0] / total[total > 0], 0.0) + DIFFERENCING_ERROR**2
    return max(points / CORRELATED_POINTS - X.shape[2], 0.0) * np.log(left).sum(axis=1)


def _evaluate_terms(estimate: Estimate, y: Floats, u: Floats) -> Floats:
    """Evaluate the simplest nonlinear terms that may be in the model, (trials, points, terms).

    A hidden state is held at its size, and a term is zero where it is not defined.
    """
    basis = estimate.point.basis
    count, points, _ = u.shape
    is_allowed = (estimate.settings.knowledge.known != 0).any(axis=0) | estimate.point.coef.any(
        axis=0
    )
    is_nonlinear = (basis.degree > 1) | ~basis.is_monomial
    chosen = np.flatnonzero(is_allowed & is_nonlinear)
    chosen = chosen[np.argsort(basis.degree[chosen], kind="stable")]
    chosen = chosen[: min(MOST_TERMS, points // POINTS_PER_TERM)]
    if not len(chosen):
        return np.empty((count, points, 0))
    z = np.tile(estimate.problem.spread, (count, points, 1))
    z[:, :, estimate.problem.record.counts > 0] = y
    inputs = np.concatenate([z, u], axis=2).reshape(count * points, -1)
    values = basis.values(np.ascontiguousarray(inputs.T))[chosen]
    return np.where(np.isfinite(values), values, 0.0).T.reshape(count, points, -1)
