"""Define what `FormulaLibrary` and `EquationLibrary` share, and find them within other libraries.

PySINDy combines libraries by adding, multiplying and generalizing them, so one that holds text can
be a member of any other.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pysindy import AxesArray
from pysindy.feature_library.base import BaseFeatureLibrary
from pysindy.utils import comprehend_axes

from .._arrays import Floats, Ints
from .parameters import Parameter, read_parameters

if TYPE_CHECKING:
    import sympy

# This matches a whole name that is neither the end of a number, as in 1e3, nor a function's name.
NAME_PATTERN = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?!\()")


class TextLibrary(BaseFeatureLibrary):
    """This is the base of the libraries whose terms are typed as text.

    They store only the text, and parse it when it is needed, so they clone and pickle like any
    other library.

    Attributes
    ----------
    parameters : the user's guesses and bounds, as they were given.
    parameters_ : the values that `transform` uses.
    guesses_ : the guesses at the last fit, which show whether they have been changed since.
    """

    parameters: Any
    parameters_: dict[str, float]

    def variable_names(self) -> list[str]:
        """Return the names of the data's columns: the states, and then the inputs."""
        raise NotImplementedError

    def formulas(self) -> tuple[sympy.Expr, ...]:
        """Return the terms that the library computes itself, rather than through a member."""
        raise NotImplementedError

    def declared(self) -> dict[str, Parameter]:
        """Return the guess and the bounds of each parameter, by name."""
        return read_parameters(self.parameters, self.variable_names())

    def parameter_values(self) -> dict[str, float]:
        """Return the fitted values, or the guesses if those are new or nothing was fitted yet."""
        guesses = self._read_guesses()
        return self.parameters_ if getattr(self, "guesses_", None) == guesses else guesses

    def evaluator(self, used: Ints | None = None) -> Callable[[Floats], Floats]:
        """Return the function from (rows, variables) to (rows, formulas).

        If `used` is given, it computes only the formulas with those indices.
        """
        from .text.compiled_formulas import make_evaluator

        formulas = self.formulas()
        chosen = formulas if used is None else tuple(formulas[i] for i in used)
        return make_evaluator(chosen, self.variable_names(), self.parameter_values())

    def _read_guesses(self) -> dict[str, float]:
        """Return the guess of each parameter, by name."""
        return {name: parameter.guess for name, parameter in self.declared().items()}

    def _evaluate_formulas(self, x: Any) -> Floats:
        """Return the formulas, (..., formulas), at the points `x`, (..., variables)."""
        x = self._read_variables(x)
        values = self.evaluator()(x.reshape(-1, x.shape[-1]))
        return values.reshape(*x.shape[:-1], values.shape[1])

    def _read_variables(self, x: Any) -> Floats:
        """Return `x` as floats, and raise unless it has a column for each variable."""
        x = np.asarray(x, dtype=float)
        variables = self.variable_names()
        if x.ndim == 1:
            x = x[:, None]
        if x.shape[-1] != len(variables):
            raise ValueError(
                f"The data has {x.shape[-1]} columns, states and inputs together, but the formulas "
                f"are written in {len(variables)} variables: {variables}. "
                "Name every column, in order."
            )
        return x

    def _start_fit(self, x: Any) -> None:
        """Check the width of the data, and set the fitted attributes that all subclasses have."""
        self.n_features_in_ = self._read_variables(x).shape[-1]
        # Fitted values stay: this may be the library of a SIDDS model, lent to another optimizer.
        self.parameters_ = self.parameter_values()
        self.guesses_ = self._read_guesses()

    def _rename_variables(
        self, terms: list[str], input_features: Sequence[str] | None
    ) -> list[str]:
        """Write the `terms` in the names of `input_features`, if there are any."""
        variables = self.variable_names()
        new_names = variables if input_features is None else input_features
        renaming = dict(zip(variables, new_names, strict=False))
        return [substitute_parameters(term, renaming) for term in terms]


def list_libraries(library: Any) -> Iterator[Any]:
    """Yield the library, and then all those that it is combined from, at any depth."""
    yield library
    for member in getattr(library, "libraries", []):
        yield from list_libraries(member)


def list_text_libraries(library: Any) -> list[TextLibrary]:
    """Return each library that holds text within `library`, once, however often it is used."""
    by_identity = {
        id(member): member for member in list_libraries(library) if isinstance(member, TextLibrary)
    }
    return list(by_identity.values())


def set_parameters(library: Any, values: Mapping[str, float]) -> None:
    """Store those `values` in every member of `library` that has a parameter of the same name."""
    for member in list_text_libraries(library):
        member.parameters_ = {
            name: values.get(name, value) for name, value in member.parameter_values().items()
        }


def substitute_parameters(text: str, words: Mapping[str, str]) -> str:
    """Replace each name in `text` that is a key of `words`. A function of the same name stays."""
    return NAME_PATTERN.sub(lambda name: words.get(name[0], name[0]), text)


def label_axes(values: Floats) -> AxesArray:
    """Wrap `values` in the array with named axes that PySINDy expects from `transform`."""
    return AxesArray(values, comprehend_axes(values))
