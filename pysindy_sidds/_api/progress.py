"""What a fit shows while it runs: a bar, and a line for each step if it is verbose."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from tqdm import tqdm

from .._arrays import Floats, Mask
from .._estimate.settings import Observer
from .._read.feature_library import Library
from .._result import Iteration, coefficient_name

# Seconds before the bar appears by itself. Nobody wonders about a shorter fit.
DELAY = 3.0


class Bar(tqdm):
    """A count of the steps. How many are needed is not known, so there is no total."""

    monitor_interval = 0  # The monitor is a thread that would outlive the fit.


@contextmanager
def observer(progress: Any, verbose: bool, library: Library) -> Iterator[Observer]:
    bar, terms = _bar(progress, verbose), np.zeros(library.known.shape, dtype=bool)

    def observe(number: int, row: Iteration, coef: Floats) -> None:
        if verbose:
            if bar is not None:
                bar.clear()
            print(_format_line(number, row, _changes(terms, coef != 0, library)), flush=True)
            terms[:] = coef != 0
        if bar is not None:
            bar.set_description_str(f"stage {row.stage}, {row.n_terms} terms", refresh=False)
            bar.update()

    try:
        yield observe
    finally:
        if bar is not None:
            bar.close()


def _bar(progress: Any, verbose: bool) -> Bar | None:
    layout = {"bar_format": "SIDDS [{elapsed}] step {n}: {desc}", "desc": "starting", "miniters": 1}
    if isinstance(progress, bool | np.bool_):
        return Bar(**layout) if progress and sys.stderr else None
    if not isinstance(progress, str) or progress != "auto":
        raise ValueError(f"progress must be 'auto', True or False; got {progress!r}.")
    return (
        Bar(delay=DELAY, leave=False, **layout) if _is_watched(sys.stderr) and not verbose else None
    )


def _is_watched(stream: Any) -> bool:
    """Whether it is a terminal or a notebook, rather than a log."""
    if type(stream).__module__.startswith("ipykernel"):
        return True
    return hasattr(stream, "isatty") and not getattr(stream, "closed", False) and stream.isatty()


def _changes(before: Mask, after: Mask, library: Library) -> str:
    text = ""
    for verb, terms in (("enter", after & ~before), ("leave", before & ~after)):
        names = [
            coefficient_name(library.states[i], library.terms[k]) for i, k in np.argwhere(terms)
        ]
        text += f"  {verb}{'s' * (len(names) == 1)}: {', '.join(names)}" * bool(names)
    return text


def _format_line(number: int, row: Iteration, changes: str) -> str:
    smoothing = "" if row.epsilon is None else f"  epsilon {row.epsilon:.0e}"
    return (
        f"iteration {number:3d}  {row.stage:6s}  terms {row.n_terms:3d}  misfit {row.misfit:9.3e}"
        f"  violation {row.constraint_violation:7.1e}  optimality {row.optimality:7.1e}"
        f"  model error {row.model_error:7.1e}  oversample {row.oversample}{smoothing}{changes}"
    )
