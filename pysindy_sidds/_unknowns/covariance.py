"""Store the covariance of the unknowns as the block of those that vary.

A sparse model leaves most candidates at exactly zero, and the full matrix for a large library would
be nearly all zeros. The report computes this block, and the fitted optimizer keeps it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Covariance:
    """This covariance of `size` unknowns is zero outside the rows and columns of those that vary.

    Attributes
    ----------
    block : (p, p) the covariance of the p unknowns that vary.
    columns : (p,) their positions among all the unknowns, in increasing order.
    size : the number of all the unknowns.
    """

    block: Floats
    columns: Ints
    size: int

    @classmethod
    def from_dense(cls, matrix: Floats) -> Covariance:
        """Compress a full `matrix` to its rows and columns that are not zero."""
        columns = np.flatnonzero(matrix.any(axis=0) | matrix.any(axis=1))
        return cls(matrix[np.ix_(columns, columns)], columns, len(matrix))

    def among(self, unknowns: Ints) -> Floats:
        """Return the full covariance of the `unknowns` at those positions, which are in order."""
        is_varying = np.isin(unknowns, self.columns)
        is_wanted = np.isin(self.columns, unknowns)
        matrix = np.zeros((len(unknowns), len(unknowns)))
        matrix[np.ix_(is_varying, is_varying)] = self.block[np.ix_(is_wanted, is_wanted)]
        return matrix

    def to_dense(self) -> Floats:
        """Return the full matrix, (size, size)."""
        return self.among(np.arange(self.size))

    def compute_std(self) -> Floats:
        """Return the standard deviation of each unknown, (size,)."""
        std = np.zeros(self.size)
        std[self.columns] = np.sqrt(np.abs(np.diag(self.block)))
        return std

    def widen(self, root: Floats) -> Covariance:
        """Add an independent error, whose covariance among the p unknowns is ``root @ root.T``."""
        return Covariance(self.block + root @ root.T, self.columns, self.size)

    def propagate(self, slopes: Floats) -> Covariance:
        """Return the covariance of other quantities that depend on the unknowns, to first order.

        Row i of `slopes`, (p, quantities), holds their derivatives by the unknown ``columns[i]``.
        """
        columns = np.flatnonzero(slopes.any(axis=0))
        block = slopes[:, columns].T @ self.block @ slopes[:, columns]
        return Covariance((block + block.T) / 2, columns, slopes.shape[1])


def compute_root(matrix: Floats) -> Floats:
    """Return R with ``R @ R.T == matrix``, for a covariance that may be singular or not finite."""
    if not np.isfinite(matrix).all():
        return np.full_like(matrix, np.nan)
    std = np.sqrt(np.abs(np.diag(matrix)))
    divisors = np.where(std > 0, std, 1.0)
    variances, directions = np.linalg.eigh(matrix / np.outer(divisors, divisors))
    return std[:, None] * directions * np.sqrt(np.maximum(variances, 0.0))
