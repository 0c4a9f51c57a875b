"""State the quadratic subproblem of one SQP step, and what the loop asks of a back end.

The subproblem is the objective with h linearized. Its stationary point is the solution of the
stabilized KKT system.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._arrays import Floats
from ..._dynamics.grid.grid import Grid
from ..._unknowns.inequalities import Inequalities
from ..._unknowns.space import Space
from ..._workers import Split
from ..problem import Point, Problem
from .banded_cholesky import BandedCholesky
from .linearization import Linearization, linearize


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Minimize ``2 gᵀ dz + dzᵀ M dz + |h + K dc + L dz|²_W + Σ ridge (c + dc)²`` within `space`.

    dc and dz are the steps of the unknowns and of the state, and g is half the misfit's gradient.
    The methods send whole states to and fro, so they are for what is asked once in a fit.

    Attributes
    ----------
    parts : each worker's g, h and matrices.
    coef, ridge : (p,) c and the weights of its penalty, for the unknowns at ``space.columns``.
    limits : the space's inequalities, on the step in its coordinates.
    """

    grid: Grid
    parts: Split[Linearization]
    space: Space
    coef: Floats
    ridge: Floats
    limits: Inequalities | None = None

    def apply(self, product: Callable[[Linearization, Floats], Floats], rows: Floats) -> Floats:
        """Apply a `product` of `Linearization` that maps nodes to nodes, such as L, to `rows`."""
        return self.parts.map(product, self.grid.split(rows)).rows()

    def K(self, dc: Floats) -> Floats:
        """Return K dc over all the runs, (n, d)."""
        return self.parts.map(Linearization.K, dc).rows()

    def KT(self, rows: Floats) -> Floats:
        """Return Kᵀ rows, (p,), for `rows` of shape (n, d) over all the runs."""
        return self.parts.sum(Linearization.KT, self.grid.split(rows))

    def solve(self, factors: Split[BandedCholesky], rhs: Floats) -> Floats:
        """Return H⁻¹ rhs, (n, d), given the workers' `factors` of H."""
        return factors.map(BandedCholesky.solve, self.grid.split(rhs)).rows()


def build_subproblem(
    problem: Problem,
    point: Point,
    space: Space,
    ridge: Floats | None = None,
    shift: Split[Floats] | float = 0.0,
) -> Subproblem:
    """Linearize the `problem` at `point`, for a step within `space`.

    `ridge` has a weight for each of all the unknowns, and `shift` is added to h.
    """
    coef = point.unknowns[space.columns]
    limits = space.reduce_inequalities()
    if limits is not None:
        # A step may use up the slack. Taking none is always allowed, even from beyond an edge.
        slack = np.maximum(limits.measure_slack(point.unknowns[space.free]), 0.0)
        limits = Inequalities(limits.matrix, -slack)
    weights = np.zeros_like(coef) if ridge is None else ridge.ravel()[space.columns]
    parts = linearize(problem, point, space.columns, shift)
    return Subproblem(problem.grid, parts, space, coef, weights, limits)


class KKT(Protocol):
    """A back end makes a subproblem ready to solve, and then gives its step for any damping.

    Attributes
    ----------
    factors : each worker's Cholesky factor of H.
    """

    factors: Split[BandedCholesky]

    def __init__(self, subproblem: Subproblem) -> None: ...

    def step(self, damping: float) -> tuple[Floats, Split[Floats]]:
        """Return the minimizer (dc, dz).

        `damping`, from 0 up, shortens dc along its least certain directions.
        """
