"""Cut the runs into segments at their long gaps, until the equations are known.

Across a long gap there is no first guess at the state. In a gap of an input, what drove the state
is not known. So the segments are first fitted as separate runs, and `_fit/join_segments.py` then
links them. A step of an input is no reason to cut: the state cannot jump there.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from .._arrays import Floats, Ints, Mask
from .record import Record

# A gap is long at this many times the intervals around it. Random times reach it once in a
# thousand.
LONG_GAP = 10.0
# The intervals around a gap are judged by the median of this many, which a few gaps do not move.
GAP_WINDOW = 9
# No cut is made that would leave a segment with fewer samples than this, too few to estimate a
# path from.
SHORTEST_SEGMENT = 5
# The gaps of the inputs are left out only if more than this share of the samples remains.
LEAST_SHARE_LEFT = 0.25


def cut_into_segments(record: Record) -> tuple[Record, Ints]:
    """Return a record that has each segment as a run, and the rows of `record` that it holds.

    Long unmeasured ends are left out too. If there is nothing to cut, it is `record` itself.
    """
    segments = [
        segment
        for driven_rows in _leave_out_unknown_inputs(record)
        for segment in _cut_at_gaps(record, driven_rows)
    ]
    rows = np.concatenate(segments)
    bounds = np.cumsum([0] + [len(segment) for segment in segments])
    is_cut = len(rows) < len(record.t) or len(bounds) > len(record.bounds)
    if not is_cut:
        return record, rows
    cut = record.select_segments(rows, bounds)
    # After a gap in an input, what came before is as unknown as at the start of a run.
    follows_gap = np.append(False, find_unknown_inputs(record))[rows[bounds[:-1]]]
    pairs = zip(cut.timing.sources, follows_gap, strict=True)
    sources = tuple(None if is_unknown else source for source, is_unknown in pairs)
    return replace(cut, timing=replace(cut.timing, sources=sources)), rows


def _leave_out_unknown_inputs(record: Record) -> list[slice]:
    """List the ranges of rows that the runs fall into, without the gaps of the inputs.

    The runs stay whole if too little would be left.
    """
    unknown = find_unknown_inputs(record)
    if not unknown.any():
        return record.runs
    # A range ends with the first time at which an input is unknown: up to then it is known.
    row_after_time = np.append(record.first_rows[1:], len(record.t))
    stops = row_after_time[record.time_of_row[unknown]]
    ranges = [slice(start, stop) for start, stop in pairwise(np.union1d(record.bounds, stops))]
    ranges = [rows for rows in ranges if record.sampled[rows].sum() > 1]
    intervals_left = sum(record.sampled[rows].sum() - 1 for rows in ranges)
    if intervals_left > LEAST_SHARE_LEFT * record.sampled.sum():
        return ranges
    return record.runs


def _cut_at_gaps(record: Record, run: slice) -> list[Ints]:
    """List the rows of each segment of `run`, which is a whole run or a range of rows in one."""
    rows = run.start + np.flatnonzero(record.sampled[run])
    gap_lengths = _compute_gap_lengths(record.t[rows])
    is_gap = np.diff(record.t[rows]) > gap_lengths

    # A cut is the position in `rows` at which a segment starts.
    cuts = [0]
    for cut in 1 + np.flatnonzero(is_gap):
        if min(cut - cuts[-1], len(rows) - cut) >= SHORTEST_SEGMENT:
            cuts.append(int(cut))
    firsts = rows[cuts]
    last_samples = rows[[cut - 1 for cut in cuts[1:]] + [-1]]
    # A segment takes in the replicates of its last sample.
    lasts = np.searchsorted(record.time_of_row, record.time_of_row[last_samples], side="right") - 1

    # Unmeasured rows at either end stay, unless they are as long as a gap.
    if record.t[firsts[0]] - record.t[run.start] <= gap_lengths[0]:
        firsts[0] = run.start
    if record.t[run.stop - 1] - record.t[lasts[-1]] <= gap_lengths[-1]:
        lasts[-1] = run.stop - 1
    return [np.arange(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]


def find_unknown_inputs(record: Record) -> Mask:
    """Mark the rows in which the filled value of an input is only a guess, (m,).

    They lie in a gap of that input which is long, or which ends with a step.
    """
    unknown = np.zeros(len(record.t), dtype=bool)
    for column in np.flatnonzero(~record.u_seen.all(axis=0)):
        for run in record.runs:
            unknown[run] |= _find_unknown_values(
                record.t[run], record.u_seen[run, column], record.steps[run, column]
            )
    return unknown


def _find_unknown_values(t: Floats, seen: Mask, steps: Floats) -> Mask:
    """Mark the rows of one run at which one input, with these `steps`, is only a guess."""
    seen_times = np.unique(t[seen])
    if len(seen_times) < 2:
        return np.zeros(len(t), dtype=bool)
    gap_lengths = _compute_gap_lengths(seen_times)
    ends_with_step = steps[np.searchsorted(t, seen_times[1:])] != 0
    before_first = seen_times[0] - t[0] > gap_lengths[0]
    between = (np.diff(seen_times) > gap_lengths) | ends_with_step
    after_last = t[-1] - seen_times[-1] > gap_lengths[-1]
    is_doubtful = np.concatenate([[before_first], between, [after_last]])
    return is_doubtful[np.searchsorted(seen_times, t)] & ~np.isin(t, seen_times)


def find_gaps(record: Record) -> Ints:
    """Return the measured rows just before and just after each long gap, as (2, gaps)."""
    pairs = []
    for run in record.runs:
        rows = run.start + np.flatnonzero(record.sampled[run])
        before = np.flatnonzero(np.diff(record.t[rows]) > _compute_gap_lengths(record.t[rows]))
        pairs.append(np.stack([rows[before], rows[before + 1]]))
    return np.hstack(pairs)


def _compute_gap_lengths(t: Floats) -> Floats:
    """Return, for each interval of `t`, the length beyond which it would be a long gap."""
    return LONG_GAP * median_filter(np.diff(t), GAP_WINDOW, mode="mirror")
