"""Hold what a record knows of when its inputs act, beyond the samples that show them.

An input may act only after a dead time. A step that a sample shows came at some moment since the
sample before. And until a dead time has passed, a run is driven by what its input did before the
first sample. `drive.py` turns all this into functions of time, and a fit estimates it through
`timing_unknowns.py`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Floats, Ints

if TYPE_CHECKING:
    from .timing_unknowns import TimingUnknowns

# A spline hardly feels a sample that lies this many intervals away.
SPLINE_MARGIN = 20


@dataclass(frozen=True, eq=False)
class InputSamples:
    """These are the inputs of one run at its m distinct times, as `Record` and `Timing` have them.

    `t` is (m,), and the others are (m, controls).
    """

    t: Floats
    u: Floats
    steps: Floats
    leads: Floats

    def after(self, source: InputSamples, earliest: float) -> InputSamples:
        """Put the samples of the `source` that they were cut from, since `earliest`, before these.

        The source's values are made to meet these, which may have been given another origin.
        """
        first = max(int(np.searchsorted(source.t, earliest)) - SPLINE_MARGIN, 0)
        shared = int(np.searchsorted(source.t, self.t[0]))
        past = slice(first, shared + 1)
        return InputSamples(
            t=np.concatenate([source.t[past], self.t[1:]]),
            u=np.concatenate([source.u[past] + (self.u[0] - source.u[shared]), self.u[1:]]),
            steps=np.concatenate([source.steps[past], self.steps[1:]]),
            leads=np.concatenate([source.leads[past], self.leads[1:]]),
        )


@dataclass(frozen=True, eq=False)
class Prelude:
    """A prelude is how far one input was from its first value in the dead time before each run.

    Attributes
    ----------
    values : (runs, terms) the coefficients of a Legendre series on that time, or else stairs.
    stair : how long each of the stairs lasts, which count back from the first sample. It is 0 for
        a series.
    """

    values: Floats
    stair: float = 0.0

    def select_runs(self, runs: Ints) -> Prelude:
        """Return the prelude of the `runs` with those numbers."""
        return replace(self, values=self.values[runs])


@dataclass(frozen=True, eq=False)
class Timing:
    """A timing says when the inputs of a record act. Only the `delays` belong to the model.

    Attributes
    ----------
    delays : (controls,) the dead time of each input.
    leads : (m, controls) how long before its sample each step came, as a share of the interval.
    preludes : one for each input.
    sources : for each run, the inputs of the longer run from which it was cut; None if it has lost
        no earlier samples.
    estimated : the parts of all this that were fitted to the data.
    """

    delays: Floats
    leads: Floats
    preludes: tuple[Prelude, ...]
    sources: tuple[InputSamples | None, ...]
    estimated: tuple[TimingUnknowns, ...] = ()

    @classmethod
    def on_samples(cls, rows: int, runs: int, controls: int) -> Timing:
        """Make the timing in which every input acts just as its samples show it."""
        return cls(
            delays=np.zeros(controls),
            leads=np.zeros((rows, controls)),
            preludes=(Prelude(np.zeros((runs, 0))),) * controls,
            sources=(None,) * runs,
        )

    def with_delay(self, column: int, delay: float) -> Timing:
        """Return the timing with that dead time on the input in one `column`."""
        delays = self.delays.copy()
        delays[column] = delay
        return replace(self, delays=delays)
