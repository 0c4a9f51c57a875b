"""Cut runs where the link between two samples is in doubt, until the equations are known.

Across a long gap there is no first guess at the state. Across a step of an input, the
moment of the step is known only to within a sample. In a gap of an input, what drove the state is not known.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from .._arrays import Floats, Ints, Mask
from .._constants import FEWEST_VALUES
from .record import Record

# A gap is long at this many times the intervals around it. Random times reach it once in a thousand.
LONG_GAP = 10.0
# Steps of an input that come oftener than this, in samples, are taken to act on the sample.
RAREST_STEPS = 20


def cut_into_segments(record: Record) -> tuple[Record, Ints]:
    """The pieces as runs of their own, and their rows. If there is nothing to cut, they are `record` itself."""
    rows, bounds = _find_pieces(record)
    is_cut = len(rows) < len(record.t) or len(bounds) > len(record.bounds)
    return record.select_segments(rows, bounds) if is_cut else record, rows


def _find_pieces(record: Record) -> tuple[Ints, Ints]:
    """The rows and bounds of the pieces, for `Record.select_segments`. Long unmeasured ends are left out too."""
    pieces = [
        piece for stretch in _driven_stretches(record) for piece in _pieces_of(record, stretch)
    ]
    return np.concatenate(pieces), np.cumsum([0] + [len(piece) for piece in pieces])


def _driven_stretches(record: Record) -> list[slice]:
    """The runs, less the intervals in which an input is unknown. They stay whole if too little would be left."""
    unknown = find_unknown_inputs(record)
    if not unknown.any():
        return record.runs
    # A stretch ends at the first time at which an input is unknown: up to then it is known.
    ends = np.append(record.first_rows[1:], len(record.t))[record.time_of_row[unknown]]
    stretches = [slice(a, b) for a, b in pairwise(np.union1d(record.bounds, ends))]
    stretches = [stretch for stretch in stretches if record.sampled[stretch].sum() > 1]
    return (
        stretches
        if sum(record.sampled[s].sum() - 1 for s in stretches) > record.sampled.sum() / 4
        else record.runs
    )


def find_unknown_inputs(record: Record) -> Mask:
    """(m,) the rows in a gap of an input that is long, or that a step ends. Its filled values are only a guess."""
    unknown = np.zeros(len(record.t), dtype=bool)
    for column in np.flatnonzero(~record.u_seen.all(axis=0)):
        for run in record.runs:
            t, seen = record.t[run], run.start + np.flatnonzero(record.u_seen[run, column])
            times = np.unique(record.t[seen])
            if len(times) > 1:
                long, stepped = (
                    _long_intervals(times),
                    record.steps[run][np.searchsorted(t, times[1:]), column] != 0,
                )
                ends = times[0] - t[0] > long[0], t[-1] - times[-1] > long[-1]
                doubtful = np.concatenate([ends[:1], (np.diff(times) > long) | stepped, ends[1:]])
                unknown[run] |= doubtful[np.searchsorted(times, t)] & ~np.isin(t, times)
    return unknown


def _pieces_of(record: Record, run: slice) -> list[Ints]:
    rows = run.start + np.flatnonzero(record.sampled[run])
    interval, long = np.diff(record.t[rows]), _long_intervals(record.t[rows])
    stepped = np.diff(np.cumsum(record.steps[run].any(axis=1))[rows - run.start]) > 0
    doubtful = (interval > long) | stepped & (RAREST_STEPS * stepped.sum() <= len(rows))
    cuts = [0]
    for row in 1 + np.flatnonzero(doubtful):
        if min(row - cuts[-1], len(rows) - row) >= FEWEST_VALUES:
            cuts.append(int(row))
    firsts, lasts = rows[cuts], rows[[row - 1 for row in cuts[1:]] + [-1]]
    lasts = np.searchsorted(record.time_of_row, record.time_of_row[lasts], side="right") - 1
    if record.t[firsts[0]] - record.t[run.start] <= long[0]:
        firsts[0] = run.start
    if record.t[run.stop - 1] - record.t[lasts[-1]] <= long[-1]:
        lasts[-1] = run.stop - 1
    return [np.arange(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]


def _long_intervals(t: Floats) -> Floats:
    """For each interval, the length at which it would be a gap."""
    return LONG_GAP * median_filter(np.diff(t), 9, mode="mirror")


def find_gaps(record: Record) -> Ints:
    """(2, gaps) the measured rows just before and just after each long gap."""
    pairs = []
    for run in record.runs:
        rows = run.start + np.flatnonzero(record.sampled[run])
        before = np.flatnonzero(np.diff(record.t[rows]) > _long_intervals(record.t[rows]))
        pairs.append(np.stack([rows[before], rows[before + 1]]))
    return np.hstack(pairs)
