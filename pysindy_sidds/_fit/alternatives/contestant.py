"""Hold a fit together with the errors by which `output_error_fits.py` judges it.

Each error costs simulations or refits, so it is measured only when it is first needed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._estimate.estimate import Estimate
from ..._select.prediction import (
    average_errors,
    can_hold_out,
    drifts_off,
    measure_part_errors,
    measure_simulation_error,
)

# The error of a model that leads away from bounded data counts this many times.
DRIFT_HANDICAP = 1.5


@dataclass(eq=False)
class Contestant:
    """A `fit`, and the `likeliest` fit of the same record, whose state follows the data."""

    fit: Estimate
    likeliest: Estimate

    @cached_property
    def simulation_error(self) -> float:
        """The error of a simulation of whole runs."""
        return measure_simulation_error(self.fit, quick=True, starts=self._starts)

    @cached_property
    def fitted_error(self) -> float:
        """The mean error over all horizons with nothing held out, which `error` seldom beats."""
        return self._measure(held_out=False)

    @cached_property
    def error(self) -> float:
        """The mean error over all horizons, with each part of the record held out in turn."""
        return self._measure(held_out=True)

    @cached_property
    def handicap(self) -> float:
        """The factor on the errors that expresses the preference for a bounded model."""
        return DRIFT_HANDICAP if drifts_off(self.fit) else 1.0

    def _measure(self, held_out: bool) -> float:
        """Average the errors over whole runs, parts of the record and short stretches."""
        record = self.fit.problem.record
        if self.simulation_error == np.inf or not can_hold_out(record):
            return self.simulation_error
        part_errors = measure_part_errors(self.fit, self._starts, held_out)
        return average_errors([self.simulation_error, *part_errors])

    @cached_property
    def _starts(self) -> Floats:
        """The state, (m, d), from which a simulation that begins at each row starts.

        The state of a tight fit leans toward what comes later, which would flatter it. So all fits
        start their measured states from the same values.
        """
        own = self.fit.problem.grid.sampling @ self.fit.point.z
        followed = self.likeliest.problem.grid.sampling @ self.likeliest.point.z
        return np.where(self.fit.problem.record.counts > 0, followed, own)
