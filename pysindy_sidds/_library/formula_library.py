"""`FormulaLibrary`, a PySINDy library of terms that are typed as text and may hold parameters."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pysindy import AxesArray
from pysindy.feature_library.base import BaseFeatureLibrary, x_sequence_or_item
from pysindy.utils import comprehend_axes

from .._arrays import Floats, Ints
from .parameters import Parameter, read_names, read_parameters

if TYPE_CHECKING:
    import sympy


class TextLibrary(BaseFeatureLibrary):
    """What the libraries that hold text share. They store only the text, and parse it when it is needed."""

    parameters: Any
    parameters_: dict[str, float]

    def variable_names(self) -> list[str]:
        raise NotImplementedError

    def formulas(self) -> tuple[sympy.Expr, ...]:
        """The terms that it computes itself."""
        raise NotImplementedError

    def declared(self) -> dict[str, Parameter]:
        return read_parameters(self.parameters, self.variable_names())

    def parameter_values(self) -> dict[str, float]:
        """Those that were fitted, unless the guesses have been changed since; or else the guesses."""
        guesses = self._guesses()
        return self.parameters_ if getattr(self, "guesses_", None) == guesses else guesses

    def _guesses(self) -> dict[str, float]:
        return {name: parameter.guess for name, parameter in self.declared().items()}

    def evaluator(self, used: Ints | None = None) -> Callable[[Floats], Floats]:
        """The function from rows of variables to rows of the formulas, or of those that are `used`."""
        from .text.symbolic_basis import make_evaluator

        formulas = self.formulas()
        chosen = formulas if used is None else tuple(formulas[i] for i in used)
        return make_evaluator(chosen, self.variable_names(), self.parameter_values())

    def _own_terms(self, x: Any) -> Floats:
        x = self._checked(x)
        values = self.evaluator()(x.reshape(-1, x.shape[-1]))
        return values.reshape(*x.shape[:-1], values.shape[1])

    def _checked(self, x: Any) -> Floats:
        x, variables = np.asarray(x, dtype=float), self.variable_names()
        x = x[:, None] if x.ndim == 1 else x
        if x.shape[-1] != len(variables):
            raise ValueError(
                f"The data has {x.shape[-1]} columns, states and inputs together, but the formulas are written in "
                f"{len(variables)} variables: {variables}. Name every column, in order."
            )
        return x

    def _start_fit(self, x: Any) -> None:
        self.n_features_in_ = self._checked(x).shape[-1]
        # Fitted values stay: this may be the library of a SIDDS model, lent to another optimizer.
        self.parameters_, self.guesses_ = self.parameter_values(), self._guesses()

    def _renamed(self, terms: list[str], input_features: Sequence[str] | None) -> list[str]:
        variables = self.variable_names()
        names = dict(
            zip(variables, variables if input_features is None else input_features, strict=False)
        )
        return [substitute_parameters(term, names) for term in terms]


class FormulaLibrary(TextLibrary):
    """Terms typed as text, which may hold constants to be fitted.

    SIDDS fits the parameters along with the coefficients. Any other optimizer leaves them at their guesses.

    Parameters
    ----------
    terms : list of str
        Arithmetic in the variables and parameters: numbers, ``+ - * /``, ``**`` or ``^``, and ``exp log sqrt sin cos
        tan sinh cosh tanh arctan abs sign min max``. The text is parsed, and never run as code.
    variables : list of str
        The names of the columns, in order: states, then inputs.
    parameters : dict, optional
        For each name a guess, or ``(guess, low, high)`` with None for no bound.

    Attributes
    ----------
    parameters_ : dict
        The values that `transform` uses.

    Examples
    --------
    >>> import numpy as np
    >>> library = FormulaLibrary(["X*S/(K + S)"], variables=["X", "S"], parameters={"K": 1.0})
    >>> library.fit_transform(np.array([[2.0, 3.0]])).tolist()
    [[1.5]]
    """

    def __init__(self, terms: Any, variables: Any, parameters: Any = None) -> None:
        self.terms = terms
        self.variables = variables
        self.parameters = parameters
        self.formulas()  # A typing mistake is best reported on its own line.

    def variable_names(self) -> list[str]:
        return read_names("variables", self.variables)

    def formulas(self) -> tuple[sympy.Expr, ...]:
        from .text.parse import parse

        terms, names = read_names("terms", self.terms), (*self.variable_names(), *self.declared())
        if not terms:
            raise ValueError("terms is empty; give at least one formula.")
        return tuple(parse(term, names, f"terms[{i}]")[0] for i, term in enumerate(terms))

    @x_sequence_or_item
    def fit(self, x_full: Any, y: Any = None) -> FormulaLibrary:
        """Check the data's width."""
        self._start_fit(x_full[0])
        self.n_output_features_ = len(self.formulas())
        return self

    @x_sequence_or_item
    def transform(self, x_full: Any) -> list[AxesArray]:
        """The terms at each row. A root or fractional power of a negative number is taken as zero."""
        return [with_axes(self._own_terms(x)) for x in x_full]

    def get_feature_names(self, input_features: Sequence[str] | None = None) -> list[str]:
        """The terms as they were typed, with brackets around a sum."""
        terms = [" ".join(term.split()) for term in read_names("terms", self.terms)]
        return self._renamed(
            [f"({term})" if _is_sum(term) else term for term in terms], input_features
        )


def list_libraries(library: Any) -> Iterator[Any]:
    """The library, and all that it is combined from."""
    yield library
    for member in getattr(library, "libraries", []):
        yield from list_libraries(member)


def list_text_libraries(library: Any) -> list[TextLibrary]:
    return list(
        {
            id(member): member
            for member in list_libraries(library)
            if isinstance(member, TextLibrary)
        }.values()
    )


def set_parameters(library: Any, values: Mapping[str, float]) -> None:
    for member in list_text_libraries(library):
        member.parameters_ = {
            name: values.get(name, value) for name, value in member.parameter_values().items()
        }


def substitute_parameters(text: str, words: Mapping[str, str]) -> str:
    """The text with those names replaced. A function of the same name stays."""
    return re.sub(r"(?<![\w.])[^\W\d]\w*\b(?!\()", lambda name: words.get(name[0], name[0]), text)


def with_axes(values: Floats) -> AxesArray:
    return AxesArray(values, comprehend_axes(values))


def _is_sum(text: str) -> bool:
    depth = np.cumsum([(c == "(") - (c == ")") for c in text])
    return any(
        not depth[sign.end() - 1] for sign in re.finditer(r"(^|[\w.)])(?<![\d.][eE]) ?[+-]", text)
    )
