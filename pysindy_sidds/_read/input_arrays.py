"""Read `u`, the control inputs, as one array (samples, controls) for each run.

An input may be given at every sample, or as one constant for its run. A flat array can mean
either, so it is judged by its length. `read_data`, `predict` and `simulate` all read `u` here.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from .._warn import warn
from .align_runs import align_with_first_run, align_with_model, get_run_labels
from .columns import Columns, Labels, get_row_labels
from .float_arrays import as_floats, read_list_of_runs, require

# Without a model to say how many inputs there are, a flat `u` is read as at most this many
# constants. A longer one is more likely a single input of the wrong length.
MOST_CONSTANT_INPUTS = 20


def read_inputs(
    u: Any, x: list[Floats], several: bool, inputs: Columns | None = None
) -> tuple[list[Floats], Labels]:
    """Return each run's inputs, with a row for each row of `x`, and the labels of the columns.

    The columns are in the order of a model's `inputs`, if those are given. `several` says whether
    `x` came as a list of runs, as `u` then must.
    """
    if inputs:
        _check_given_if_needed(u, inputs)
    if u is None:
        return [np.empty((len(run), 0)) for run in x], None
    given = read_list_of_runs("u", u, len(x)) if several else [u]
    runs = []
    labels = []
    for i, value in enumerate(given):
        values, own_labels = _read_run(value, f"u, trajectory {i},", len(x[i]), inputs)
        runs.append(values)
        labels.append(own_labels)
    if inputs:
        runs, common_labels = align_with_model("u", runs, labels, inputs)
    else:
        runs, common_labels = align_with_first_run("u", runs, labels, given)
    _refuse_empty_columns(runs, inputs)
    return runs, common_labels


def _check_given_if_needed(u: Any, inputs: Columns) -> None:
    """Raise if the model has inputs and `u` is missing, or has none and `u` is given."""
    if inputs.names and u is None:
        raise ValueError(
            f"u is required. The model has the inputs {inputs.names}: pass their values as u. "
            "In scikit-learn's searches a scorer gets u only after "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    if not inputs.names and u is not None:
        if inputs.strict:
            remedy = "Name them with from_equations(..., inputs=[...])"
        else:
            remedy = "Leave it out, or fit with it"
        raise ValueError(f"u was given, but the equations have no inputs. {remedy}.")


def _read_run(value: Any, where: str, rows: int, inputs: Columns | None) -> tuple[Floats, Labels]:
    """Return one run's inputs as an array (rows, controls), and their labels.

    A few values, or a single row, are constants of the run.
    """
    if callable(value):
        raise TypeError(f"{where} is a function. Pass its values at the sample times.")
    is_dict = isinstance(value, Mapping)
    u = as_floats(list(value.values()), where).T if is_dict else as_floats(value, where)
    are_constants = u.ndim < 2 and (is_dict or _has_value_per_input(u.size, rows, inputs))
    labels = get_row_labels(value) if is_dict or are_constants else get_run_labels(value, inputs)
    if are_constants and u.size > 1 and not labels and not inputs:
        warn(
            f"{where} has {u.size} values for {rows} rows of x, so it was read as {u.size} inputs "
            "that are each constant. If it is one input, give a value for every row. "
            f"If not, give it the shape (1, {u.size})."
        )
    if are_constants or _is_row_of_constants(u, rows, inputs):
        u = np.tile(u.ravel(), (rows, 1))
    elif u.shape == (rows,):
        u = u[:, None]
    if u.ndim != 2 or len(u) != rows or not u.size:
        hint = " It looks transposed: pass u.T." if u.ndim == 2 and u.shape[1] == rows else ""
        raise ValueError(
            f"{where} has shape {u.shape}, but x has {rows} rows: their lengths differ. "
            f"Give one row per sample, or one constant per input.{hint}"
        )
    remedy = "Inputs must be finite, not infinite; mark a missing one with NaN."
    require(~np.isinf(u), u, where, remedy)
    return u, labels


def _has_value_per_input(size: int, rows: int, inputs: Columns | None) -> bool:
    """Tell whether a flat `u` of that `size` has a value for each input, rather than each row."""
    if inputs:
        return size == len(inputs.names)
    is_far_from_rows = size <= 1 or 2 * size < rows
    return size != rows and is_far_from_rows and size <= MOST_CONSTANT_INPUTS


def _is_row_of_constants(u: Floats, rows: int, inputs: Columns | None) -> bool:
    """Tell whether `u` is a single row of constants, rather than one input that is transposed."""
    if u.ndim != 2 or len(u) != 1:
        return False
    return u.size != rows or (inputs is not None and len(inputs.names) == rows)


def _refuse_empty_columns(runs: list[Floats], inputs: Columns | None) -> None:
    """Raise if an input has no value in some run, so that its gaps cannot be filled."""
    for i, run in enumerate(runs):
        is_empty = np.isnan(run).all(axis=0)
        if is_empty.any():
            column = np.argmax(is_empty)
            which = f"or lacks {inputs.names[column]!r}" if inputs else f"in column {column}"
            raise ValueError(
                f"u, trajectory {i}, holds only NaN {which}. Each input needs a value in every run."
            )
