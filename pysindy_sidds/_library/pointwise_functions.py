"""Make a basis of any pointwise library, of which only the values are known.

`build_basis` probes the library to learn which terms are monomials, and what the others depend on.
If any is not a monomial, the terms are evaluated through the library and differentiated by finite
differences.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._data.record import measure_spread
from .basis import AtPoint, Basis
from .monomials import Monomials

# The terms are told apart from monomials on this many rows of the data.
PROBE_ROWS = 200
# They are also tried on these multiples of those rows, which have the other sign and lie near zero.
PROBE_MULTIPLES = (-1.7, 0.01)
# A term that saturates passes for a monomial near the data. So the probes also reach far beyond it,
# to these multiples of its largest values.
FAR_MULTIPLES = (1.0, 1e6, -1e6)
# No monomial is taken to have a higher power, which bounds the table that is built to test it.
HIGHEST_EXPONENT = 64
# A term is a monomial if it differs from one by this share at most, which allows for rounding.
MONOMIAL_TOLERANCE = 1e-12
# To see whether a term depends on an input, that input is moved by this share of its spread.
DEPENDENCE_STEP = 0.1
# The step of a central difference is this share of a state's size. The cube root of the rounding
# unit balances its two errors, of truncation and of rounding.
DIFFERENCE_STEP = np.cbrt(np.finfo(float).eps)
# Near zero the step shrinks with the state, since a log or a root ends there. It stops shrinking
# at this share of the usual step.
SMALLEST_STEP_SHARE = 1e-3


class PointwiseFunctions(Basis):
    """These terms are any pointwise functions, and are differentiated by central differences.

    `transform` maps (rows, inputs) to (rows, terms), and `sizes`, (d,), holds the spread of each
    state. The other arguments are as on a `Basis`.
    """

    def __init__(
        self,
        transform: Callable[[Floats], Floats],
        variables: Mask,
        powers: Ints,
        is_monomial: Mask,
        sizes: Floats,
        at_point: Callable[[Ints], AtPoint] | None = None,
    ) -> None:
        self.variables = variables
        self.degree = np.where(is_monomial, powers.sum(axis=1), 1 + variables.sum(axis=1))
        self.powers = np.where(is_monomial[:, None], powers, 0)
        self.is_monomial = is_monomial
        self.is_formula = np.zeros_like(is_monomial)
        self.own = is_monomial & (self.degree == 1) & (self.powers[:, : len(sizes)].T == 1)
        self._transform = transform
        self._sizes = sizes
        self._at_point = at_point

    def values(self, inputs: Floats) -> Floats:
        """Return the terms at each point, (k, n)."""
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(self._transform(inputs.T).T)

    def jacobian(self, inputs: Floats, coef: Floats) -> Floats:
        """Return the derivative of ``coef @ values`` by each state, (rows of coef, d, n)."""
        states = len(self._sizes)
        sizes = self._sizes[:, None]
        local_sizes = np.clip(np.abs(inputs[:states]), SMALLEST_STEP_SHARE * sizes, sizes)
        result = np.empty((len(coef), states, inputs.shape[1]))
        for state, step in enumerate(DIFFERENCE_STEP * local_sizes):
            result[:, state] = self._differentiate(inputs, coef, state, step)
        return result

    def make_point_terms(self, used: Ints) -> AtPoint:
        """Use the library's quick form if there is one, which lacks the checks of `transform`."""
        return self._at_point(used) if self._at_point else super().make_point_terms(used)

    def shift_origin(self, origin: Floats) -> Basis:
        """Return the basis for inputs counted from `origin`. Only its monomials change meaning."""
        monomials = Monomials(self.powers, len(self._sizes))

        def transform(rows: Floats) -> Floats:
            shifted = monomials.values(rows.T).T
            return np.where(self.is_monomial, shifted, self._transform(rows + origin))

        return PointwiseFunctions(
            transform, self.variables, self.powers, self.is_monomial, self._sizes
        )

    def _differentiate(self, inputs: Floats, coef: Floats, state: int, step: Floats) -> Floats:
        """Return the derivative of the rates by one state, with a `step`, (n,), at each point.

        Where a central difference leaves a term's domain, a one-sided one takes its place. Where
        that fails too, the derivative is taken as zero.
        """
        moved = np.tile(inputs, 2)
        moved[state] += np.concatenate([step, -step])
        raised, lowered = np.split(moved[state], 2)
        with np.errstate(all="ignore"):
            above, below = np.hsplit(self.rates(moved, coef), 2)
            slope = (above - below) / (raised - lowered)
            if not np.isfinite(slope).all():
                here = self.rates(inputs, coef)
                one_sided = np.where(np.isfinite(above), above - here, here - below) / step
                slope = np.where(np.isfinite(slope), slope, one_sided)
        return np.where(np.isfinite(slope), slope, 0.0)


def build_basis(
    transform: Callable[[Floats], Floats],
    inputs: Floats,
    states: int,
    at_point: Callable[[Ints], AtPoint] | None = None,
) -> Basis:
    """Return the basis of a pointwise `transform`, which maps (rows, inputs) to (rows, terms).

    Monomials are recognised by their values, so they get their true degree however the library was
    put together, and a library of nothing else gets an exact Jacobian. Any other term counts as
    degree one more than the number of inputs it reads: sin(x) costs what x² does. `inputs` is a
    sample of finite data, whose first columns are the `states`. `at_point` may offer a quicker
    form of `Basis.make_point_terms`.
    """
    width = inputs.shape[1]
    sample = inputs[np.linspace(0, len(inputs) - 1, PROBE_ROWS).astype(int)]
    probes = _make_probes(sample)
    # With one input at 2 and the others at 1, a monomial is 2 to the power of that input.
    one_doubled = 1.0 + np.eye(width)
    with np.errstate(all="ignore"):
        doubled, values = np.split(transform(np.concatenate([one_doubled, probes])), [width])
        exponents = np.nan_to_num(np.log2(doubled).T)
        powers = np.rint(np.clip(exponents, 0, HIGHEST_EXPONENT)).astype(int)
        monomials = Monomials(powers, states)
        expected = monomials.values(probes.T).T
        agrees = np.isclose(values, expected, rtol=MONOMIAL_TOLERANCE, atol=0)
        is_monomial = np.asarray((agrees | ~np.isfinite(expected)).all(axis=0))
        if is_monomial.all():
            return monomials
        spread = measure_spread(inputs)
        depends = _find_dependence(transform, sample, values[: len(sample)], spread)
    variables = np.where(is_monomial[:, None], monomials.variables, depends)
    return PointwiseFunctions(transform, variables, powers, is_monomial, spread[:states], at_point)


def _make_probes(sample: Floats) -> Floats:
    """Return the rows on which a term must equal a monomial to count as one, the `sample` first."""
    # The square roots of 2, 3, ... make a row that is unlikely to be special to any term.
    generic = np.sqrt(np.arange(2.0, sample.shape[1] + 2))
    largest = np.abs(sample).max(axis=0, initial=1.0)
    far = np.outer(FAR_MULTIPLES, generic * largest)
    multiples = [multiple * sample for multiple in PROBE_MULTIPLES]
    return np.vstack([sample, *multiples, generic, far])


def _find_dependence(
    transform: Callable[[Floats], Floats], sample: Floats, values: Floats, spread: Floats
) -> Mask:
    """Mark, as (k, inputs), the inputs whose moving changes each term's `values` on the sample."""
    rows, width = sample.shape
    moved = sample + DEPENDENCE_STEP * spread * np.eye(width)[:, None, :]
    moved_values = transform(moved.reshape(-1, width)).reshape(width, rows, -1)
    return np.asarray((moved_values != values).any(axis=1).T)
