"""The covariance of the unknowns, stored as the block of those that vary."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Covariance:
    """That of `size` unknowns, of which only `columns` vary, with the covariance `block`."""

    block: Floats
    columns: Ints
    size: int

    @classmethod
    def of(cls, matrix: Floats) -> Covariance:
        columns = np.flatnonzero(matrix.any(axis=0) | matrix.any(axis=1))
        return cls(matrix[np.ix_(columns, columns)], columns, len(matrix))

    def among(self, unknowns: Ints) -> Floats:
        """The covariance of those `unknowns`, which are in order."""
        varying, listed = np.isin(unknowns, self.columns), np.isin(self.columns, unknowns)
        matrix = np.zeros((len(unknowns), len(unknowns)))
        matrix[np.ix_(varying, varying)] = self.block[np.ix_(listed, listed)]
        return matrix

    def dense(self) -> Floats:
        return self.among(np.arange(self.size))

    def std(self) -> Floats:
        std = np.zeros(self.size)
        std[self.columns] = np.sqrt(np.abs(np.diag(self.block)))
        return std

    def propagate(self, slopes: Floats) -> Covariance:
        """That of other quantities. Row i of `slopes` holds their derivatives by the unknown ``columns[i]``."""
        columns = np.flatnonzero(slopes.any(axis=0))
        block = slopes[:, columns].T @ self.block @ slopes[:, columns]
        return Covariance((block + block.T) / 2, columns, slopes.shape[1])
