"""Check the arguments that the statistical functions share, and build the solver's objects on them.

Shapes use d for the number of states.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Mask
from .._data.record import measure_spread
from .._dynamics.grid.grid import Grid
from .._dynamics.model_error import equality_tau
from .._read.columns import Columns
from .._read.data import Data, read_data
from .._read.feature_library import Library, read_library
from .._read.float_arrays import require
from .._read.given_noise import Noise, read_named_noise
from .._read.make_record import make_record
from .._read.named_settings import read_like_coef, read_support
from .._read.plain_settings import WIDEST_STENCIL, read_integer
from .._solver.kkt.subproblem import Subproblem, build_subproblem
from .._solver.problem import Problem
from .._unknowns.prior_knowledge import Knowledge


@dataclass(frozen=True, eq=False)
class Experiment:
    """An experiment holds complete trajectories, the model to estimate from them, and their noise.

    Attributes
    ----------
    data : the trajectories, with no value missing and no time repeated.
    library : the terms, with any parameters held at their present values.
    support : (d, terms) the coefficients that are estimated.
    noise : its levels, which are always given, and its correlation between states.
    """

    data: Data
    library: Library
    support: Mask
    noise: Noise

    @classmethod
    def read(cls, feature_library: Any, x: Any, t: Any, noise: Any, support: Any) -> Experiment:
        """Check the user's arguments, which `cramer_rao_bound` describes."""
        data = read_data(x, t)
        for i, (run, times) in enumerate(zip(data.x, data.t, strict=True)):
            require(~np.isnan(run), run, f"x, trajectory {i},", "This function needs every value.")
            # Times are counted from 0, so the first always passes.
            is_later = np.diff(times, prepend=-1.0) > 0
            require(
                is_later,
                times,
                f"t, trajectory {i},",
                "This function takes no replicates: give each time once.",
            )
        library = read_library(feature_library, data, data.list_names(), frozen=True)
        if noise is None:
            raise TypeError(
                "noise is required: give a standard deviation, one per state, or a covariance."
            )
        allowed = read_support(support, library.states, library.terms)
        return cls(data, library, allowed, read_named_noise(noise, data, Columns(library.states)))

    @property
    def levels(self) -> Floats:
        """Return the standard deviation of the noise in each state, (d,)."""
        assert self.noise.levels is not None
        return self.noise.levels

    @property
    def covariance(self) -> Floats:
        """Return the covariance of the noise in one sample, (d, d)."""
        return self.noise.correlation * np.outer(self.levels, self.levels)

    def read_coef(self, coef: Any) -> Floats:
        """Check the user's coefficients, and return them as an array (d, terms)."""
        values = read_like_coef("coef", coef, self.library.states, self.library.terms)
        require(np.isfinite(values), values, "coef", "It must be finite.")
        return values

    def build_grid(self, stencil: Any) -> Grid:
        """Build the grid whose nodes are the samples, with a difference of `stencil` points."""
        points = read_integer("stencil", stencil, 2, WIDEST_STENCIL)
        shortest = min(map(len, self.data.x))
        if shortest < points:
            raise ValueError(
                f"x has a trajectory of {shortest} samples, too few for stencil={points}. "
                "Lower stencil."
            )
        return Grid.on_samples(make_record(self.data, self.noise)[0], points)

    def linearize(
        self, grid: Grid, z: Floats, coef: Floats, tau: float | None = None
    ) -> Subproblem:
        """Build the subproblem of an SQP step from the state `z` (samples, d) and `coef`.

        `tau` is the time in which the state may drift from the equations by one noise level. By
        default it is so long that they hold as an equality.
        """
        y = grid.record.y
        taus = np.full(len(coef), tau or equality_tau(grid))
        problem = Problem(grid, self.library.basis, y, self.levels, measure_spread(y), taus)
        # The coefficients outside the support are known, and there are no other constraints.
        known = np.where(self.support, np.nan, 0.0)
        space = Knowledge(known, np.empty((0, known.size)), np.empty(0)).space()
        return build_subproblem(problem, problem.at(z, coef), space)
