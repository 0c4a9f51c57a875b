"""Place the nodes of a grid: at the sampling step, at the samples, or where a refinement asks.

Each function that places nodes also interpolates the inputs to them. `Grid` calls these.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._data.record import Record
from ..._data.spacing import SNAP, Spacing
from ..._workers import Workers
from .nodes import Nodes


def place_nodes(
    record: Record, spacings: list[Spacing], stencil: int, oversample: int, workers: Workers
) -> Nodes:
    """Place `oversample` nodes to each step of the `spacings`, of which each run has one.

    A node falls wherever a step acts, and the spans between are long enough for the stencil.
    """
    times_by_run = []
    low, high = [], []
    bounds = [0]
    for drive, spacing in zip(record.drives, spacings, strict=True):
        corners = drive.corners
        spans = spacing.divide_spans(corners, oversample, fewest=stencil)
        times_by_run.append(np.concatenate([span[:-1] for span in spans] + [corners[-1:]]))

        step_counts = np.array([len(span) - 1 for span in spans])
        last_nodes = bounds[-1] + np.cumsum(step_counts)
        # A shared node belongs to the span that starts there. Only the last span keeps its end.
        node_counts = step_counts.copy()
        node_counts[-1] += 1
        low.append(np.repeat(last_nodes - step_counts, node_counts))
        high.append(np.repeat(last_nodes, node_counts))
        bounds.append(last_nodes[-1] + 1)
    return Nodes(
        record=record,
        stencil=stencil,
        oversample=oversample,
        workers=workers,
        times=np.concatenate(times_by_run),
        u=interpolate_controls_to_nodes(record, times_by_run),
        bounds=np.array(bounds),
        low=np.concatenate(low),
        high=np.concatenate(high),
        spacings=spacings,
        divisions=oversample,
    )


def place_nodes_on_samples(record: Record, stencil: int) -> Nodes:
    """Place one node at each sample, however they are spaced, with each run as one span."""
    return Nodes(
        record=record,
        stencil=stencil,
        oversample=1,
        workers=Workers(),
        times=record.t,
        u=record.u,
        bounds=record.bounds,
        low=record.bounds[record.run_of_row],
        high=record.bounds[record.run_of_row + 1] - 1,
        spacings=[],
        divisions=1,
    )


def refine_nodes(nodes: Nodes, record: Record, factors: Floats) -> Nodes:
    """Place new nodes for `record`, with the step after each old one divided by its factor.

    `factors` is (n,). No step becomes longer than the sampling step.
    """
    longest = np.minimum(nodes.intervals / factors, nodes.sampling_step)
    spacings = []
    most_division = 1.0
    for run in nodes.runs:
        steps = slice(run.start, run.stop - 1)
        spacings.append(Spacing.from_limits(nodes.times[run], longest[steps]))
        most_division = max(most_division, np.max(nodes.sampling_step[steps] / longest[steps]))
    # The new spacings are already as fine as is wanted, so they are not divided again.
    finer = place_nodes(record, spacings, nodes.stencil, 1, nodes.workers)
    return replace(finer, oversample=int(np.ceil(most_division - SNAP)))


def move_corners(nodes: Nodes, record: Record) -> Nodes:
    """Place nodes as densely as these, for a `record` whose inputs step at other times."""
    moved = place_nodes(record, nodes.spacings, nodes.stencil, nodes.divisions, nodes.workers)
    return replace(moved, oversample=nodes.oversample)


def interpolate_controls_to_nodes(record: Record, times_by_run: list[Floats]) -> Floats:
    """Return the inputs at the nodes of all the runs, (n, controls).

    A step that the last sample of a run shows has had no time to act, so it is left out.
    """
    before_end = [np.minimum(times, np.nextafter(times[-1], -np.inf)) for times in times_by_run]
    return interpolate_controls_by_run(record, before_end)


def interpolate_controls_by_run(record: Record, times_by_run: list[Floats]) -> Floats:
    """Return the inputs at the given times of each run, stacked as (times, controls)."""
    pairs = zip(record.drives, times_by_run, strict=True)
    return np.concatenate([drive.evaluate(times) for drive, times in pairs])
