"""The subproblem of one SQP step, and what the loop asks of a back end that solves it."""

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

    The `parts` hold g, h and the matrices. `coef` and `ridge` hold the entries at ``space.columns``.
    `limits` are the space's inequalities, on the step in its coordinates.
    The methods send whole states to and fro, so they are for what is asked once in a fit.
    """

    grid: Grid
    parts: Split[Linearization]
    space: Space
    coef: Floats
    ridge: Floats
    limits: Inequalities | None = None

    def apply(self, product: Callable[[Linearization, Floats], Floats], rows: Floats) -> Floats:
        """One of the products of `Linearization` that map nodes to nodes."""
        return self.parts.map(product, self.grid.split(rows)).rows()

    def K(self, dc: Floats) -> Floats:
        return self.parts.map(Linearization.K, dc).rows()

    def KT(self, rows: Floats) -> Floats:
        return self.parts.sum(Linearization.KT, self.grid.split(rows))

    def solve(self, factors: Split[BandedCholesky], rhs: Floats) -> Floats:
        """H⁻¹ rhs."""
        return factors.map(BandedCholesky.solve, self.grid.split(rhs)).rows()


def build_subproblem(
    problem: Problem,
    point: Point,
    space: Space,
    ridge: Floats | None = None,
    shift: Split[Floats] | float = 0.0,
) -> Subproblem:
    coef, limits = point.unknowns[space.columns], space.limits()
    if limits:
        limits = Inequalities(
            limits.matrix, -np.maximum(limits.slack(point.unknowns[space.free]), 0.0)
        )
    weights = np.zeros_like(coef) if ridge is None else ridge.ravel()[space.columns]
    return Subproblem(
        problem.grid, linearize(problem, point, space.columns, shift), space, coef, weights, limits
    )


class KKT(Protocol):
    """A subproblem made ready to solve."""

    factors: Split[BandedCholesky]
    """Those of H."""

    def __init__(self, subproblem: Subproblem) -> None: ...

    def step(self, damping: float) -> tuple[Floats, Split[Floats]]:
        """The minimizer (dc, dz). `damping`, from 0 up, shortens dc along its least certain directions."""
