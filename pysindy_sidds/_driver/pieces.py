"""Cut runs where the link between two samples is in doubt, until the equations are known.

Across a long gap there is no first guess at the state. Across a step of an input, the
moment of the step is known only to within a sample.
"""

import numpy as np
from scipy.ndimage import median_filter

from .._arrays import Floats, Ints
from .._problem.record import Record

# A gap is long at this many times the intervals around it. Random times reach it once in a thousand.
LONG_GAP = 10.0
# A run is not cut into pieces of fewer samples than this.
SHORTEST_PIECE = 5
# Steps of an input that come oftener than this, in samples, are taken to act on the sample.
RAREST_STEPS = 20


def cut(record: Record) -> tuple[Record, Ints]:
    """The pieces as runs of their own, and their rows. If there is nothing to cut, they are `record` itself."""
    rows, bounds = _find_pieces(record)
    is_cut = len(rows) < len(record.t) or len(bounds) > len(record.bounds)
    return record.pieces(rows, bounds) if is_cut else record, rows


def _find_pieces(record: Record) -> tuple[Ints, Ints]:
    """The rows and bounds of the pieces, for `Record.pieces`. Long unmeasured ends are left out too."""
    pieces = []
    for run in record.runs:
        rows = run.start + np.flatnonzero(record.measured[run])
        interval, long = np.diff(record.t[rows]), _long_intervals(record.t[rows])
        stepped = np.diff(np.cumsum(record.steps[run].any(axis=1))[rows - run.start]) > 0
        doubtful = (interval > long) | stepped & (RAREST_STEPS * stepped.sum() <= len(rows))
        cuts = [0]
        for row in 1 + np.flatnonzero(doubtful):
            if min(row - cuts[-1], len(rows) - row) >= SHORTEST_PIECE:
                cuts.append(int(row))
        firsts, lasts = rows[cuts], rows[[row - 1 for row in cuts[1:]] + [-1]]
        if record.t[firsts[0]] - record.t[run.start] <= long[0]:
            firsts[0] = run.start
        if record.t[run.stop - 1] - record.t[lasts[-1]] <= long[-1]:
            lasts[-1] = run.stop - 1
        pieces += [np.arange(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]
    return np.concatenate(pieces), np.cumsum([0] + [len(piece) for piece in pieces])


def _long_intervals(t: Floats) -> Floats:
    """For each interval, the length at which it would be a gap."""
    return LONG_GAP * median_filter(np.diff(t), 9, mode="mirror")


def gaps(record: Record) -> Ints:
    """(2, gaps) the measured rows just before and just after each long gap."""
    pairs = []
    for run in record.runs:
        rows = run.start + np.flatnonzero(record.measured[run])
        before = np.flatnonzero(np.diff(record.t[rows]) > _long_intervals(record.t[rows]))
        pairs.append(np.stack([rows[before], rows[before + 1]]))
    return np.hstack(pairs)
