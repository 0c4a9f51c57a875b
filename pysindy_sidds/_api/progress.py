"""Show a fit while it runs: a bar, and a line for each step if it is verbose.

The solver knows nothing of this. `solve` gives it a function to call after each SQP step.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from tqdm import tqdm

from .._arrays import Floats, Mask
from .._estimate.settings import Observer
from .._read.feature_library import Library
from .._result import Iteration, name_coefficient

# Seconds before the bar appears by itself. Nobody wonders about a shorter fit.
DELAY = 3.0


class Bar(tqdm):
    """The bar counts the steps. How many are needed is not known, so it has no total."""

    monitor_interval = 0  # The monitor is a thread that would outlive the fit.


@contextmanager
def show_progress(progress: Any, verbose: bool, library: Library) -> Iterator[Observer]:
    """Yield the function that shows each step, and close the bar when the block ends.

    `progress` and `verbose` are the optimizer's settings, and `library` names the terms.
    """
    bar = _open_bar(progress, verbose)
    last_terms = np.zeros(library.known.shape, dtype=bool)

    def observe(number: int, iteration: Iteration, coef: Floats) -> None:
        """Show the step of that `number`, which ended at the coefficients `coef`."""
        if verbose:
            if bar is not None:
                bar.clear()
            terms = coef != 0
            changes = _describe_changes(last_terms, terms, library)
            print(_format_line(number, iteration, changes), flush=True)
            last_terms[:] = terms
        if bar is not None:
            description = f"stage {iteration.stage}, {iteration.n_terms} terms"
            bar.set_description_str(description, refresh=False)
            bar.update()

    try:
        yield observe
    finally:
        if bar is not None:
            bar.close()


def _open_bar(progress: Any, verbose: bool) -> Bar | None:
    """Check the setting `progress`, and open the bar that it asks for, if any."""
    layout = {"bar_format": "SIDDS [{elapsed}] step {n}: {desc}", "desc": "starting", "miniters": 1}
    if isinstance(progress, bool | np.bool_):
        # A program without a console has None for its standard error.
        return Bar(**layout) if progress and sys.stderr else None
    if not isinstance(progress, str) or progress != "auto":
        raise ValueError(f"progress must be 'auto', True or False; got {progress!r}.")
    if _is_watched(sys.stderr) and not verbose:
        return Bar(delay=DELAY, leave=False, **layout)
    return None


def _is_watched(stream: Any) -> bool:
    """Tell whether `stream` goes to a terminal or a notebook, rather than to a log."""
    if type(stream).__module__.startswith("ipykernel"):
        return True
    return hasattr(stream, "isatty") and not getattr(stream, "closed", False) and stream.isatty()


def _describe_changes(before: Mask, after: Mask, library: Library) -> str:
    """Name the terms that enter and leave between two sets of terms, each (states, terms)."""
    text = ""
    for verb, changed in (("enter", after & ~before), ("leave", before & ~after)):
        names = [
            name_coefficient(library.states[i], library.terms[k]) for i, k in np.argwhere(changed)
        ]
        if names:
            ending = "s" if len(names) == 1 else ""
            text += f"  {verb}{ending}: {', '.join(names)}"
    return text


def _format_line(number: int, iteration: Iteration, changes: str) -> str:
    """Write the line of one step in a verbose fit, which ends with the `changes` of terms."""
    smoothing = "" if iteration.epsilon is None else f"  epsilon {iteration.epsilon:.0e}"
    return (
        f"iteration {number:3d}  {iteration.stage:6s}"
        f"  terms {iteration.n_terms:3d}"
        f"  misfit {iteration.misfit:9.3e}"
        f"  violation {iteration.constraint_violation:7.1e}"
        f"  optimality {iteration.optimality:7.1e}"
        f"  model error {iteration.model_error:7.1e}"
        f"  oversample {iteration.oversample}{smoothing}{changes}"
    )
