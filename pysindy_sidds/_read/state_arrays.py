"""Read `x`, the measured states, as one array (samples, states) for each run.

`read_data` starts here. So do the methods that take states without times, such as `predict`.
"""

from collections.abc import Iterator, Mapping, MappingView
from typing import Any

import numpy as np

from .._arrays import Floats
from .align_runs import align_with_first_run, align_with_model, get_run_labels
from .columns import Columns, Labels
from .float_arrays import as_floats, is_nested, require


def holds_runs(x: Any, t: Any = None) -> bool:
    """Tell whether `x` is a list of runs, rather than one run.

    A list of arrays is several runs. A list of flat plain lists is the rows of one, unless `t` is
    nested too.
    """
    if not isinstance(x, list | tuple):
        return False
    if not x or len(getattr(x[0], "shape", ())) > 0:
        return True
    return isinstance(x[0], list | tuple) and (is_nested(x[0]) or is_nested(t))


def read_states(
    x: Any, several: bool, states: Columns | None = None, name: str = "x"
) -> tuple[list[Floats], Labels]:
    """Return each run as an array (samples, states), and the labels of the columns.

    The columns are in the order of a model's `states`, if those are given. `several` is the answer
    of `holds_runs`, and `name` is what messages call the argument.
    """
    if isinstance(x, Mapping | MappingView | Iterator) or type(x).__name__.endswith("GroupBy"):
        raise TypeError(
            f"{name} is a {type(x).__name__}, but must be an array or a frame, or a list with one "
            "for each trajectory. From a groupby, pass [run[columns] for _, run in groups], and "
            "the times likewise."
        )
    given = list(x) if several else [x]
    if not given:
        raise ValueError(f"{name} is an empty list; give at least one trajectory.")
    runs = [_read_run(run, f"{name}, trajectory {i},") for i, run in enumerate(given)]
    labels = [get_run_labels(run, states) for run in given]
    if states:
        return align_with_model(name, runs, labels, states)
    return align_with_first_run(name, runs, labels, given)


def _read_run(value: Any, where: str) -> Floats:
    """Return one run as an array (samples, states). A flat one is a single state."""
    x = as_floats(value, where)
    if x.ndim not in (1, 2) or not x.size:
        raise ValueError(
            f"{where} has shape {x.shape}; expected (samples, states). Pass several trajectories "
            "as a list. Data on a spatial grid is not supported."
        )
    x = x.reshape(len(x), -1)
    remedy = "Values must be finite, not infinite; mark a missing one with NaN."
    require(~np.isinf(x), x, where, remedy)
    return x
