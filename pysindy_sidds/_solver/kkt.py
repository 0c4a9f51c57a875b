"""What the SQP loop asks of a KKT back end."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from joblib import Parallel, delayed

from .._arrays import Floats
from .._problem.coefficients import Space
from .._problem.inequalities import Inequalities
from .banded import BandedCholesky
from .linear import Linear

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Minimize ``2 gᵀ dz + dzᵀ M dz + |h + K dc + L dz|²_W + Σ ridge (c + dc)²`` within `space`.

    `gradient` is g, (n, d). `coef` and `ridge` hold the entries at ``space.columns``.
    `limits` are the space's inequalities, on the step in its coordinates.
    """

    parts: list[Linear]
    space: Space
    gradient: Floats
    h: Floats
    coef: Floats
    ridge: Floats
    limits: Inequalities | None = None

    def apply(self, product: Callable[[Linear, Floats], Floats], rows: Floats) -> Floats:
        """One of the products of `Linear` that map nodes to nodes, over all blocks."""
        return np.concatenate([product(part, rows[part.block.nodes]) for part in self.parts])

    def K(self, dc: Floats) -> Floats:
        return np.concatenate([part.K(dc) for part in self.parts])

    def KT(self, rows: Floats) -> Floats:
        return np.sum([part.KT(rows[part.block.nodes]) for part in self.parts], axis=0)

    def solve(self, factors: list[BandedCholesky], rhs: Floats) -> Floats:
        """H⁻¹ rhs, given each block's factor."""
        return np.concatenate([f.solve(rhs[part.block.nodes]) for part, f in zip(self.parts, factors, strict=True)])

    @property
    def weight(self) -> Floats:
        return np.concatenate([part.weight for part in self.parts])


class KKT(Protocol):
    """A subproblem made ready to solve."""

    factors: list[BandedCholesky]
    """The factor of each block of H."""

    def __init__(self, subproblem: Subproblem, n_jobs: int) -> None: ...

    def step(self, damping: float) -> tuple[Floats, Floats]:
        """The minimizer (dc, dz). `damping`, from 0 up, shortens dc along its least certain directions."""


def map_blocks(work: Callable[..., T], arguments: Iterable[tuple[Any, ...]], n_jobs: int) -> list[T]:
    """Call `work` once per block, through joblib if there are several to share out."""
    calls = list(arguments)
    if n_jobs == 1 or len(calls) == 1:
        return [work(*call) for call in calls]
    return list(Parallel(n_jobs=n_jobs, prefer="threads")(delayed(work)(*call) for call in calls))
