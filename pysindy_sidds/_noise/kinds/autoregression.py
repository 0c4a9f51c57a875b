"""Fit an autoregression to a series with gaps, and predict each value from those before it.

`correlated.py` fits one of these two models to each state's errors. The errors of prediction are
independent, so the matrix B that gives them whitens the series, and Bᵀ B is a banded precision.

Both fits take a `jitter`. Their sums are those to expect if white noise of that variance were added
to the errors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from ..._arrays import Floats, Ints

# An order is tried only if the series has this many values for each of its lags, and this many
# stretches without a gap. With fewer, the last lags would fit chance.
VALUES_PER_LAG = 4
STRETCHES_PER_LAG = 3
# The search for a sensor's lag starts at this share of a sampling step, which is as good as white.
SHORTEST_LAG = 0.03
# The log of that lag is found to within this, since the likelihood is flat near its maximum.
LOG_LAG_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Autoregression:
    """An autoregression is a stationary series of unit variance, here seen at whole-number times.

    Attributes
    ----------
    ticks : the time of each value. A step of more than 1 is a gap.
    correlation : by lag, from 0 to as far back as a prediction may look.
    order : how many earlier values a prediction uses; 0 for white noise.
    gain : the -2 log likelihood saved against white noise.
    """

    ticks: Ints
    correlation: Floats
    order: int
    gain: float

    @classmethod
    def fit(cls, errors: Floats, jitter: float, ticks: Ints, reach: int) -> Autoregression:
        """Fit the `errors` by Burg's method, with the order, up to `reach`, that BIC prefers."""
        reflections, gains = _run_burg(errors, jitter, ticks, reach)
        order = int(np.argmax(gains - np.log(len(errors)) * np.arange(len(gains))))
        # Around a gap, the earlier values lie further back than the order.
        longest_lag = min(reach, 2 * order + 2)
        correlation = _compute_correlation(reflections[:order], longest_lag)
        return cls(ticks, correlation, order, gains[order])

    def build_whitening(self) -> sparse.csr_array:
        """Build B, whose row i gives the error of predicting value i, scaled to unit variance.

        The prediction uses the `order` values before it. Bᵀ B is the exact precision where there
        are no gaps, and Vecchia's approximation around them.
        """
        rows = np.arange(len(self.ticks))[:, None]
        earlier = rows - np.arange(1, self.order + 1)
        lags = self.ticks[:, None] - self.ticks[np.maximum(earlier, 0)]
        # A lag of 0 marks a value that is before the start, or too far back to be used.
        lags[(earlier < 0) | (lags >= len(self.correlation))] = 0

        # Rows that look back over the same lags share one prediction.
        lags_as_bits = np.sum(1 << lags, axis=1)
        _, firsts, pattern = np.unique(lags_as_bits, return_index=True, return_inverse=True)
        weights, variance = self._solve_for_predictors(lags[firsts])
        return _assemble_whitening(weights[pattern], variance[pattern])

    def _solve_for_predictors(self, lags: Ints) -> tuple[Floats, Floats]:
        """Return the best weights of the values at each row of `lags`, and the variance they leave.

        These are Yule and Walker's equations. A lag of 0 gets no weight.
        """
        is_used = lags > 0
        among_earlier = self.correlation[np.abs(lags[:, :, None] - lags[:, None])]
        both_used = is_used[:, :, None] & is_used[:, None]
        among_earlier = np.where(both_used, among_earlier, np.eye(self.order))
        with_predicted = np.where(is_used, self.correlation[lags], 0.0)
        weights = np.linalg.solve(among_earlier, with_predicted[:, :, None])[:, :, 0]
        return weights, 1 - np.sum(weights * with_predicted, axis=1)

    @property
    def neighbour_correlation(self) -> float:
        """Return the correlation of neighbouring samples."""
        return float(self.correlation[1]) if self.order else 0.0


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A sensor's lag gives Ornstein and Uhlenbeck's process: a first-order series at any times.

    Attributes
    ----------
    correlation : that of each value with the one before it; 0 for the first.
    gain : the -2 log likelihood saved against white noise.
    """

    correlation: Floats
    gain: float
    order: int = 1

    @classmethod
    def fit(cls, errors: Floats, jitter: float, intervals: Floats) -> Relaxation:
        """Find the lag at which the `errors` are likeliest.

        The `intervals` between them are in sampling steps, and infinite where two values are to be
        independent.
        """
        power = np.mean(errors**2) + jitter

        def build(log_lag: float) -> Relaxation:
            """Build the model with that lag, and compute its gain."""
            decay = np.exp(-intervals / np.exp(log_lag))
            correlation = np.append(0.0, decay * (1 - jitter / power))
            variance = 1 - correlation**2
            innovations = errors - correlation * np.roll(errors, 1)
            squares = innovations**2 + jitter * (1 + correlation**2)
            power_left = np.mean(squares / variance)
            gain = len(errors) * np.log(power / power_left) - np.log(variance).sum()
            return cls(correlation, float(gain))

        best = minimize_scalar(
            lambda log_lag: -build(log_lag).gain,
            bounds=np.log([SHORTEST_LAG, len(errors)]),
            options={"xatol": LOG_LAG_TOLERANCE},
        )
        return build(best.x)

    def build_whitening(self) -> sparse.csr_array:
        """Build B, whose row i gives the error of predicting value i, scaled to unit variance."""
        return _assemble_whitening(self.correlation[:, None], 1 - self.correlation**2)

    @property
    def neighbour_correlation(self) -> float:
        """Return the median correlation of neighbouring samples."""
        return float(np.median(self.correlation[1:]))


def _run_burg(
    errors: Floats, jitter: float, ticks: Ints, reach: int
) -> tuple[list[float], list[float]]:
    """Run Burg's recursion on every stretch without a gap, for the orders up to `reach`.

    Return the reflection coefficient of each order from 1, and the gain of each order from 0.
    """
    forward = backward = errors
    polynomial = np.ones(1)
    reflections = []
    gains = [0.0]
    for order in range(1, min(reach, len(errors) // VALUES_PER_LAG) + 1):
        forward = forward[1:]
        backward = backward[:-1]
        polynomial = np.append(polynomial, 0.0)
        # A stretch weighs 1, or 0 if it has a gap.
        weight = np.where(ticks[order:] - ticks[:-order] == order, 1.0, 0.0)
        count = weight.sum()
        if count < STRETCHES_PER_LAG * order:
            break
        cross = (weight * forward) @ backward + count * jitter * polynomial @ polynomial[::-1]
        power = weight @ (forward**2 + backward**2) / 2 + count * jitter * polynomial @ polynomial
        reflection = -cross / power
        reflections.append(reflection)
        gains.append(gains[-1] - count * np.log1p(-(reflection**2)))
        forward, backward = forward + reflection * backward, backward + reflection * forward
        polynomial = polynomial + reflection * polynomial[::-1]
    return reflections, gains


def _compute_correlation(reflections: list[float], longest_lag: int) -> Floats:
    """Compute the autocorrelation at lags 0 to `longest_lag`, by Levinson's recursion reversed."""
    correlation = np.ones(1)
    polynomial = np.ones(1)
    variance = 1.0
    for reflection in reflections + [0.0] * (longest_lag - len(reflections)):
        following = -reflection * variance - polynomial[1:] @ correlation[:0:-1]
        correlation = np.append(correlation, following)
        polynomial = np.append(polynomial, 0.0)
        polynomial = polynomial + reflection * polynomial[::-1]
        variance = variance * (1 - reflection**2)
    return correlation


def _assemble_whitening(weights: Floats, variance: Floats) -> sparse.csr_array:
    """Assemble the matrix that takes ``weights[i, k]`` times value ``i - k - 1`` from value i.

    It divides what is left by the root of ``variance[i]``.
    """
    rows = np.column_stack([np.ones(len(weights)), -weights]) / np.sqrt(variance)[:, None]
    lags = np.arange(rows.shape[1])
    matrix = sparse.diags_array([rows[lag:, lag] for lag in lags], offsets=-lags, format="csr")
    matrix.eliminate_zeros()
    return matrix
