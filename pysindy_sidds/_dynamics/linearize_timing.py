"""Model the objective as a quadratic in the timing of the inputs, with the state eliminated.

The objective is a weighted sum of squares of three sets of rows: the violation h, the sawtooth and
the residual. Each unknown of the timing is one more column G of that least-squares problem.

A change du of an input adds -(∂f/∂u) du to h, where f is the right side. A step that comes later by
δ is different, for the state's corner moves with it. Seen from the old nodes, the change of the
state then jumps by -δ Δf at the corner, where Δf is the jump of the right side. The corner's node
holds the value after that jump. So every row of the span before sees δ Δf more at that node.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from operator import add

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from .._data.record import measure_spread
from .._data.timing_unknowns import Jumps, TimingUnknowns
from .._estimate.estimate import Estimate
from .._solver.kkt.direct_back_end import Direct, Reduced
from .._solver.kkt.linearization import Linearization
from .._solver.kkt.subproblem import Subproblem, build_subproblem
from .._unknowns.space import Space

# An input is moved by this share of its spread, to take a finite difference of the right side.
INPUT_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class TimingQuadratic:
    """This is the objective as a quadratic in the coefficients and the timing, without its priors.

    Attributes
    ----------
    places : for each kind of unknowns, their positions among the p of the timing.
    coefficients, timing : the two diagonal blocks.
    between : (p, coefficients) the block that joins them.
    """

    places: dict[TimingUnknowns, Ints]
    coefficients: Reduced
    timing: Reduced
    between: Floats

    @classmethod
    def build(
        cls, estimate: Estimate, space: Space, kinds: Sequence[TimingUnknowns]
    ) -> TimingQuadratic:
        """Linearize at the `estimate` in those `kinds` of unknowns, and within `space`."""
        point = estimate.point
        sub = build_subproblem(estimate.problem, point, space)
        kkt = Direct(sub)
        blocks = list(_build_columns(estimate, kinds))
        columns = sparse.csc_array(sparse.hstack(blocks))
        count = columns.shape[1]
        stops = np.cumsum([block.shape[1] for block in blocks])
        places = dict(zip(kinds, np.split(np.arange(count), stops[:-1]), strict=True))

        transposed = columns.T
        hessian = np.empty((count, count))
        between = np.empty((count, len(space.columns)))
        for i in range(count):
            entries = slice(*columns.indptr[i : i + 2])
            column = np.zeros(columns.shape[0])
            column[columns.indices[entries]] = columns.data[entries]
            left = _weigh_what_is_left(estimate, sub, kkt, column)
            hessian[i] = transposed @ left
            between[i] = sub.KT(left[: point.h.size].reshape(point.h.shape))
        rows = np.concatenate([point.h, point.get_field("sawtooth").rows(), point.residual])
        gradient = transposed @ _weigh_what_is_left(estimate, sub, kkt, rows.ravel())
        timing = Reduced((hessian + hessian.T) / 2, gradient, 0.0, 0.0)
        return cls(places, kkt.reduced, timing, between @ space.directions)

    def eliminate_coefficients(self) -> Reduced:
        """Return the quadratic in the timing alone, with the coefficients at their best."""
        response = self.coefficients.solve(self.between.T)
        hessian = self.timing.hessian - self.between @ response
        gradient = self.timing.gradient - self.coefficients.gradient @ response
        return Reduced(hessian, gradient, 0.0, 0.0)


def reduce_with_timing_free(estimate: Estimate, space: Space) -> Reduced:
    """Do as `Estimate.reduce` does, but eliminate whatever was estimated of the timing too.

    Only the Hessian allows for that. Its inverse is then the coefficients' marginal covariance.
    """
    record = estimate.problem.record
    if not record.timing.estimated:
        return estimate.reduce(space)
    quadratic = TimingQuadratic.build(estimate, space, record.timing.estimated)
    prior = np.zeros(len(quadratic.between))
    for kind, places in quadratic.places.items():
        prior[places] = estimate.unit / kind.find_prior(record).spread ** 2
    timing = Reduced(quadratic.timing.hessian + np.diag(prior), quadratic.timing.gradient, 0.0, 0.0)
    own = quadratic.coefficients
    hessian = own.hessian - quadratic.between.T @ timing.solve(quadratic.between)
    return Reduced(hessian, own.gradient, own.gain, own.logdet)


def _weigh_what_is_left(estimate: Estimate, sub: Subproblem, kkt: Direct, rows: Floats) -> Floats:
    """Let the state take up what it can of the flat `rows`, and weigh what is left of them."""
    problem = estimate.problem
    grid = problem.grid
    precision = problem.noise_model.precision
    sampling_adjoint, sawtooth_adjoint = grid.adjoints
    sawtooth_scale = problem.scale * grid.sawtooth_envelope
    stops = np.cumsum([len(grid.times), grid.sawtooth.shape[0]])
    h, sawtooth, residual = np.split(rows.reshape(-1, len(problem.noise)), stops)

    weighted_residual = (precision @ residual.ravel()).reshape(residual.shape)
    slope = sub.apply(Linearization.LT, problem.weight * h)
    slope = slope + sawtooth_adjoint @ (sawtooth / sawtooth_scale)
    slope = slope + sampling_adjoint @ weighted_residual / problem.noise
    dz = -sub.solve(kkt.factors, slope)

    h = h + sub.apply(Linearization.L, dz)
    sawtooth = sawtooth + grid.sawtooth @ dz / sawtooth_scale
    residual = residual + grid.sampling @ dz / problem.noise
    weighted = [(problem.weight * h).ravel(), sawtooth.ravel(), precision @ residual.ravel()]
    return np.concatenate(weighted)


def _build_columns(estimate: Estimate, kinds: Sequence[TimingUnknowns]) -> Iterator[sparse.sparray]:
    """Build G for each of the `kinds` of unknowns: the derivatives of the flat rows, (rows, p)."""
    grid = estimate.problem.grid
    record = grid.record
    times_by_run = [grid.times[run] for run in grid.runs]
    find_jumps = cache(partial(Jumps.find, record, times_by_run=times_by_run))
    by_moments = cache(partial(_differentiate_by_moments, estimate))
    rows = (len(grid.times) + grid.sawtooth.shape[0] + len(record.t)) * record.y.shape[1]
    for kind in kinds:
        parts = []
        jumps = find_jumps(kind.column)
        if len(jumps.nodes):
            moves = kind.differentiate_moments(record, jumps)
            parts.append(by_moments(jumps, kind.column, kind.postpones) @ moves)
        changes = kind.differentiate_input(record, times_by_run)
        if changes is not None and changes.nnz:
            parts.append(_differentiate_by_input(estimate, kind.column, rows) @ changes)
        yield reduce(add, parts) if parts else sparse.csr_array((rows, len(kind.read(record))))


def _differentiate_by_input(estimate: Estimate, column: int, rows: int) -> sparse.sparray:
    """Differentiate all the flat `rows` by one input's value at each node, (rows, n)."""
    grid = estimate.problem.grid
    nodes = np.arange(len(grid.times))
    nudge = INPUT_NUDGE * measure_spread(grid.record.u[:, [column]])[0]
    slopes = _change_rates(estimate, nodes, column, 0.0, nudge) / nudge
    entries = (np.arange(slopes.size), np.repeat(nodes, slopes.shape[1]))
    return sparse.csr_array((-slopes.ravel(), entries), shape=(rows, len(nodes)))


def _differentiate_by_moments(
    estimate: Estimate, jumps: Jumps, column: int, postponed: bool
) -> sparse.sparray:
    """Differentiate all the flat rows by the moment of each of the `jumps`, (rows, jumps).

    A sample on a corner ends up before it if the corner is `postponed`, and else after it.
    """
    problem = estimate.problem
    grid = problem.grid
    n, d = estimate.point.z.shape
    # A node has the input from after its jump, unless it ends a run.
    before = np.where(grid.intervals[jumps.nodes] > 0, -jumps.sizes, 0.0)
    rate_jumps = _change_rates(estimate, jumps.nodes, column, before, before + jumps.sizes)

    operators = sparse.vstack([grid.derivative, grid.sawtooth, grid.sampling], format="csr")
    seen_by = sparse.coo_array(operators[:, jumps.nodes])
    first_nodes = grid.sawtooth.indices[:: grid.stencil]
    row_times = np.concatenate([grid.times, grid.times[first_nodes], grid.record.t])
    is_sample = seen_by.row >= n + len(first_nodes)
    corner_times = grid.times[jumps.nodes[seen_by.col]]
    is_on_corner = row_times[seen_by.row] == corner_times
    ends_run = grid.intervals[jumps.nodes[seen_by.col]] == 0
    is_before = row_times[seen_by.row] < corner_times
    is_before |= is_on_corner & np.where(is_sample, postponed, ends_run)
    row, jump = seen_by.row[is_before], seen_by.col[is_before]

    sawtooth_scale = problem.scale * grid.sawtooth_envelope
    factors = np.concatenate(
        [np.ones((n, d)), 1 / sawtooth_scale, grid.record.seen / problem.noise]
    )
    values = seen_by.data[is_before, None] * rate_jumps[jump] * factors[row]
    entries = ((d * row[:, None] + np.arange(d)).ravel(), np.repeat(jump, d))
    return sparse.csr_array((values.ravel(), entries), shape=(factors.size, len(jumps.nodes)))


def _change_rates(
    estimate: Estimate, nodes: Ints, column: int, start: Floats | float, end: Floats | float
) -> Floats:
    """Return the right side's change, (nodes, d), as an input's offset goes from `start` to `end`.

    It is zero where a term is not defined.
    """
    point = estimate.point
    rates = []
    for offset in (start, end):
        u = estimate.problem.grid.u[nodes]
        u[:, column] += offset
        rates.append(point.basis.rates(np.concatenate([point.z[nodes].T, u.T]), point.coef))
    return np.nan_to_num((rates[1] - rates[0]).T, posinf=0.0, neginf=0.0)
