"""Ordinary differential equations as a kind of dynamics: a stencil on an adaptive grid."""

from __future__ import annotations

from .._data.record import Record
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .grid.grid import Grid
from .independent_check import Defect, measure_defect
from .interface import Dynamics
from .refinement import refine_for_check, refine_grid


class ODE(Dynamics):
    """The equations z' = Φ(z) C, enforced by finite differences and checked by Radau's method."""

    def build_grid(self, record: Record, settings: Settings, oversample: int) -> Grid:
        oversample = settings.oversample or oversample
        return Grid.build(record, settings.stencil, oversample, settings.workers)

    def refine(self, estimate: Estimate, allowed: float, divisor: float = 1.0) -> Estimate | None:
        return refine_grid(estimate, allowed, divisor)

    def check(self, estimate: Estimate) -> Defect:
        return measure_defect(estimate)

    def refine_for_check(self, estimate: Estimate, defect: Defect) -> Estimate | None:
        return refine_for_check(estimate, defect)
