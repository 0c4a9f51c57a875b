"""Define what a fit asks of a kind of dynamics, such as the differential equation of `ode.py`.

A kind of dynamics builds a `Grid`, and the solver works through that alone: `Grid.residual` is how
far a state is from obeying the equations, and `Grid.block` holds the operators of its
linearization. The steps of a fit call the other methods here to refine the grid and to check the
result. `_api/solve.py` puts the dynamics into the settings.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

from .._arrays import Floats
from .._data.record import Record
from .._estimate.estimate import Estimate
from .._estimate.settings import Settings
from .grid.grid import Grid
from .independent_check import Defect


class Dynamics(ABC):
    """A kind of dynamics is a way to tie the state at one time to the state at others."""

    @abstractmethod
    def build_grid(self, record: Record, settings: Settings, oversample: int) -> Grid:
        """Build the nodes for a `record`, `oversample` to a step unless the settings fix that."""

    @abstractmethod
    def refine(self, estimate: Estimate, allowed: float, divisor: float = 1.0) -> Estimate | None:
        """Move to a finer grid if this one's error costs more χ² than is `allowed`; else None.

        On a long record the cost is first divided by `divisor`, but not below the squared bias.
        """

    @abstractmethod
    def check(self, estimate: Estimate) -> Defect:
        """Measure, without the grid's operators, how far the state is from the equations."""

    @abstractmethod
    def refine_for_check(self, estimate: Estimate, defect: Defect) -> Estimate | None:
        """Move to a grid that is finer where the `defect` arises; None if there is no room."""

    @abstractmethod
    def simulate(self, estimate: Estimate, record: Record, start: Floats) -> Floats | None:
        """Run the equations from `start` through the rows of a one-run `record`, (rows, d).

        The measurements play no part. Return None if the state diverges.
        """
