"""Define what a fit reports about itself: its result, its iterations and its warning of doubt.

These classes are public and are stored in users' pickles, so a new field needs a default.
`_report/` fills them in.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class DoubtfulFitWarning(UserWarning):
    """The fit finished, but there is a reason not to trust it. The message says what to try."""


def name_coefficient(state: str, term: str) -> str:
    """Name a coefficient as messages and `SIDDSResult.active_bounds` do: ``'x y' in (z)'``."""
    return f"{term!r} in ({state})'"


@dataclass(frozen=True)
class Iteration:
    """An iteration records one SQP step on the way to the fitted model.

    Attributes
    ----------
    stage : str
        ``"fit"``, ``"select"`` (after a change of terms), ``"irls"`` or ``"polish"``.
    misfit : float
        The weighted squared error per measured value; near 1 for a good fit.
    constraint_violation, model_error, oversample
        As in `SIDDSResult`, at this step. `model_error` is the continuation's current one.
    optimality : float
        The decrease of χ² that the step promised. The solve ends when it is under `tol`.
    n_terms : int
        Coefficients that are not zero.
    epsilon : float or None
        The IRLS smoothing ε, in that stage.
    """

    stage: str
    misfit: float
    constraint_violation: float
    optimality: float
    n_terms: int
    model_error: float
    oversample: int
    epsilon: float | None = None


class Rival(NamedTuple):
    """A rival is another set of terms that may be the true one.

    Attributes
    ----------
    terms : dict
        By state, the names of the terms in its equation. To fit the rival, pass this as `support`,
        with ``alpha=0``.
    probability : float
        The probability that exactly these terms are the true ones.
    """

    terms: dict[str, list[str]]
    probability: float


@dataclass(frozen=True)
class SIDDSResult:
    """A result records how a fit ended, and every choice that it made.

    Attributes
    ----------
    converged : bool
        Whether the solver reached a solution.
    message : str
        Why the solver stopped.
    n_iter : int
        SQP steps on the way to the fitted model. Those spent on rejected models do not count.
    constraint_violation : float
        The RMS of ``D Z - Φ(Z) C`` over that of ``D Z``, with each state in units of its spread.
        `SIDDSOptimizer` defines the symbols.
    misfit : float
        The weighted squared error per measured value.
    stencil, oversample, model_error, kkt_solver
        The values used. Each can be passed back as the parameter of the same name.
    noise_std : tuple of float
        The noise's standard deviation for each state, as an RMS if it varies; NaN for one that
        was never measured.
    term_penalty : float or None
        The χ² that a linear term had to save to be kept; None unless ``alpha="auto"``.
    variance_inflation : float
        The factor by which the covariance was widened, for residuals that are correlated in
        time or larger than the noise that was given.
    automatic : tuple of str
        The parameters that were chosen from the data.
    doubts : tuple of str
        The message of each `DoubtfulFitWarning` that the fit gave.
    iterations : tuple of Iteration
        The SQP steps, in order.
    defect : float or None
        How far an independent integration of the equations gets from the denoised state, in
        noise levels. None in a model that was stored by release 0.1.
    noise_model : str
        The kind of noise that was used. It is "white" if `weights` or `noise` alone described it.
    noise_parameters : dict
        That kind's parameters by name, each with a value for every state.
    model_errors : tuple of float
        The model error of each equation. `model_error` is the largest.
    input_noise : dict
        For each input's name, the level of the noise that was smoothed out of it; 0 if it was
        taken as exact.
    held_inputs : tuple of str
        The inputs that look smooth, but which the state showed to be held from each sample to the
        next.
    delays : dict
        By name, the time by which a state's measurements lag behind the first measured one's.
        Empty if none was found.
    active_bounds : tuple of str
        The coefficients, parameters and rows of `constraints` that ended at a bound. The standard
        errors take them as held there.
    n_values : int or None
        The measured values that were fitted. None in a model that was stored by release 0.1.
    r_squared : tuple of float
        For each state, the share of its measurements' variance that `denoised_` explains; NaN if it
        has none. With a model error the state can follow the data, so this then says little of the
        equations. Empty in a model that was stored by release 0.1.
    time_unit : str or None
        "s" if the times were dates or timedeltas, so that rates are per second. None if they were
        numbers.
    simulation_error : float or None
        The RMS distance of a free simulation from the data, over the data's spread. It is infinite
        if the simulation diverges, and None in a model that was stored by release 0.2 or earlier.
    order : dict
        By name, the order of each measured state. Empty in a model that was stored by release 0.2
        or earlier.
    input_delays : dict
        By name, the dead time after which an input acts. Empty if none was found.
    rivals : tuple of Rival
        The likeliest other sets of terms, each with its probability, likeliest first. Empty if no
        terms were chosen, and in a model that was stored by release 0.2 or earlier.
    score : float or None
        Compares fits of the same data: lower is better, and a difference is twice the log odds.
        None in a model that was stored by release 0.2 or earlier.
    """

    converged: bool
    message: str
    n_iter: int
    constraint_violation: float
    misfit: float
    stencil: int
    oversample: int
    model_error: float
    kkt_solver: str
    noise_std: tuple[float, ...]
    term_penalty: float | None
    variance_inflation: float
    automatic: tuple[str, ...]
    doubts: tuple[str, ...]
    iterations: tuple[Iteration, ...] = field(repr=False)
    defect: float | None = None
    noise_model: str = "white"
    noise_parameters: dict[str, tuple[float, ...]] = field(default_factory=dict, hash=False)
    model_errors: tuple[float, ...] = ()
    input_noise: dict[str, float] = field(default_factory=dict, hash=False)
    held_inputs: tuple[str, ...] = ()
    delays: dict[str, float] = field(default_factory=dict, hash=False)
    active_bounds: tuple[str, ...] = ()
    n_values: int | None = None
    r_squared: tuple[float, ...] = ()
    time_unit: str | None = None
    simulation_error: float | None = None
    order: dict[str, int] = field(default_factory=dict, hash=False)
    input_delays: dict[str, float] = field(default_factory=dict, hash=False)
    rivals: tuple[Rival, ...] = field(default=(), hash=False, repr=False)
    score: float | None = None

    def __post_init__(self) -> None:
        """Give every equation the one `model_error`, if their own were not given."""
        if not self.model_errors:
            object.__setattr__(self, "model_errors", (self.model_error,) * len(self.noise_std))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, with defaults for the fields that release 0.1 did not store."""
        vars(self).update(vars(SIDDSResult(**state)))
