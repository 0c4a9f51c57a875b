"""Define `EquationLibrary`, which holds what `SIDDS.from_equations` was given.

Keeping the equations in the feature library lets the model clone and pickle like any other. This
module lays out their terms, and `find_formulas.py` reads their coefficients.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pysindy as ps
from pysindy.feature_library.base import x_sequence_or_item

from .._arrays import Floats
from .clamp_user_terms import clamp_user_terms
from .parameters import read_names
from .text_library_base import TextLibrary, label_axes, list_text_libraries, set_parameters

if TYPE_CHECKING:
    import sympy

# A written term is compared with the library's terms on this many random rows.
COMPARISON_ROWS = 200
# The sizes of those rows span these powers of ten, so that terms which agree only for small or for
# large values, as x and tanh(x) do, are told apart.
ROW_DECADES = (-3, 6)
# Within a row, the magnitudes span this range of its size, so that no variable is negligible.
SHARES_OF_ROW = (0.1, 1)
# The parameters are drawn from this range. At the guesses, x**n could pass for x**2.
PARAMETER_RANGE = (1, 2)
# Two terms are the same if they differ by this share at most, which allows for their rounding.
SAME_TERM_TOLERANCE = 1e-9


class EquationLibrary(TextLibrary):
    """Make a library of the terms of `library`, followed by those that only the `equations` hold.

    The arguments are those of `SIDDS.from_equations`. SIDDS reads the equations from it; to any
    other optimizer it is only a list of terms.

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
        self.written()  # Parse now, so that a typing mistake is reported on its own line.

    def state_names(self) -> list[str]:
        """Return the names of the states, in the order of their equations."""
        if not isinstance(self.equations, Mapping) or not self.equations:
            raise TypeError(
                "equations must map each state to its rate, like {'x': '-k*x'}; "
                f"got {self.equations!r}."
            )
        return read_names("The keys of equations", list(self.equations))

    def input_names(self) -> list[str]:
        """Return the names of the control inputs."""
        return read_names("inputs", self.inputs)

    def variable_names(self) -> list[str]:
        """Return the names of the data's columns: the states, and then the inputs."""
        return self.state_names() + self.input_names()

    def written(self) -> list[tuple[dict[sympy.Expr, sympy.Expr], bool]]:
        """Parse each equation into the factor of each of its terms, and whether it has ``...``."""
        from .text.split_into_terms import read_equation

        variables = tuple(self.variable_names())
        parameters = tuple(self.declared())
        parsed = []
        for state, text in self.equations.items():
            if not isinstance(text, str | Real):
                raise TypeError(
                    f"equations[{state!r}] must be text, like '-k*x + ...'; got {text!r}."
                )
            where = f"The equation of {state!r}"
            parsed.append(read_equation(str(text), variables, parameters, where))
        return parsed

    def written_terms(self) -> tuple[sympy.Expr, ...]:
        """Return the distinct terms of the equations, in the order in which they first appear."""
        return tuple(dict.fromkeys(term for factors, _ in self.written() for term in factors))

    def formulas(self) -> tuple[sympy.Expr, ...]:
        """Return the written terms that the `library` lacks, which this one computes itself."""
        pairs = zip(self.written_terms(), self.columns_, strict=True)
        return tuple(term for term, column in pairs if column >= self.n_candidates_)

    @x_sequence_or_item
    def fit(self, x_full: Any, y: Any = None) -> EquationLibrary:
        """Check that the data has a column for each variable, and lay out the terms."""
        self._start_fit(x_full[0])
        self._fit_candidates(x_full)
        self._assign_columns(x_full)
        if not self.n_output_features_:
            raise ValueError(
                "The equations have no term, so there is nothing to fit. Write one, or '...'."
            )
        return self

    @x_sequence_or_item
    def transform(self, x_full: Any) -> list[ps.AxesArray]:
        """Evaluate the terms at each row.

        A root or fractional power of a negative number is taken as zero.
        """
        candidates = [
            [np.asarray(library.transform([x])[0]) for library in self.libraries] for x in x_full
        ]
        return [
            label_axes(np.concatenate([*of_run, self._evaluate_formulas(x)], axis=-1))
            for of_run, x in zip(candidates, x_full, strict=True)
        ]

    def get_feature_names(self, input_features: Sequence[str] | None = None) -> list[str]:
        """Return the terms' names. A monomial is named as in `pysindy.PolynomialLibrary`."""
        from .text.split_into_terms import name_term

        variables = self.variable_names()
        names = variables if input_features is None else list(input_features)
        own = [name_term(term, variables) for term in self.formulas()]
        candidates = [
            term for library in self.libraries for term in library.get_feature_names(names)
        ]
        return candidates + self._rename_variables(own, names)

    def _fit_candidates(self, x_full: Any) -> None:
        """Fit a copy of the `library`, or a polynomial one if none was given for a ``...``."""
        library = self.library
        if library is None and any(is_open for _, is_open in self.written()):
            library = ps.PolynomialLibrary()
        # The new copy takes over the old one's fitted parameters, if they are declared alike.
        before = [(part.declared(), part.parameter_values()) for part in list_text_libraries(self)]
        self.libraries = [] if library is None else [copy.deepcopy(library).fit(x_full)]
        for part, (declared, values) in zip(list_text_libraries(self), before, strict=False):
            if part.declared() == declared:
                part.parameters_ = values
        # The names are counted, because some of PySINDy's libraries miscount their own terms.
        self.n_candidates_ = sum(
            len(part.get_feature_names(self.variable_names())) for part in self.libraries
        )

    def _assign_columns(self, x_full: Any) -> None:
        """Give each written term the column of a candidate that equals it, or else a new one."""
        self.n_output_features_ = self.n_candidates_
        self.columns_: list[int] = []
        self.multiples_: list[list[int]] = []
        for ratios in self._compare_with_candidates(x_full):
            is_same = np.isclose(ratios, 1, rtol=SAME_TERM_TOLERANCE)
            if is_same.any():
                self.columns_.append(int(np.argmax(is_same)))
            else:
                self.columns_.append(self.n_output_features_)
                self.n_output_features_ += 1
            self.multiples_.append(np.flatnonzero(np.isfinite(ratios)).tolist())

    def _compare_with_candidates(self, x_full: Any) -> Floats:
        """Return each candidate over each written term, (written, candidates), or NaN if it varies.

        A candidate may be any function, so the terms are compared by their values, at random
        variables and parameters. That is done on a copy of this library.
        """
        from .text.compiled_formulas import make_evaluator

        if not self.libraries:
            return np.empty((len(self.written_terms()), 0))
        rng = np.random.default_rng(0)
        rows = _draw_rows(rng, self.n_features_in_)
        trial = copy.deepcopy(self)
        runs = [self._read_variables(x).reshape(-1, self.n_features_in_) for x in x_full]
        clamp_user_terms(trial.libraries[0], np.concatenate(runs))
        names = [name for part in list_text_libraries(self) for name in part.declared()]
        set_parameters(trial, {name: rng.uniform(*PARAMETER_RANGE) for name in names})
        with np.errstate(all="ignore"):
            candidates = np.asarray(trial.libraries[0].transform(rows))
        evaluate = make_evaluator(self.written_terms(), self.variable_names(), trial.parameters_)
        return _find_constant_ratios(candidates, evaluate(rows))


def _draw_rows(rng: np.random.Generator, variables: int) -> Floats:
    """Draw rows of that many `variables`, with either sign and of very different sizes."""
    shape = (COMPARISON_ROWS, variables)
    signs = rng.choice([-1, 1], shape)
    sizes = 10 ** rng.uniform(*ROW_DECADES, (COMPARISON_ROWS, 1))
    shares = rng.uniform(*SHARES_OF_ROW, shape)
    return signs * sizes * shares


def _find_constant_ratios(candidates: Floats, written: Floats) -> Floats:
    """Return each candidate over each written term, (written, candidates), or NaN if it varies.

    Both arguments are (rows, terms). Rows on which a candidate is not finite are passed over, and a
    ratio of zero does not count.
    """
    numerators = candidates[:, None, :]
    denominators = written[:, :, None]
    with np.errstate(all="ignore"):
        by_row = numerators / denominators
        first_finite = np.argmax(np.isfinite(by_row), axis=0)
        ratios = np.take_along_axis(by_row, first_finite[None], axis=0)[0]
        agrees = np.isclose(ratios * denominators, numerators, rtol=SAME_TERM_TOLERANCE, atol=0)
    is_constant = (agrees | ~np.isfinite(numerators)).all(axis=0)
    return np.where(is_constant & (ratios != 0), ratios, np.nan)
