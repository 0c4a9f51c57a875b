"""Define `FormulaLibrary`, a PySINDy library of terms that are typed as text.

It works with any optimizer. For SIDDS, `find_formulas.py` takes its formulas back out, so that they
can be differentiated and their parameters fitted.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pysindy import AxesArray
from pysindy.feature_library.base import x_sequence_or_item

from .parameters import read_names
from .text_library_base import TextLibrary, label_axes

if TYPE_CHECKING:
    import sympy

# This matches a plus or minus at the start or after an operand, but not in a number such as 1e-3.
SIGN_PATTERN = re.compile(r"(^|[\w.)])(?<![\d.][eE]) ?[+-]")


class FormulaLibrary(TextLibrary):
    """Make a library of terms that are typed as text, and may hold constants to be fitted.

    SIDDS fits the parameters along with the coefficients. Any other optimizer leaves them at their
    guesses.

    Parameters
    ----------
    terms : list of str
        Arithmetic in the variables and parameters: numbers, ``+ - * /``, ``**`` or ``^``, and
        ``exp log sqrt sin cos tan sinh cosh tanh arctan abs sign min max``. The text is parsed, and
        never run as code.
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
        self.formulas()  # Parse now, so that a typing mistake is reported on its own line.

    def variable_names(self) -> list[str]:
        """Return the names of the data's columns: the states, and then the inputs."""
        return read_names("variables", self.variables)

    def formulas(self) -> tuple[sympy.Expr, ...]:
        """Parse the terms into SymPy expressions."""
        from .text.parse import parse

        terms = read_names("terms", self.terms)
        names = (*self.variable_names(), *self.declared())
        if not terms:
            raise ValueError("terms is empty; give at least one formula.")
        return tuple(parse(term, names, f"terms[{i}]")[0] for i, term in enumerate(terms))

    @x_sequence_or_item
    def fit(self, x_full: Any, y: Any = None) -> FormulaLibrary:
        """Check that the data has a column for each variable, and count the terms."""
        self._start_fit(x_full[0])
        self.n_output_features_ = len(self.formulas())
        return self

    @x_sequence_or_item
    def transform(self, x_full: Any) -> list[AxesArray]:
        """Evaluate the terms at each row.

        A root or fractional power of a negative number is taken as zero.
        """
        return [label_axes(self._evaluate_formulas(x)) for x in x_full]

    def get_feature_names(self, input_features: Sequence[str] | None = None) -> list[str]:
        """Return the terms as they were typed, with brackets around a sum."""
        terms = [" ".join(term.split()) for term in read_names("terms", self.terms)]
        bracketed = [f"({term})" if _is_sum(term) else term for term in terms]
        return self._rename_variables(bracketed, input_features)


def _is_sum(text: str) -> bool:
    """Tell whether `text` has a sign outside all brackets, and so cannot follow a coefficient."""
    return any(
        text.count("(", 0, sign.end()) == text.count(")", 0, sign.end())
        for sign in SIGN_PATTERN.finditer(text)
    )
