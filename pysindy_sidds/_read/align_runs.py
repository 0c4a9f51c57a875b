"""Give every run the same columns in the same order, going by their labels where they have any.

The readers of `x` and of `u` both end here. `name` is which of the two is being read, `runs` holds
an array (samples, columns) for each run, and `labels` holds the column labels of each.
"""

from typing import Any

import numpy as np

from .._arrays import Floats
from .columns import Columns, Labels, get_column_labels


def get_run_labels(value: Any, columns: Columns | None) -> Labels:
    """Return the column labels of one run, as far as they bear on a model's `columns`.

    A series is often named for its run, so its name counts for nothing if there is only one place
    for it.
    """
    if columns and len(columns.names) - columns.n_rates == 1 and len(np.shape(value)) == 1:
        return None
    return get_column_labels(value)


def align_with_model(
    name: str, runs: list[Floats], labels: list[Labels], columns: Columns
) -> tuple[list[Floats], Labels]:
    """Return the runs with their columns in a model's order, and the model's labels."""
    runs = [
        columns.arrange(run, labels[i], f"{name}, trajectory {i},") for i, run in enumerate(runs)
    ]
    for i, run in enumerate(runs):
        if columns.lacks_rates(run.shape[1], None):
            runs[i] = np.pad(run, ((0, 0), (0, columns.n_rates)), constant_values=np.nan)
        elif run.shape[1] != len(columns.names):
            hint = ""
            if columns.n_rates:
                hint = f" Give them all, or only {columns.without_rates().names}."
            elif name == "x":
                hint = " An array needs a column for each, of NaN if it was not measured."
            raise ValueError(
                f"{name}, trajectory {i}, has {run.shape[1]} columns, but the model has "
                f"{columns.names}.{hint}"
            )
    return runs, columns.labels or columns.names


def align_with_first_run(
    name: str, runs: list[Floats], labels: list[Labels], given: list[Any]
) -> tuple[list[Floats], Labels]:
    """Return the runs with their columns in the order of the first that has labels, and those.

    `given` holds the runs as the user passed them, which tells a series from a frame.
    """
    common = next(filter(None, labels), None)
    for i, run in enumerate(runs):
        if run.shape[1] != runs[0].shape[1]:
            raise ValueError(
                f"{name}, trajectory {i}, has {run.shape[1]} columns, but trajectory 0 has "
                f"{runs[0].shape[1]}. Give every trajectory the same columns."
            )
    for i, own in enumerate(labels):
        if not own or not common or own == common:
            continue
        if len(own) == 1 and len(np.shape(given[i])) == 1:
            return runs, None  # Each series is named for its run.
        if set(own) != set(common) or len(set(own)) < len(own):
            raise ValueError(
                f"{name}, trajectory {i}, has the columns {own}, but trajectory "
                f"{labels.index(common)} has {common}. "
                "Give every trajectory the same columns, each once."
            )
        runs[i] = runs[i][:, [own.index(label) for label in common]]
    return runs, common
