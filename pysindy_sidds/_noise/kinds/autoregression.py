"""Fit an autoregression to a series with gaps, and predict each value from those before it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from ..._arrays import Floats, Ints
from ..._constants import NEGLIGIBLE


@dataclass(frozen=True, eq=False)
class Autoregression:
    """A stationary series of unit variance, seen at the whole-number `ticks`.

    Attributes
    ----------
    correlation : by lag, from 0 to as far back as a prediction may look.
    gain : the -2 log likelihood saved against white noise.
    """

    ticks: Ints
    correlation: Floats
    order: int
    gain: float

    @classmethod
    def fit(cls, errors: Floats, jitter: float, ticks: Ints, reach: int) -> Autoregression:
        """Burg's method on every stretch without a gap, with the order, up to `reach`, that BIC prefers.

        The sums are those to expect if white noise of the variance `jitter` were added to the errors.
        """
        forward, backward, polynomial = errors, errors, np.ones(1)
        reflections, gains = [], [0.0]
        for order in range(1, min(reach, len(errors) // 4) + 1):
            forward, backward, polynomial = forward[1:], backward[:-1], np.append(polynomial, 0.0)
            whole = (ticks[order:] - ticks[:-order] == order).astype(float)
            count = whole.sum()
            if count < 3 * order:
                break
            cross = (whole * forward) @ backward + count * jitter * polynomial @ polynomial[::-1]
            power = (
                whole @ (forward**2 + backward**2) / 2 + count * jitter * polynomial @ polynomial
            )
            k = -cross / power
            reflections.append(k)
            gains.append(gains[-1] - count * np.log1p(-(k**2)))
            forward, backward = forward + k * backward, backward + k * forward
            polynomial = polynomial + k * polynomial[::-1]
        order = int(np.argmax(gains - np.log(len(errors)) * np.arange(len(gains))))
        return cls(
            ticks, _correlation(reflections[:order], min(reach, 2 * order + 2)), order, gains[order]
        )

    def build_whitening(self) -> sparse.csr_array:
        """B, whose row i gives the error of predicting value i from the `order` before it, with unit variance.

        Bᵀ B is the exact precision where there are no gaps, and Vecchia's approximation around them.
        """
        rows = np.arange(len(self.ticks))[:, None]
        earlier = rows - np.arange(1, self.order + 1)
        lags = self.ticks[:, None] - self.ticks[np.maximum(earlier, 0)]
        lags *= (earlier >= 0) & (lags < len(self.correlation))
        # Rows that look back over the same lags share one prediction.
        _, first, pattern = np.unique(
            np.sum(1 << lags, axis=1), return_index=True, return_inverse=True
        )
        lags, used = lags[first], lags[first] > 0
        among = self.correlation[np.abs(lags[:, :, None] - lags[:, None])]
        among = np.where(used[:, :, None] & used[:, None], among, np.eye(self.order))
        ahead = self.correlation[lags] * used
        weights = np.linalg.solve(among, ahead[:, :, None])[:, :, 0]
        return _whitening(weights[pattern], 1 - np.sum(weights * ahead, axis=1)[pattern])

    def lag_one(self) -> float:
        """The correlation of neighbouring samples."""
        return float(self.correlation[1]) if self.order else 0.0


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Ornstein and Uhlenbeck's process, the first-order autoregression at any times: a sensor's lag.

    `correlation` is that of each value with the one before it.
    """

    correlation: Floats
    gain: float
    order: int = 1

    @classmethod
    def fit(cls, errors: Floats, jitter: float, intervals: Floats) -> Relaxation:
        """The `intervals` are in sampling steps, and infinite where two values are to be independent."""
        power = np.mean(errors**2) + jitter

        def model(log_time: float) -> Relaxation:
            correlation = np.append(
                0.0, np.exp(-intervals / np.exp(log_time)) * (1 - jitter / power)
            )
            variance = 1 - correlation**2
            squares = (errors - correlation * np.roll(errors, 1)) ** 2 + jitter * (
                1 + correlation**2
            )
            gain = (
                len(errors) * np.log(power / np.mean(squares / variance)) - np.log(variance).sum()
            )
            return cls(correlation, float(gain))

        lags = np.log([NEGLIGIBLE, len(errors)])
        return model(
            minimize_scalar(lambda x: -model(x).gain, bounds=lags, options={"xatol": 0.02}).x
        )

    def build_whitening(self) -> sparse.csr_array:
        return _whitening(self.correlation[:, None], 1 - self.correlation**2)

    def lag_one(self) -> float:
        return float(np.median(self.correlation[1:]))


def _correlation(reflections: list[float], reach: int) -> Floats:
    """The autocorrelation at lags 0 to `reach`, by Levinson's recursion run backward."""
    correlation, polynomial, variance = np.ones(1), np.ones(1), 1.0
    for k in reflections + [0.0] * (reach - len(reflections)):
        correlation = np.append(correlation, -k * variance - polynomial[1:] @ correlation[:0:-1])
        polynomial = np.append(polynomial, 0.0)
        polynomial, variance = polynomial + k * polynomial[::-1], variance * (1 - k**2)
    return correlation


def _whitening(weights: Floats, variance: Floats) -> sparse.csr_array:
    """The matrix that takes ``weights[i, k]`` times value ``i - k - 1`` from value i, and standardizes the rest."""
    rows = np.column_stack([np.ones(len(weights)), -weights]) / np.sqrt(variance)[:, None]
    lags = np.arange(rows.shape[1])
    matrix = sparse.diags_array([rows[lag:, lag] for lag in lags], offsets=-lags, format="csr")
    matrix.eliminate_zeros()
    return matrix
