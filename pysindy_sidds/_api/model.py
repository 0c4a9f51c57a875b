"""`SIDDS`, a PySINDy model with what only this method can offer."""

from __future__ import annotations

from typing import Any

import numpy as np
import pysindy as ps
from sklearn.utils.metadata_routing import MetadataRequest

from .._arrays import Floats
from .._library.equation_library import EquationLibrary
from .._result import SIDDSResult
from . import new_data
from .fit import fit_with_sidds, warn_about
from .optimizer import SIDDSOptimizer
from .simulate import simulate_quickly


def _request_u() -> MetadataRequest:
    request = MetadataRequest(owner="SIDDS.trajectory_score")
    request.score.add_request(param="u", alias=True)
    return request


class SIDDS(ps.SINDy):
    """A `pysindy.SINDy` whose optimizer is a `SIDDSOptimizer`.

    It gives the same numbers as ``ps.SINDy(optimizer=SIDDSOptimizer())``, and adds `from_equations`,
    `denoise`, `trajectory_score`, `summary`, `sympy` and a faster `simulate`.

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
        """A model whose equations are known, or partly known. `fit` finds the parameters, the rest and every state.

        Parameters
        ----------
        equations : dict
            For each state, its rate of change as text in the grammar of `FormulaLibrary`. A written term is always
            kept, and a written number is held. ``...`` stands for further terms, to be found in `feature_library`.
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
        A frame is matched by name, and leaves out the states that were not measured. An array has a column for
        every state, in order.

        Examples
        --------
        >>> import numpy as np
        >>> t = np.linspace(0, 5, 30)
        >>> model = SIDDS.from_equations({"c": "-k*c"}, parameters={"k": 1.0}).fit(np.exp(-0.4 * t), t)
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
            NaN marks a missing value.
        t : a step or the times, or a list with one for each trajectory
        x_dot : not used
        u : (samples, controls), or a list of them, optional
        feature_names : list of str, optional
            For the states and then the controls.
        """
        if not isinstance(self.optimizer, SIDDSOptimizer):
            raise TypeError(
                f"optimizer must be a SIDDSOptimizer; got {type(self.optimizer).__name__}. "
                "Use ps.SINDy for other optimizers."
            )
        return fit_with_sidds(self, x, t, x_dot=x_dot, u=u, feature_names=feature_names, **kwargs)

    @property
    def _fitted(self) -> SIDDSOptimizer:
        return new_data.fitted_optimizer(self)

    @property
    def denoised_(self) -> Floats | list[Floats]:
        """The noise-free estimate of `x`; a list if `x` was one."""
        return self._fitted.denoised_

    @property
    def result_(self) -> SIDDSResult:
        return self._fitted.result_

    @property
    def noise_std_(self) -> Floats:
        return self._fitted.noise_std_

    @property
    def coef_std_(self) -> Floats:
        return self._fitted.coef_std_

    @property
    def coef_cov_(self) -> Floats:
        return self._fitted.coef_cov_

    @property
    def parameters_(self) -> dict[str, float]:
        return self._fitted.parameters_

    @property
    def parameter_std_(self) -> dict[str, float]:
        return self._fitted.parameter_std_

    @property
    def coef_(self) -> Floats:
        return self._fitted.coef_

    def equations(self, precision: int = 3) -> list[str]:
        """PySINDy's `equations`. Parameters show their fitted values, and no term that matters is rounded away."""
        return new_data.equations(self, precision)

    def summary(self) -> str:
        """A table of each term with its standard error and 95% interval; then the fit, its choices and any doubts."""
        return self._fitted.summary()

    def sympy(self) -> list[Any]:
        """The right side of each state's equation, as a SymPy expression in symbols that have the features' names.

        A custom term whose name does not give its values stays an undefined function, or a symbol.

        Examples
        --------
        >>> import numpy as np
        >>> t = np.linspace(0, 5, 30)
        >>> SIDDS().fit(np.exp(-0.4 * t), t, feature_names=["c"]).sympy()[0].evalf(3)
        -0.4*c
        """
        from .to_sympy import expressions

        return expressions(self)

    def _repr_latex_(self) -> str | None:
        from .to_sympy import latex

        return latex(self) if hasattr(self.optimizer, "result_") else None

    def _repr_html_(self) -> str | None:
        """A notebook would prefer scikit-learn's diagram to the equations."""
        return self._repr_mimebundle_().get("text/html")

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        equations = self._repr_latex_()
        return (
            {"text/plain": repr(self), "text/latex": equations}
            if equations
            else super()._repr_mimebundle_(**kwargs)
        )

    def denoise(self, x: Any, t: Any, u: Any = None) -> Floats | list[Floats]:
        """Clean new data under the fitted equations, and fill in what it lacks.

        The arguments are those of `fit`. A kind of noise other than white is kept. Whatever else
        the optimizer left automatic, such as the noise level, is chosen anew for this data.
        """
        data, outcome = new_data.under_equations(self, x, t, u)
        warn_about(outcome.result)
        return data.split_like_x(outcome.denoised)

    def trajectory_score(self, x: Any, t: Any, u: Any = None) -> float:
        """R² between `x` and the nearest trajectory of the fitted equations, averaged over the states.

        It is `denoise` with no model error allowed, so a wrong model cannot follow the data.
        The true model scores 1 less the noise's share of the variance. `SIDDS.trajectory_score`
        is a scorer for scikit-learn, also of a `pysindy.SINDy` with a `SIDDSOptimizer`.
        """
        outcome = new_data.under_equations(self, x, t, u, model_error=0, noise_model="white")[1]
        return float(np.nanmean(outcome.result.r_squared))

    trajectory_score.get_metadata_routing = _request_u  # type: ignore[attr-defined]

    def predict(self, x: Any, u: Any = None) -> Any:
        """PySINDy's `predict`: the rates of change at `x`, which is read as in `fit`."""
        return new_data.predict(self, x, u)

    def score(
        self, x: Any, t: Any, x_dot: Any = None, u: Any = None, *args: Any, **kwargs: Any
    ) -> float:
        """PySINDy's `score`, which compares with the data's derivatives. See also `trajectory_score`."""
        return new_data.score(self, x, t, x_dot, u, *args, **kwargs)

    def simulate(self, x0: Any, t: Any, u: Any = None, *args: Any, **kwargs: Any) -> Floats:
        """PySINDy's `simulate`, but far quicker, and an array `u` is read as `fit` reads it.

        Its steps are held, and a spline of degree five follows the rest; give an `interpolator` to read it otherwise.
        As in PySINDy, an array `u` leaves out the last time.
        """
        return simulate_quickly(
            self, type(self).predict is not SIDDS.predict, x0, t, u, *args, **kwargs
        )
