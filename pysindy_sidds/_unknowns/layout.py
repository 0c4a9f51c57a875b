"""Say where each unknown lies in the flat vector that the solver moves.

The vector has two blocks: the coefficients, equation by equation, and then the parameters of the
library's formulas. Only this module does arithmetic on that order.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Ints, Mask


@dataclass(frozen=True)
class Layout:
    """A layout gives the blocks of the unknowns, for d `equations`, k `terms` and the parameters.

    An `index` is an array of positions in the flat vector.
    """

    equations: int
    terms: int
    n_parameters: int

    @property
    def n_coefficients(self) -> int:
        """Count the coefficients, d k, whether they are known or not."""
        return self.equations * self.terms

    @property
    def size(self) -> int:
        """Count all the unknowns, which is the length of the flat vector."""
        return self.n_coefficients + self.n_parameters

    def join(self, coef: ArrayLike, parameters: ArrayLike) -> NDArray[Any]:
        """Make a flat vector of one value for each block, or for each of its entries."""
        coef = np.broadcast_to(coef, (self.equations, self.terms))
        return np.append(coef, np.broadcast_to(parameters, self.n_parameters))

    def get_coef(self, unknowns: NDArray[Any]) -> NDArray[Any]:
        """Return the block of the coefficients, as (d, k). Leading axes are kept."""
        block = unknowns[..., : self.n_coefficients]
        return block.reshape(*unknowns.shape[:-1], self.equations, self.terms)

    def get_parameters(self, unknowns: NDArray[Any]) -> NDArray[Any]:
        """Return the block of the parameters, (n_parameters,)."""
        return unknowns[self.n_coefficients :]

    def is_parameter(self, index: Ints) -> Mask:
        """Mark the positions in `index` that belong to parameters."""
        return index >= self.n_coefficients

    def locate_coefficients(self, index: Ints) -> tuple[Ints, Ints]:
        """Return the equation and the term of each coefficient in `index`."""
        return np.divmod(index[~self.is_parameter(index)], self.terms)

    def locate_parameters(self, index: Ints) -> Ints:
        """Return the number, counted from 0, of each parameter in `index`."""
        return index[self.is_parameter(index)] - self.n_coefficients
