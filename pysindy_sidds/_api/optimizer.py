"""Define `SIDDSOptimizer`, which holds the settings before a fit and the solution after.

It does no numerical work: `fit.py` solves with its settings, and then has it adopt the outcome.
Its attributes are stored in users' pickles, so they keep their names.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from typing import Any

import numpy as np
from pysindy.optimizers import BaseOptimizer
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._arrays import Floats
from .._read.columns import Labels
from .._read.data import Data
from .._read.feature_library import Library, stack_and_fill
from .._report.outcome import Outcome
from .._result import SIDDSResult
from .._unknowns.covariance import Covariance
from .forecast.kept import Kept
from .summary import summarize

# A fit stores this many rows of its inputs, at which `SIDDS.sympy` checks each term's formula. A
# wrong formula will not agree at them all, and they add little to a stored model.
SAMPLE_ROWS = 5


class SIDDSOptimizer(BaseOptimizer):
    """Estimate the equations and the noise-free state together.

    It minimizes ``(y - z)ᵀ M (y - z) + α R_p(c)`` subject to ``D Z = Φ(Z) C``, where y holds
    the measurements, z the state, D a finite difference and Φ the feature library.

    Parameters
    ----------
    order : int, dict or "auto"
        The order of each measured state's equation, or a dict of them by state. At order 2 a state
        ``y`` gains the unmeasured state ``y_t``, at order 3 also ``y_tt``. The measured states come
        first, then all the first rates, and so on, and the library sees them all. The equation of
        ``y`` is then ``y_t``, with any terms of the inputs alone that the data ask for. "auto"
        tries up to 4. `fit` takes the measured columns, and so do `noise`, `weights` and
        `model_error`.
    alpha : "auto" or float
        By default a search picks the terms. Give a number to use IRLS with that α, or 0 to
        drop nothing.
    p : float
        The order of the penalty R_p, from 0 to 2, for a numeric `alpha`.
    threshold : float or None
        Coefficients no larger than this are dropped before the last solve. None derives it from
        IRLS.
    noise : None, float, (states,), dict or (states, states)
        The standard deviation, one per state, or the covariance. None estimates it per state.
    weights : None, array or sparse matrix, or a list with one per trajectory
        Relative inverse variances, (samples,) or (samples, states). For noise that is correlated in
        time, a banded inverse correlation between samples, or between the entries of ``x.ravel()``.
    noise_model : "auto", "white", "correlated", "proportional", "counts" or "cumulative"
        The kind of noise: independent and of one size, correlated in time, in proportion to the
        value, with a variance in proportion to the value, or that of a running total. "auto"
        chooses from the data, unless `noise` or `weights` is given.
    model_error : "auto", float or (states,)
        How fast each state may drift from its equation, in noise levels per unit of time. 0 is the
        equality.
    oversample : "auto" or int
        How many grid steps each sampling interval is divided into. "auto" divides only where
        needed.
    stencil : int or None
        Points in the finite difference. By default the differentiation object's order sets it.
    support : None, booleans shaped like `coef_`, or dict
        The terms that may appear, such as ``{"x": ["v"]}``. Equations that are not named keep all
        theirs.
    fixed : None, dict, or array like `coef_` whose other entries are NaN
        Known coefficients, such as ``{"x": {"v": 1.0}}``.
    constraints : None, scipy.optimize.LinearConstraint or a list of them
        Equalities and inequalities on ``coef_.ravel()``.
    bounds : None or dict
        Ranges by state and term, such as ``{"v": {"v": (None, 0)}}``. A term may be dropped if
        zero is in its range.
    initial_state : None, dict, or a list with one per trajectory
        Values that are known at the first time, such as ``{"S": 762}``. They are held exactly.
    loss : "squared" or "huber"
        "huber" resists outliers.
    kkt_solver : "auto", "direct" or "minres"
        "auto" takes the direct back end, which is the faster on up to some hundreds of
        coefficients.
    initial_guess : None, array shaped like `coef_`, or dict like `fixed`
        Coefficients to start from.
    max_iter : int
        The limit on SQP steps, over all stages.
    tol : float
        The last solve ends when a step promises to lower χ² by less than this.
    n_jobs : int or None
        Workers that share out the trajectories: threads, or Dask's if that is joblib's back end.
    verbose : bool
        Print a line for each iteration, with the terms that enter and leave.
    progress : "auto" or bool
        Show a bar with the stage and the number of terms. "auto" does once a fit has run for a few
        seconds, in a terminal or a notebook.

    Attributes
    ----------
    coef_, coef_std_ : (states, terms)
        The coefficients and their standard errors. Both hold true zeros for unused terms.
    coef_cov_ : (states * terms, states * terms)
        The covariance of ``coef_.ravel()``, given the chosen terms. It includes the parameters'
        uncertainty.
    inclusion_probability_ : (states, terms)
        The probability that each term belongs in its equation. It is 1 for a written or fixed term,
        and NaN in a model that was stored by release 0.2 or earlier.
    parameters_, parameter_std_ : dict
        By name, the parameters of the library's formulas and their standard errors.
    denoised_ : (samples, states), or a list of them
        The noise-free estimate of the data.
    noise_std_ : (states,)
        The standard deviation of the noise; NaN for a state that was never measured.
    result_ : SIDDSResult
        How the fit ended, and every choice that it made.
    ind_, history_, intercept_
        As in PySINDy.

    Examples
    --------
    >>> import pysindy as ps
    >>> from pysindy_sidds.systems import LORENZ, add_noise
    >>> t, x = LORENZ.trajectory()
    >>> model = ps.SINDy(optimizer=SIDDSOptimizer()).fit(add_noise(x, 1.0, seed=0), t=t)
    >>> int(model.complexity), model.optimizer.noise_std_.round(1).tolist()
    (7, [1.0, 1.0, 1.0])
    """

    # What scikit-learn's and PySINDy's base classes expect to find.
    fit_intercept = False
    normalize_columns = False
    copy_X = True
    unbias = False
    positive = False

    # An optimizer stored by release 0.1 lacks these parameters, and reads them from the class.
    noise_model = "auto"
    bounds = None
    initial_state = None
    progress: bool | str = "auto"
    # One stored by release 0.2 lacks this.
    order: Any = 1

    result_: SIDDSResult
    # A few rows of u, on which the library is known to work. Release 0.1 did not store them.
    _some_inputs: Floats | None = None
    # The labels of the columns of x and of u. Release 0.1 did not store them.
    _labels: tuple[Labels, Labels] = (None, None)
    # What `forecast/kept.py` keeps of a fit. Releases 0.1 and 0.2 did not store it.
    _for_forecasts: dict[str, Any] | None = None
    # This is true while `_adopt` lets PySINDy call `fit`.
    _adopting = False

    def __init__(
        self,
        *,
        order: Any = 1,
        alpha: float | str = "auto",
        p: float = 0,
        threshold: float | None = None,
        noise: Any = None,
        weights: Any = None,
        noise_model: str = "auto",
        model_error: Any = "auto",
        oversample: int | str = "auto",
        stencil: int | None = None,
        support: Any = None,
        fixed: Any = None,
        constraints: Any = None,
        bounds: Any = None,
        initial_state: Any = None,
        loss: str = "squared",
        kkt_solver: str = "auto",
        initial_guess: Any = None,
        max_iter: int = 500,
        tol: float = 1e-4,
        n_jobs: int | None = None,
        verbose: bool = False,
        progress: bool | str = "auto",
    ) -> None:
        """Store the settings as they are. The next fit checks them."""
        self.order = order
        self.alpha = alpha
        self.p = p
        self.threshold = threshold
        self.noise = noise
        self.weights = weights
        self.noise_model = noise_model
        self.model_error = model_error
        self.oversample = oversample
        self.stencil = stencil
        self.support = support
        self.fixed = fixed
        self.constraints = constraints
        self.bounds = bounds
        self.initial_state = initial_state
        self.loss = loss
        self.kkt_solver = kkt_solver
        self.initial_guess = initial_guess
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.progress = progress

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, and bring one that an earlier release stored up to date.

        A fit of release 0.1 has no parameters, and holds its covariance as a whole array. Neither
        that nor one of release 0.2 has the probabilities of its terms.
        """
        defaults: dict[str, Any] = {}
        if "result_" in state:
            defaults = {"parameters_": {}, "parameter_std_": {}}
            defaults["inclusion_probability_"] = np.full(state["coef_"].shape, np.nan)
        super().__setstate__(defaults | state)
        if "coef_cov_" in state:
            self.coef_cov_ = self.__dict__.pop("coef_cov_")

    @property
    def coef_cov_(self) -> Floats:
        """Build the covariance of ``coef_.ravel()``. Only the chosen terms' block is stored."""
        check_is_fitted(self, "_covariance")
        return Covariance(*self._covariance).to_dense()

    @coef_cov_.setter
    def coef_cov_(self, matrix: Floats) -> None:
        """Store the block of `matrix` that is not zero, as a tuple that names no private class."""
        self._covariance = astuple(Covariance.from_dense(np.asarray(matrix)))

    def set_params(self, **params: Any) -> SIDDSOptimizer:
        """Set parameters and return the optimizer. They are checked by the next fit."""
        return BaseEstimator.set_params(self, **params)

    def fit(
        self, x_: Any, y: Any = None, sample_weight: Any = None, **reduce_kws: Any
    ) -> SIDDSOptimizer:
        """Accept the call that `pysindy.SINDy.fit` makes. On bare matrices, raise a `TypeError`."""
        if not self._adopting:
            self._reduce(x_, y)
        return self

    def _reduce(self, x: Floats, y: Floats) -> None:
        """Refuse the regression that PySINDy's other optimizers solve in this method."""
        raise TypeError(
            "SIDDSOptimizer needs the raw samples, their times and the feature library, so it "
            "cannot be fitted to bare matrices, as EnsembleOptimizer, WrappedOptimizer and "
            "DiscreteSINDy do. "
            "Call ps.SINDy(optimizer=SIDDSOptimizer()).fit(x, t=t) or SIDDS().fit(x, t=t). "
            "For uncertainty, read coef_std_ and inclusion_probability_ instead of an ensemble."
        )

    def summary(self) -> str:
        """Write a table of each term with its standard error, 95% interval and probability.

        Notes follow on the rival terms, the quality of the fit, its choices and any doubts.
        """
        check_is_fitted(self, "result_")
        parameters = {
            name: (value, self.parameter_std_[name]) for name, value in self.parameters_.items()
        }
        return summarize(
            self.coef_,
            self.coef_std_,
            self.inclusion_probability_,
            parameters,
            self._state_names,
            self._term_names,
            self.result_,
        )

    @property
    def _denoised_runs(self) -> list[Floats]:
        """Return `denoised_` as a list of runs, even if there is only one."""
        return self.denoised_ if isinstance(self.denoised_, list) else [self.denoised_]

    @contextmanager
    def _adopt(self, outcome: Outcome, data: Data, library: Library) -> Iterator[None]:
        """Let PySINDy call `fit` within the block, and take on the solution if that succeeds."""
        self._adopting = True
        try:
            yield
        finally:
            del self._adopting
        self._store_solution(outcome, data, library)

    def _store_solution(self, outcome: Outcome, data: Data, library: Library) -> None:
        """Set the fitted attributes from the `outcome` of fitting `library` to `data`."""
        self.coef_ = outcome.coef
        self.ind_ = outcome.coef != 0
        self.inclusion_probability_ = outcome.inclusion
        self.history_ = outcome.history
        self.intercept_ = 0.0
        self._covariance = astuple(outcome.covariance)
        self.coef_std_ = outcome.covariance.compute_std().reshape(outcome.coef.shape)
        self.parameters_ = dict(zip(library.parameters, outcome.parameters.tolist(), strict=True))
        self.parameter_std_ = dict(
            zip(library.parameters, outcome.parameter_std.tolist(), strict=True)
        )
        self.denoised_ = data.split_like_x(outcome.denoised)
        self.noise_std_ = np.array(outcome.result.noise_std)
        self._state_names = library.states
        self._term_names = library.terms
        inputs = stack_and_fill(data)[:, len(library.states) :]
        self._some_inputs = inputs[np.linspace(0, len(inputs) - 1, SAMPLE_ROWS).astype(int)]
        self._labels = data.state_labels, data.control_labels
        self._for_forecasts = Kept.build(outcome, data).to_plain()
        self.result_ = outcome.result
