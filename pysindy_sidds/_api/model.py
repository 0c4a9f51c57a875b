"""Define `SIDDS`, a PySINDy model with what only this method can offer.

Its methods hold the documentation that users see, and pass the work on to the other modules here.
A pickle can name this module, as that of `SIDDS.trajectory_score`, so it must keep its path.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pysindy as ps
from sklearn.utils.metadata_routing import MetadataRequest

from .._arrays import Floats
from .._library.equation_library import EquationLibrary
from .._result import SIDDSResult
from .denoise import EXACT_EQUATIONS, fit_state_under_equations
from .fit import fit_with_sidds, warn_about_result
from .fitted_model import get_fitted_optimizer
from .forecast.band import Forecast
from .forecast.forecast import forecast
from .optimizer import SIDDSOptimizer
from .predict_and_score import predict, score
from .print_equations import equations
from .simulate import simulate_quickly


def _request_u() -> MetadataRequest:
    """Ask scikit-learn's searches to pass `u` to `SIDDS.trajectory_score` when it is the scorer."""
    request = MetadataRequest(owner="SIDDS.trajectory_score")
    request.score.add_request(param="u", alias=True)
    return request


class SIDDS(ps.SINDy):
    """Identify a differential equation and denoise its data, with PySINDy's interface.

    This is a `pysindy.SINDy` whose optimizer is a `SIDDSOptimizer`. It gives the same numbers as
    ``ps.SINDy(optimizer=SIDDSOptimizer())``, and adds `from_equations`, `forecast`, `denoise`,
    `trajectory_score`, `summary`, `sympy` and a faster `simulate`.

    Parameters
    ----------
    optimizer : SIDDSOptimizer, optional
    feature_library : a pointwise PySINDy library, optional
    differentiation_method : a PySINDy differentiation object, optional
        Only the order of a finite difference is read from it.

    Examples
    --------
    >>> import pysindy as ps
    >>> from pysindy_sidds.systems import VAN_DER_POL, add_noise
    >>> t, x = VAN_DER_POL.trajectory()
    >>> model = SIDDS(feature_library=ps.PolynomialLibrary(3))
    >>> model = model.fit(add_noise(x, 0.1, seed=0), t=t, feature_names=["x", "v"])
    >>> model.coefficients()[model.optimizer.ind_].round(1).tolist()
    [1.0, -1.0, 2.0, -2.0]
    """

    # Where scikit-learn routes metadata, its searches pass `u` on without being asked.
    __metadata_request__fit = {"u": True}
    __metadata_request__score = {"u": True}

    def __init__(
        self,
        optimizer: SIDDSOptimizer | None = None,
        feature_library: Any = None,
        differentiation_method: Any = None,
    ) -> None:
        """Store the parts of the model, with a default `SIDDSOptimizer` if none is given."""
        super().__init__(
            optimizer=SIDDSOptimizer() if optimizer is None else optimizer,
            feature_library=feature_library,
            differentiation_method=differentiation_method,
        )

    @classmethod
    def from_equations(
        cls,
        equations: Any,
        *,
        parameters: Any = None,
        inputs: Any = (),
        feature_library: Any = None,
        **settings: Any,
    ) -> SIDDS:
        """Make a model whose equations are known, or partly known.

        `fit` then finds the parameters, the remaining terms and every state.

        Parameters
        ----------
        equations : dict
            For each state, its rate of change as text in the grammar of `FormulaLibrary`. A written
            term is always kept, and a written number is held. ``...`` stands for further terms, to
            be found in `feature_library`.
        parameters : dict, optional
            For each name a guess, or ``(guess, low, high)`` with None for no bound.
        inputs : list of str, optional
            The names of the columns of `u`.
        feature_library : a pointwise PySINDy library, optional
            The default is quadratic.
        **settings
            For `SIDDSOptimizer`, such as `initial_state`.

        Notes
        -----
        A frame is matched by name, and leaves out the states that were not measured. An array has a
        column for every state, in order.

        Examples
        --------
        >>> import numpy as np
        >>> t = np.linspace(0, 5, 30)
        >>> model = SIDDS.from_equations({"c": "-k*c"}, parameters={"k": 1.0})
        >>> model = model.fit(np.exp(-0.4 * t), t)
        >>> round(model.parameters_["k"], 3)
        0.4
        """
        return cls(
            SIDDSOptimizer(**settings),
            EquationLibrary(equations, parameters, inputs, feature_library),
        )

    def fit(
        self,
        x: Any,
        t: Any,
        x_dot: Any = None,
        u: Any = None,
        feature_names: Any = None,
        **kwargs: Any,
    ) -> SIDDS:
        """Identify the equations and denoise `x`.

        Parameters
        ----------
        x : (samples, states), or a list of them
            NaN marks a missing value. The rates that `order` adds have no columns.
        t : a step or the times, or a list with one for each trajectory
        x_dot : not used
        u : (samples, controls), or a list of them, optional
        feature_names : list of str, optional
            For the columns of `x` and then the controls.
        """
        if not isinstance(self.optimizer, SIDDSOptimizer):
            raise TypeError(
                f"optimizer must be a SIDDSOptimizer; got {type(self.optimizer).__name__}. "
                "Use ps.SINDy for other optimizers."
            )
        return fit_with_sidds(self, x, t, x_dot=x_dot, u=u, feature_names=feature_names, **kwargs)

    @property
    def denoised_(self) -> Floats | list[Floats]:
        """Return the noise-free estimate of `x`, (samples, states); a list if `x` was one."""
        return get_fitted_optimizer(self).denoised_

    @property
    def result_(self) -> SIDDSResult:
        """Return the record of how the fit ended, and of every choice that it made."""
        return get_fitted_optimizer(self).result_

    @property
    def noise_std_(self) -> Floats:
        """Return the standard deviation of the noise in each state; NaN if it was not measured."""
        return get_fitted_optimizer(self).noise_std_

    @property
    def coef_std_(self) -> Floats:
        """Return the standard errors of `coef_`, (states, terms), given the chosen terms."""
        return get_fitted_optimizer(self).coef_std_

    @property
    def coef_cov_(self) -> Floats:
        """Return the covariance of ``coef_.ravel()``, given the chosen terms."""
        return get_fitted_optimizer(self).coef_cov_

    @property
    def inclusion_probability_(self) -> Floats:
        """Return the probability that each term belongs in its equation, (states, terms)."""
        return get_fitted_optimizer(self).inclusion_probability_

    @property
    def parameters_(self) -> dict[str, float]:
        """Return the fitted parameters of the library's formulas, by name."""
        return get_fitted_optimizer(self).parameters_

    @property
    def parameter_std_(self) -> dict[str, float]:
        """Return the standard errors of `parameters_`, by name."""
        return get_fitted_optimizer(self).parameter_std_

    @property
    def coef_(self) -> Floats:
        """Return the coefficients, (states, terms), with true zeros for the unused terms."""
        return get_fitted_optimizer(self).coef_

    def equations(self, precision: int = 3) -> list[str]:
        """Write the right side of each equation as text, as PySINDy's `equations` does.

        Parameters show their fitted values, and no term that matters is rounded away.
        """
        return equations(self, precision)

    def summary(self) -> str:
        """Write a table of each term with its standard error, 95% interval and probability.

        Notes follow on the rival terms, the quality of the fit, its choices and any doubts.
        """
        return get_fitted_optimizer(self).summary()

    def sympy(self) -> list[Any]:
        """Return the right side of each state's equation as a SymPy expression.

        Its symbols have the features' names. A custom term whose name does not give its values
        stays an undefined function, or a symbol.

        Examples
        --------
        >>> import numpy as np
        >>> t = np.linspace(0, 5, 30)
        >>> SIDDS().fit(np.exp(-0.4 * t), t, feature_names=["c"]).sympy()[0].evalf(3)
        -0.4*c
        """
        from .to_sympy import build_expressions

        return build_expressions(self)

    def _repr_latex_(self) -> str | None:
        """Give a notebook the equations in LaTeX, or None before a fit."""
        from .to_latex import format_latex

        return format_latex(self) if hasattr(self.optimizer, "result_") else None

    def _repr_html_(self) -> str | None:
        """Give scikit-learn's diagram only before a fit, or a notebook would show it instead."""
        return self._repr_mimebundle_().get("text/html")

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        """Give a notebook the equations of a fitted model, and otherwise scikit-learn's display."""
        latex = self._repr_latex_()
        if latex:
            return {"text/plain": repr(self), "text/latex": latex}
        return super()._repr_mimebundle_(**kwargs)

    def denoise(self, x: Any, t: Any, u: Any = None) -> Floats | list[Floats]:
        """Clean new data under the fitted equations, and fill in what it lacks.

        The arguments are those of `fit`. A kind of noise other than white is kept. Whatever else
        the optimizer left automatic, such as the noise level, is chosen anew for this data. The
        result has every state, with the rates that `order` added.
        """
        data, outcome = fit_state_under_equations(self, x, t, u)
        warn_about_result(outcome.result)
        return data.split_like_x(outcome.denoised)

    def forecast(
        self,
        t: Any,
        *,
        u: Any = None,
        x0: Any = None,
        history: Any = None,
        trajectory: int = -1,
        level: float = 0.95,
        noise: bool = False,
        draws: int = 200,
        random_state: Any = 0,
    ) -> Forecast:
        """Predict the state at the times `t`, with a band that says how sure that is.

        The band holds the doubt about the coefficients, the parameters, the terms and the start,
        and the model error. ``SIDDS.forecast(model, t)`` also takes a `pysindy.SINDy` with a
        `SIDDSOptimizer`.

        Parameters
        ----------
        t : (times,) numbers or dates
            On the clock of the measurements, from the last of them on.
        u : (times, inputs), constants, or a function of time, optional
        x0 : (states,), optional
            Start from this exact state at ``t[0]``, and not from the end of a fitted run.
        history : (x, t) or (x, t, u), optional
            Start from the end of these recent measurements. Their unmeasured states are found.
        trajectory : int
            Which run to go on from, of several.
        level : float
            The probability that the band holds each true value.
        noise : bool
            Add the noise of the measurements, for a band that holds those still to be made.
        draws : int
            How many plausible paths are simulated.
        random_state : int, Generator or None

        Examples
        --------
        >>> import numpy as np
        >>> from pysindy_sidds.systems import LOTKA_VOLTERRA, add_noise
        >>> t, x = LOTKA_VOLTERRA.trajectory()
        >>> band = SIDDS().fit(add_noise(x[:400], 0.1, seed=0), t[:400]).forecast(t[400:])
        >>> band.path.shape, bool(np.all((band.lower < x[400:]) & (x[400:] < band.upper)))
        ((100, 2), True)
        """
        return forecast(self, t, u, x0, history, trajectory, level, noise, draws, random_state)

    def trajectory_score(self, x: Any, t: Any, u: Any = None) -> float:
        """Compute R² between `x` and the nearest trajectory of the fitted equations.

        It is averaged over the states. The trajectory is that of `denoise` with no model error
        allowed, so a wrong model cannot follow the data. The true model scores 1 less the noise's
        share of the variance. `SIDDS.trajectory_score` is a scorer for scikit-learn, also of a
        `pysindy.SINDy` with a `SIDDSOptimizer`.
        """
        _, outcome = fit_state_under_equations(self, x, t, u, **EXACT_EQUATIONS)
        return float(np.nanmean(outcome.result.r_squared))

    trajectory_score.get_metadata_routing = _request_u  # type: ignore[attr-defined]

    def predict(self, x: Any, u: Any = None) -> Any:
        """Compute the rates of change at `x`, as PySINDy does, but with `x` read as in `fit`."""
        return predict(self, x, u)

    def score(
        self, x: Any, t: Any, x_dot: Any = None, u: Any = None, *args: Any, **kwargs: Any
    ) -> float:
        """Compare the model's rates with the data's derivatives, as PySINDy's `score` does.

        See also `trajectory_score`, which needs no derivatives.
        """
        return score(self, x, t, x_dot, u, *args, **kwargs)

    def simulate(self, x0: Any, t: Any, u: Any = None, *args: Any, **kwargs: Any) -> Floats:
        """Integrate the equations from `x0`, as PySINDy's `simulate` does, but far more quickly.

        An array `u` is read as `fit` reads it: its steps are held, and a spline of degree five
        follows the rest. Give an `interpolator` to read it otherwise. As in PySINDy, an array `u`
        leaves out the last time. An input with a dead time acts that much later, and is taken to
        have held its first value before the first time.
        """
        overrides_predict = type(self).predict is not SIDDS.predict
        return simulate_quickly(self, overrides_predict, x0, t, u, *args, **kwargs)
