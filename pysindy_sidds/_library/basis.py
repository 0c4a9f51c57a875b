"""Define `Basis`, which is all that the solver sees of a library.

The model is x' = coef @ φ(x, u), where φ is the vector of the k terms and `coef` is (d, k). A basis
evaluates the terms, and differentiates that sum. There are three kinds: `Monomials`, any other
`PointwiseFunctions`, and the typed `Formulas` of `text/symbolic_basis.py`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._unknowns.layout import Layout

# A function from the states and inputs at one point to the terms there. A point is a list, because
# Python's floats are quicker than NumPy's in such small numbers.
AtPoint = Callable[[list[float]], Floats]


class Basis(ABC):
    """A basis is a list of k terms, each a function of the states and the controls.

    The methods take `inputs`, an array (states + controls, n) with a column for each of n points.
    The defaults here suit terms that hold no parameter and have no corner.

    Attributes
    ----------
    degree : (k,) the complexity of each term: its degree, for a monomial.
    own : (d, k) for each state, the terms that are that state itself.
    is_monomial : (k,) the terms that are a product of whole powers of the inputs.
    is_formula : (k,) the terms that hold a typed formula.
    powers : (k, inputs) the exponents of each term that `is_monomial`, and zeros for the others.
    variables : (k, inputs) the states and controls that each term depends on.
    parameters : (q,) the constants inside the terms and the written coefficients, as they stand.
    reads : (q, k) the terms that hold each parameter.
    written : (q, d, k) the coefficients that are a function of each parameter. Such a *written*
        coefficient comes from a typed equation, as -r/K does from r*x*(1 - x/K).
    """

    degree: Ints
    own: Mask
    is_monomial: Mask
    is_formula: Mask
    powers: Ints
    variables: Mask
    parameters: Floats = np.empty(0)
    reads: Mask = np.empty((0, 1), dtype=bool)
    written: Mask = np.empty((0, 1, 1), dtype=bool)

    @property
    def layout(self) -> Layout:
        """The layout gives the order of the unknowns of a model that is built from these terms."""
        equations, terms = self.own.shape
        return Layout(equations, terms, len(self.parameters))

    @abstractmethod
    def values(self, inputs: Floats) -> Floats:
        """Return the terms at each point, (k, n), which is the paper's Φᵀ.

        An entry outside a term's domain is not finite.
        """

    @abstractmethod
    def jacobian(self, inputs: Floats, coef: Floats) -> Floats:
        """Return the derivative of ``coef @ values`` by each state, (rows of coef, d, n)."""

    def rates(self, inputs: Floats, coef: Floats) -> Floats:
        """Return ``coef @ values``, (rows of coef, n). A term that is unused may be undefined."""
        used = coef.any(axis=0)
        return coef[:, used] @ self.values(inputs)[used]

    def make_point_terms(self, used: Ints) -> AtPoint:
        """Return a function that gives the `used` terms at one point, for an integrator."""
        return lambda point: self.values(np.array(point)[:, None])[used, 0]

    def shift_origin(self, origin: Floats) -> Basis | None:
        """Return the basis for inputs that are counted from `origin`, or None if there is none.

        Only the monomials change their meaning: they become monomials in the shifted inputs.
        """
        return None

    def at(self, unknowns: Floats) -> tuple[Basis, Floats]:
        """Return the basis at the parameters among the flat `unknowns`, and the coefficients.

        The coefficients are (d, k), with the written ones worked out from those parameters.
        """
        return self, unknowns.reshape(self.own.shape)

    def with_parameters(self, parameters: Floats) -> Basis:
        """Return the basis whose `values` use other `parameters` at each point, (q, n)."""
        return self

    def written_slopes(self) -> Floats:
        """Return the derivative of the coefficients by each parameter, (q, d, k)."""
        return np.empty((0, *self.own.shape))

    def sensitivities(self, inputs: Floats, coef: Floats) -> Floats:
        """Return the derivative of `rates` by each parameter, (q, d, n)."""
        return np.empty((0, len(coef), inputs.shape[1]))

    def round_corners(self, inputs: Floats, share: float) -> Basis:
        """Return the basis with its corners, and the edges of its domains, rounded off.

        Each is rounded over that `share` of the size that its argument has on the `inputs`.
        """
        return self

    def outside(self, inputs: Floats) -> Mask:
        """Mark, as (k, n), where a term is outside its domain, and so is only extended.

        That is where a root, power or logarithm in it has a negative argument.
        """
        return np.zeros((len(self.degree), inputs.shape[1]), dtype=bool)

    def used_parameters(self, coef: Floats) -> Mask:
        """Mark the parameters, (q,), that appear in the equations with these coefficients."""
        in_used_term = (self.reads & coef.any(axis=0)).any(axis=1)
        in_coefficient = self.written.any(axis=(1, 2))
        return np.asarray(in_used_term | in_coefficient)
