"""The library's terms as functions of the state, and the Jacobian of their weighted sum."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._data.record import measure_spread
from .._unknowns.layout import Layout

# Rows of data on which a library's terms are told apart from monomials.
PROBE_ROWS = 200


class Basis(ABC):
    """Terms of `inputs`, an array (states + controls, n). By default they hold no parameter and have no corner."""

    degree: Ints
    """(k,) the complexity of each term: its degree, for a monomial."""
    own: Mask
    """(d, k) which terms are the state itself."""
    is_monomial: Mask
    is_formula: Mask
    powers: Ints
    """(k, inputs) the exponents of each term that `is_monomial`, and zeros for the others."""
    variables: Mask
    """(k, inputs) the states and controls that each term depends on."""
    parameters: Floats = np.empty(0)
    """(q,) the constants inside the terms and the written coefficients, as they stand."""
    reads: Mask = np.empty((0, 1), dtype=bool)
    """(q, k) which terms hold each parameter."""
    written: Mask = np.empty((0, 1, 1), dtype=bool)
    """(q, d, k) which coefficients are a function of each parameter."""

    @property
    def layout(self) -> Layout:
        """The order of the unknowns of a model that is built from these terms."""
        equations, terms = self.own.shape
        return Layout(equations, terms, len(self.parameters))

    @abstractmethod
    def values(self, inputs: Floats) -> Floats:
        """Φᵀ, (k, n). An entry outside a term's domain is not finite."""

    @abstractmethod
    def jacobian(self, inputs: Floats, coef: Floats) -> Floats:
        """(rows of coef, d, n): the derivative of ``coef @ values`` by each of the d states."""

    def rates(self, inputs: Floats, coef: Floats) -> Floats:
        """``coef @ values``, where a term that is not in the model may be undefined."""
        used = coef.any(axis=0)
        return coef[:, used] @ self.values(inputs)[used]

    def shift_origin(self, origin: Floats) -> Basis | None:
        """The basis for inputs counted from `origin`, if there is one. Only its monomials change."""
        return None

    def at(self, unknowns: Floats) -> tuple[Basis, Floats]:
        """The basis at the parameters among the flat `unknowns`; and the coefficients, written ones included."""
        return self, unknowns.reshape(self.own.shape)

    def written_slopes(self) -> Floats:
        """(q, d, k) the derivative of the coefficients by each parameter."""
        return np.empty((0, *self.own.shape))

    def sensitivities(self, inputs: Floats, coef: Floats) -> Floats:
        """(q, d, n) the derivative of `rates` by each parameter."""
        return np.empty((0, len(coef), inputs.shape[1]))

    def round_corners(self, inputs: Floats, share: float) -> Basis:
        """With corners and the edges of domains rounded off, over that `share` of their arguments' sizes."""
        return self

    def outside(self, inputs: Floats) -> Mask:
        """(k, n) where a root, power or logarithm in a term has a negative argument, and so is only extended."""
        return np.zeros((len(self.degree), inputs.shape[1]), dtype=bool)

    def used_parameters(self, coef: Floats) -> Mask:
        """(q,) those that the equations with these coefficients hold."""
        return np.asarray(
            (self.reads & coef.any(axis=0)).any(axis=1) | self.written.any(axis=(1, 2))
        )


class Monomials(Basis):
    """Products of powers, each built by one multiplication from a lower one."""

    def __init__(self, powers: Ints, states: int) -> None:
        self.powers, self.variables = powers, powers > 0
        self.is_monomial = np.ones(len(powers), dtype=bool)
        self.is_formula = ~self.is_monomial
        self.degree = powers.sum(axis=1)
        self.own = (self.degree == 1) & (powers[:, :states].T == 1)
        unit = np.eye(powers.shape[1], dtype=int)
        row = {(0,) * powers.shape[1]: 0}
        self._recipe: list[tuple[int, int]] = []

        def locate(power: Ints) -> int:
            if tuple(power) not in row:
                factor = int(np.flatnonzero(power)[0])
                self._recipe.append((locate(power - unit[factor]), factor))
                row[tuple(power)] = len(row)
            return row[tuple(power)]

        self._rows = np.array([locate(power) for power in powers])
        lowered = [(k, j, locate(powers[k] - unit[j])) for k, j in np.argwhere(powers[:, :states])]
        # The derivative of term k by state j is a multiple of row i of the table.
        self._lowered: Ints = np.array(lowered, dtype=int).reshape(-1, 3).T

    def _table(self, inputs: Floats, size: int) -> Floats:
        table = np.empty((size, inputs.shape[1]))
        table[0] = 1.0
        for i, (parent, factor) in enumerate(self._recipe[: size - 1], start=1):
            np.multiply(table[parent], inputs[factor], out=table[i])
        return table

    def values(self, inputs: Floats) -> Floats:
        return self._table(inputs, self._rows.max() + 1)[self._rows]

    def rates(self, inputs: Floats, coef: Floats) -> Floats:
        used = coef.any(axis=0)
        terms = np.ones((np.count_nonzero(used), inputs.shape[1]))
        for term, row in zip(terms, self._rows[used], strict=True):
            while row:
                row, factor = self._recipe[row - 1]
                term *= inputs[factor]
        return coef[:, used] @ terms

    def jacobian(self, inputs: Floats, coef: Floats) -> Floats:
        k, j, i = self._lowered[:, coef[:, self._lowered[0]].any(axis=0)]
        slopes = np.zeros((len(coef), len(self.own), 1 + i.max(initial=0)))
        np.add.at(slopes.T, (i, j), (coef[:, k] * self.powers[k, j]).T)
        table = self._table(inputs, slopes.shape[2])
        return (slopes.reshape(-1, len(table)) @ table).reshape(
            len(coef), len(self.own), inputs.shape[1]
        )

    def shift_origin(self, origin: Floats) -> Basis:
        return self


class Functions(Basis):
    """Any pointwise terms, differentiated by central differences."""

    def __init__(
        self,
        transform: Callable[[Floats], Floats],
        variables: Mask,
        powers: Ints,
        is_monomial: Mask,
        sizes: Floats,
    ) -> None:
        self.variables, self.degree = (
            variables,
            np.where(is_monomial, powers.sum(axis=1), 1 + variables.sum(axis=1)),
        )
        self.powers = powers * is_monomial[:, None]
        self.is_monomial, self.is_formula = is_monomial, np.zeros_like(is_monomial)
        self.own = is_monomial & (self.degree == 1) & (self.powers[:, : len(sizes)].T == 1)
        self._transform = transform
        self._sizes = sizes[:, None]

    def values(self, inputs: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(self._transform(inputs.T).T)

    def jacobian(self, inputs: Floats, coef: Floats) -> Floats:
        states = len(self._sizes)
        # The cube root of the rounding unit balances a central difference's two errors. Near zero the step shrinks
        # with the state, since a log or a root ends there.
        steps = np.cbrt(np.finfo(float).eps) * np.clip(
            np.abs(inputs[:states]), 1e-3 * self._sizes, self._sizes
        )
        result = np.empty((len(coef), states, inputs.shape[1]))
        for j, step in enumerate(steps):
            moved = np.tile(inputs, 2)
            moved[j] += np.concatenate([step, -step])
            with np.errstate(all="ignore"):
                above, below = np.hsplit(self.rates(moved, coef), 2)
                slope = (above - below) / np.subtract(*np.split(moved[j], 2))
                if not np.isfinite(slope).all():
                    here = self.rates(inputs, coef)
                    one_sided = np.where(np.isfinite(above), above - here, here - below) / step
                    slope = np.where(np.isfinite(slope), slope, one_sided)
            result[:, j] = np.where(np.isfinite(slope), slope, 0.0)
        return result

    def shift_origin(self, origin: Floats) -> Basis:
        monomials = Monomials(self.powers, len(self._sizes))

        def transform(rows: Floats) -> Floats:
            return np.where(
                self.is_monomial, monomials.values(rows.T).T, self._transform(rows + origin)
            )

        return Functions(
            transform, self.variables, self.powers, self.is_monomial, self._sizes[:, 0]
        )


def build_basis(transform: Callable[[Floats], Floats], inputs: Floats, states: int) -> Basis:
    """The basis of a pointwise `transform`, from (rows, inputs) to (rows, terms).

    Monomials are recognised by their values, so they get their true degree and an exact
    Jacobian however the library was put together. Any other term counts as degree one
    more than the number of inputs it reads: sin(x) costs what x² does. `inputs` is a
    sample of finite data.
    """
    width = inputs.shape[1]
    data = inputs[np.linspace(0, len(inputs) - 1, PROBE_ROWS).astype(int)]
    # A term that saturates passes for a monomial near the data, so the probes reach far beyond it.
    irrational = np.sqrt(np.arange(2.0, width + 2))
    far = np.outer(
        [1.0, 1e6, -1e6],
        irrational * np.append(np.abs(data), np.ones((1, width)), axis=0).max(axis=0),
    )
    probes = np.vstack([data, -1.7 * data, 0.01 * data, irrational, far])
    with np.errstate(all="ignore"):
        doubled, values = np.split(
            transform(np.concatenate([1.0 + np.eye(width), probes])), [width]
        )
        exponents = np.log2(doubled).T
        powers = np.rint(np.clip(np.nan_to_num(exponents), 0, 64)).astype(int)
        monomials = Monomials(powers, states)
        expected = monomials.values(probes.T).T
        is_monomial = np.asarray(
            (np.isclose(values, expected, rtol=1e-12, atol=0) | ~np.isfinite(expected)).all(axis=0)
        )
        if is_monomial.all():
            return monomials
        moved = data + 0.1 * measure_spread(inputs) * np.eye(width)[:, None, :]
        changed = (
            transform(moved.reshape(-1, width)).reshape(width, len(data), -1) != values[: len(data)]
        )
    variables = np.where(is_monomial[:, None], monomials.variables, changed.any(axis=1).T)
    return Functions(transform, variables, powers, is_monomial, measure_spread(inputs)[:states])
