"""Implement `interface.py` for ordinary differential equations: a stencil on an adaptive grid."""

from __future__ import annotations

from .._arrays import Floats
from .._data.record import Record
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .free_simulation import simulate_record
from .grid.grid import Grid
from .independent_check import Defect, measure_defect
from .interface import Dynamics
from .refinement import refine_for_check, refine_grid


class ODE(Dynamics):
    """Enforce the equations z' = Φ(z) C by finite differences, and check them by Radau's method."""

    def build_grid(self, record: Record, settings: Settings, oversample: int) -> Grid:
        """Build the nodes, with the user's stencil and any oversampling that the user chose."""
        oversample = settings.oversample or oversample
        return Grid.build(record, settings.stencil, oversample, settings.workers)

    def refine(self, estimate: Estimate, allowed: float, divisor: float = 1.0) -> Estimate | None:
        """Shorten the steps where the stencil errs, if that costs more χ² than is `allowed`."""
        return refine_grid(estimate, allowed, divisor)

    def check(self, estimate: Estimate) -> Defect:
        """Measure how far an integration of the equations gets from the state."""
        return measure_defect(estimate)

    def refine_for_check(self, estimate: Estimate, defect: Defect) -> Estimate | None:
        """Shorten the steps where the integration and the state part."""
        return refine_for_check(estimate, defect)

    def simulate(self, estimate: Estimate, record: Record, start: Floats) -> Floats | None:
        """Integrate the equations from `start`, under the inputs of the `record`."""
        return simulate_record(estimate, record, start)
