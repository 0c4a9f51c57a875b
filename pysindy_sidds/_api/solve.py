"""Check everything that the user brought, and hand it to the driver."""

from __future__ import annotations

from collections.abc import Mapping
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
from .._workers import worker_pool
from .blas_threads import one_blas_thread
from .progress import observer


# A trial that overflows is rejected by its score, and a result that is not finite is reported in the fit's own words.
@np.errstate(all="ignore")
def solve(params: Mapping[str, Any], data: Data, library: Library, stencil: int) -> Outcome:
    """Fit `data` with the optimizer's `params`. `stencil` is the differentiation object's."""
    record, settings = _checked(params, data, library, stencil)
    try:
        with (
            one_blas_thread,
            worker_pool(read_n_jobs(params)) as workers,
            observer(params["progress"], bool(params["verbose"]), library) as observe,
        ):
            outcome = identify(
                record, library.basis, replace(settings, workers=workers, observe=observe)
            )
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The fit broke down: {error}. Narrow the model with a smaller library or support, "
            "and check the guesses, fixed and noise for values of the wrong size."
        ) from error
    except NoScale as error:
        hidden, measured = (
            library.states[error.args[0]],
            library.states[int(np.argmax(record.counts))],
        )
        raise ValueError(
            f"The state {hidden!r} (x, column {error.args[0]}) was never measured and has no scale: any multiple "
            "of it fits equally. Give it one with fixed, for example "
            f"support={{{measured!r}: [{hidden!r}]}}, fixed={{{measured!r}: {{{hidden!r}: 1.0}}}} "
            f"if it is the rate of change of {measured!r}; or give its start with initial_state."
        ) from None
    if library.beyond and np.isfinite(outcome.denoised).all():
        clamped = library.beyond(np.hstack([outcome.denoised, record.u])) & outcome.coef.any(axis=0)
        if clamped.any():
            outcome = outcome.with_doubt(
                f"The state leaves the domain of {library.terms[np.argmax(clamped)]!r}: that term raises an error on "
                "the denoised state, so the fit held it at its last value there, and may be biased. Extend the term."
            )
    values, r_squared = int(record.counts.sum()), _r_squared(record.y, outcome.denoised)
    result = replace(outcome.result, n_values=values, r_squared=r_squared, time_unit=data.time_unit)
    return replace(outcome, result=result)


def _r_squared(y: Floats, denoised: Floats) -> tuple[float, ...]:
    """For each state, on its measured values; NaN if there are not two."""
    scores = []
    for measured, fitted in zip(y.T, denoised.T, strict=True):
        seen = ~np.isnan(measured)
        is_defined = seen.sum() > 1 and np.isfinite(fitted[seen]).all()
        scores.append(float(r2_score(measured[seen], fitted[seen])) if is_defined else np.nan)
    return tuple(scores)


def _checked(
    params: Mapping[str, Any], data: Data, library: Library, stencil: int
) -> tuple[Record, Settings]:
    scalars, states, terms = read_scalars(params, stencil), library.states, library.terms
    columns = Columns(states, data.state_labels)
    noise = read_named_noise(params["noise"], data, columns)
    record, tied_noise = make_record(data, noise, read_weights(params["weights"], data, columns))
    record = replace(
        record, initial=read_initial_state(params["initial_state"], states, len(data.x))
    )
    knowledge, limits = read_knowledge(params, library)
    knowledge = drop_repeated_terms(knowledge, library.first_twin)
    if library.parameters and not knowledge.candidates:
        scalars["selector"] = Selector()
    # A choice of terms needs only enough values for a short model.
    unknowns = len(knowledge.space().free)
    check_enough_samples(
        record, min(unknowns, 3 * len(states)) if scalars["selector"].searches else unknowns
    )
    guess = params["initial_guess"]
    if guess is not None:
        guess = np.nan_to_num(read_values("initial_guess", guess, states, terms))
    settings = Settings(
        knowledge=knowledge,
        dynamics=ODE(),
        states=states,
        inputs=library.inputs,
        terms=terms,
        parameters=list(library.parameters),
        limits=limits,
        guesses=library.basis.parameters,
        noise=noise.levels,
        tied_noise=tied_noise,
        noise_models=read_noise_models(params, record, states),
        model_error=read_model_error(params["model_error"], columns),
        initial_guess=guess,
        **scalars,
    )
    # MINRES keeps up to three vectors for each coefficient.
    moving = most_columns(settings) * (3 if settings.kkt_solver == "minres" else 1)
    check_memory(
        cut_into_segments(record)[0].nodes * (settings.oversample or 1),
        len(states),
        len(terms),
        settings.stencil,
        moving,
    )
    return record, settings
