"""Check the optimizer's settings against the data, run a fit, and complete its result.

Every fit passes through `solve`, whether `fit`, `denoise` or `sidds_asymptotics` asked for it.
`_read/` has the checks, and `_fit/pipeline.py` lists the steps of the fit itself.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.metrics import r2_score

from .._arrays import Floats
from .._data.record import Record
from .._data.segments import cut_into_segments
from .._dynamics.ode import ODE
from .._estimate.settings import Settings
from .._fit.pipeline import identify
from .._fit.start.guess_hidden_states import NoScale
from .._read.columns import Columns
from .._read.data import Data
from .._read.feature_library import Library
from .._read.given_noise import read_named_noise
from .._read.known_coefficients import drop_repeated_terms, read_knowledge
from .._read.make_record import make_record
from .._read.named_settings import read_initial_state, read_values
from .._read.noise_setting import read_noise_models
from .._read.plain_settings import read_model_error, read_n_jobs, read_scalars
from .._read.problem_size import check_enough_samples, check_memory
from .._read.weights import read_weights
from .._report.outcome import Outcome
from .._select.screening import most_columns
from .._select.selector import Selector
from .._solver.work_budget import WorkBudget
from .._workers import open_worker_pool
from .blas_threads import one_blas_thread
from .progress import show_progress

# A search for terms needs only enough values for a short model, with this many terms an equation.
SHORT_MODEL_TERMS = 3
# MINRES keeps up to this many vectors for each coefficient, where the direct back end keeps one.
MINRES_VECTORS = 3
# These settings are None unless the user has given them.
OPTIONAL_SETTINGS = (
    "noise",
    "weights",
    "support",
    "fixed",
    "bounds",
    "initial_state",
    "initial_guess",
)


# NumPy's warnings would add nothing. A trial that overflows is rejected by its score, and a result
# that is not finite is reported in the fit's own words.
@np.errstate(all="ignore")
def solve(
    params: Mapping[str, Any],
    data: Data,
    library: Library,
    stencil: int,
    budget: WorkBudget | None = None,
    input_delays: Floats | None = None,
    held_columns: Sequence[int] = (),
) -> Outcome:
    """Fit the `library` to the `data`, with the optimizer's `params`.

    `stencil` is the number of points that the differentiation object asks for. One in `params`
    takes its place. A `budget` bounds the work of the whole fit, over all its starts. If the
    `input_delays` are given, (inputs,), they are held, and no others are sought. The inputs in
    the `held_columns` are held from each sample to the next.
    """
    record, settings = _read_problem(params, data, library, stencil)
    for column in held_columns:
        record = record.with_input_held(column)
    if input_delays is not None:
        record = record.with_delays(input_delays)
        settings = replace(settings, seeks_dead_times=False)
    try:
        with (
            one_blas_thread,
            open_worker_pool(read_n_jobs(params)) as workers,
            show_progress(params["progress"], bool(params["verbose"]), library) as observe,
        ):
            settings = replace(settings, workers=workers, observe=observe, budget=budget)
            outcome = identify(record, library.basis, settings)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The fit broke down: {error}. Narrow the model with a smaller library or support, "
            "and check the guesses, fixed and noise for values of the wrong size."
        ) from error
    except NoScale as error:
        raise ValueError(_explain_missing_scale(error.args[0], record, library)) from None
    outcome = _doubt_clamped_terms(outcome, record, library)
    result = replace(
        outcome.result,
        n_values=int(record.counts.sum()),
        r_squared=_compute_r_squared(record.y, outcome.denoised),
        time_unit=data.time_unit,
    )
    return replace(outcome, result=result)


def _read_problem(
    params: Mapping[str, Any], data: Data, library: Library, stencil: int
) -> tuple[Record, Settings]:
    """Check the `params`, and return the measurements and the settings in the solver's forms."""
    states = library.states
    scalars = read_scalars(params, stencil)
    columns = Columns(states, data.state_labels)
    noise = read_named_noise(params["noise"], data, columns)
    weights = read_weights(params["weights"], data, columns)
    record, tied_noise = make_record(data, noise, weights)
    initial = read_initial_state(params["initial_state"], states, len(data.x))
    record = replace(record, initial=initial)

    knowledge, limits = read_knowledge(params, library)
    knowledge = drop_repeated_terms(knowledge, library.first_twin)
    if library.parameters and not knowledge.candidates:
        # Only parameters are unknown, so there are no terms to choose.
        scalars["selector"] = Selector()
    unknowns = len(knowledge.space().free)
    if scalars["selector"].searches:
        unknowns = min(unknowns, SHORT_MODEL_TERMS * len(states))
    check_enough_samples(record, unknowns)

    guess = params["initial_guess"]
    if guess is not None:
        # A coefficient that the guess leaves out starts at zero.
        guess = np.nan_to_num(read_values("initial_guess", guess, states, library.terms))
    settings = Settings(
        knowledge=knowledge,
        dynamics=ODE(),
        states=states,
        inputs=library.inputs,
        terms=library.terms,
        parameters=list(library.parameters),
        limits=limits,
        guesses=library.basis.parameters,
        noise=noise.levels,
        tied_noise=tied_noise,
        noise_models=read_noise_models(params, record, states),
        model_error=read_model_error(params["model_error"], columns),
        initial_guess=guess,
        # Typed equations name all their states, which settles the order.
        given=_list_given_settings(params) | ({"order"} if library.is_typed else set()),
        **scalars,
    )
    _check_fits_in_memory(record, settings)
    return record, settings


def _list_given_settings(params: Mapping[str, Any]) -> frozenset[str]:
    """Name the settings that a warning might advise, and that the user has already changed."""
    defaults = {"order": 1, "noise_model": "auto", "loss": "squared"}
    given = [name for name, default in defaults.items() if np.any(params[name] != default)]
    return frozenset(given + [name for name in OPTIONAL_SETTINGS if params[name] is not None])


def _check_fits_in_memory(record: Record, settings: Settings) -> None:
    """Raise a `ValueError` if a fit on the first grid would need more memory than there is."""
    columns = most_columns(settings)
    if settings.kkt_solver == "minres":
        columns *= MINRES_VECTORS
    # An automatic `oversample` is None here, and starts at 1.
    nodes = cut_into_segments(record)[0].nodes * (settings.oversample or 1)
    check_memory(nodes, len(settings.states), len(settings.terms), settings.stencil, columns)


def _explain_missing_scale(column: int, record: Record, library: Library) -> str:
    """Say how to give a scale to the unmeasured state in that `column` of x.

    The example ties it to the state that has the most measurements.
    """
    hidden = library.states[column]
    measured = library.states[int(np.argmax(record.counts))]
    return (
        f"The state {hidden!r} (x, column {column}) was never measured and has no scale: any "
        "multiple of it fits equally. Give it one with fixed, for example "
        f"support={{{measured!r}: [{hidden!r}]}}, fixed={{{measured!r}: {{{hidden!r}: 1.0}}}} "
        f"if it is the rate of change of {measured!r}; or give its start with initial_state. "
        "For a rate it is simpler to leave the column out, and pass order=2."
    )


def _doubt_clamped_terms(outcome: Outcome, record: Record, library: Library) -> Outcome:
    """Add a doubt if the denoised state leaves the domain of a user's term that the model keeps."""
    if not library.beyond or not np.isfinite(outcome.denoised).all():
        return outcome
    rows = np.hstack([outcome.denoised, record.u])
    clamped = library.beyond(rows) & outcome.coef.any(axis=0)
    if not clamped.any():
        return outcome
    return outcome.with_doubt(
        f"The state leaves the domain of {library.terms[np.argmax(clamped)]!r}: that term raises "
        "an error on the denoised state, so the fit held it at its last value there, and may be "
        "biased. Extend the term."
    )


def _compute_r_squared(y: Floats, denoised: Floats) -> tuple[float, ...]:
    """Compute the share of each state's measured variance that `denoised` explains.

    Both arrays are (samples, states). A state gets NaN if it has under two values in `y`, or if its
    fit to them is not finite.
    """
    scores = []
    for measured, fitted in zip(y.T, denoised.T, strict=True):
        seen = ~np.isnan(measured)
        is_defined = seen.sum() > 1 and np.isfinite(fitted[seen]).all()
        scores.append(float(r2_score(measured[seen], fitted[seen])) if is_defined else np.nan)
    return tuple(scores)
