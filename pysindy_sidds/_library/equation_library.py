"""`EquationLibrary`, which holds what `SIDDS.from_equations` was given, so that the model clones and pickles."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pysindy as ps
from pysindy.feature_library.base import x_sequence_or_item

from .._arrays import Floats
from .basis import PROBE_ROWS
from .clamp_user_terms import clamp_user_terms
from .formula_library import TextLibrary, list_text_libraries, set_parameters, with_axes
from .parameters import read_names

if TYPE_CHECKING:
    import sympy


class EquationLibrary(TextLibrary):
    """The terms of a `library`, followed by those that the `equations` hold and it lacks.

    The arguments are those of `SIDDS.from_equations`. SIDDS reads the equations from it; to any other optimizer it
    is only a list of terms.

    Attributes
    ----------
    parameters_ : dict
        The values that `transform` uses.
    libraries : list
        A fitted copy of the `library`, if there is one.
    n_candidates_ : int
        The number of its terms, which come first.
    columns_ : list of int
        The column of each term of the equations, in the order in which they first appear.
    multiples_ : list of list of int
        For each of those terms, the columns of the `library` that are a multiple of it.
    """

    def __init__(
        self, equations: Any, parameters: Any = None, inputs: Any = (), library: Any = None
    ) -> None:
        self.equations = equations
        self.parameters = parameters
        self.inputs = inputs
        self.library = library
        self.written()  # A typing mistake is best reported on its own line.

    def state_names(self) -> list[str]:
        if not isinstance(self.equations, Mapping) or not self.equations:
            raise TypeError(
                f"equations must map each state to its rate, like {{'x': '-k*x'}}; got {self.equations!r}."
            )
        return read_names("The keys of equations", list(self.equations))

    def input_names(self) -> list[str]:
        return read_names("inputs", self.inputs)

    def variable_names(self) -> list[str]:
        return self.state_names() + self.input_names()

    def written(self) -> list[tuple[dict[sympy.Expr, sympy.Expr], bool]]:
        """For each equation, the factor of each term; and whether it has ``...``."""
        from .text.split_into_terms import read_equation

        variables, parameters, result = tuple(self.variable_names()), tuple(self.declared()), []
        for state, text in self.equations.items():
            if not isinstance(text, str | Real):
                raise TypeError(
                    f"equations[{state!r}] must be text, like '-k*x + ...'; got {text!r}."
                )
            result.append(
                read_equation(str(text), variables, parameters, f"The equation of {state!r}")
            )
        return result

    def written_terms(self) -> tuple[sympy.Expr, ...]:
        return tuple(dict.fromkeys(term for factors, _ in self.written() for term in factors))

    def formulas(self) -> tuple[sympy.Expr, ...]:
        pairs = zip(self.written_terms(), self.columns_, strict=True)
        return tuple(term for term, column in pairs if column >= self.n_candidates_)

    @x_sequence_or_item
    def fit(self, x_full: Any, y: Any = None) -> EquationLibrary:
        """Check the data's width, and lay out the terms."""
        self._start_fit(x_full[0])
        library = self.library
        if library is None and any(is_open for _, is_open in self.written()):
            library = ps.PolynomialLibrary()
        fitted = [(part.declared(), part.parameter_values()) for part in list_text_libraries(self)]
        self.libraries = [] if library is None else [copy.deepcopy(library).fit(x_full)]
        for part, (declared, values) in zip(list_text_libraries(self), fitted, strict=False):
            part.parameters_ = values if part.declared() == declared else part.parameters_
        # Some of PySINDy's libraries miscount their own terms.
        self.n_candidates_ = sum(
            len(part.get_feature_names(self.variable_names())) for part in self.libraries
        )
        self.n_output_features_, self.columns_, self.multiples_ = self.n_candidates_, [], []
        for ratios in self._ratios(x_full):
            is_same = np.isclose(ratios, 1, rtol=1e-9)
            self.columns_.append(
                int(np.argmax(is_same)) if is_same.any() else self.n_output_features_
            )
            self.multiples_.append(np.flatnonzero(np.isfinite(ratios)).tolist())
            self.n_output_features_ += not is_same.any()
        if not self.n_output_features_:
            raise ValueError(
                "The equations have no term, so there is nothing to fit. Write one, or '...'."
            )
        return self

    def _ratios(self, x_full: Any) -> Floats:
        """Each of the library's terms over each written one, if that is the same at any values; otherwise NaN."""
        from .text.symbolic_basis import make_evaluator

        if not self.libraries:
            return np.empty((len(self.written_terms()), 0))
        rng, shape, library = (
            np.random.default_rng(0),
            (PROBE_ROWS, self.n_features_in_),
            copy.deepcopy(self),
        )
        rows = (
            rng.choice([-1, 1], shape)
            * 10 ** rng.uniform(-3, 6, (PROBE_ROWS, 1))
            * rng.uniform(0.1, 1, shape)
        )
        clamp_user_terms(
            library.libraries[0],
            np.concatenate([self._checked(x).reshape(-1, shape[1]) for x in x_full]),
        )
        set_parameters(
            library,
            {
                name: rng.uniform(1, 2)
                for part in list_text_libraries(self)
                for name in part.declared()
            },
        )
        with np.errstate(all="ignore"):
            theirs = np.asarray(library.libraries[0].transform(rows))
            ours = make_evaluator(self.written_terms(), self.variable_names(), library.parameters_)(
                rows
            )
            ratios = theirs[:, None] / ours[:, :, None]
            ratio = np.take_along_axis(
                ratios, np.argmax(np.isfinite(ratios), axis=0)[None], axis=0
            )[0]
            same = np.isclose(ratio * ours[:, :, None], theirs[:, None], rtol=1e-9, atol=0)
        return np.where(
            (same | ~np.isfinite(theirs[:, None])).all(axis=0) & (ratio != 0), ratio, np.nan
        )

    @x_sequence_or_item
    def transform(self, x_full: Any) -> list[ps.AxesArray]:
        """The terms at each row. A root or fractional power of a negative number is taken as zero."""
        parts = [
            [np.asarray(library.transform([x])[0]) for library in self.libraries] for x in x_full
        ]
        return [
            with_axes(np.concatenate([*own, self._own_terms(x)], -1))
            for own, x in zip(parts, x_full, strict=True)
        ]

    def get_feature_names(self, input_features: Sequence[str] | None = None) -> list[str]:
        """A monomial is named as in `pysindy.PolynomialLibrary`."""
        from .text.split_into_terms import term_name

        variables = self.variable_names()
        names = variables if input_features is None else list(input_features)
        own = self._renamed([term_name(term, variables) for term in self.formulas()], names)
        return [
            name for library in self.libraries for name in library.get_feature_names(names)
        ] + own
