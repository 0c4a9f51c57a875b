"""Each back end against a dense KKT system whose Jacobians come from finite differences."""

from dataclasses import replace

import numpy as np
import pysindy as ps
import pytest

from pysindy_sidds import SIDDS
from pysindy_sidds._dynamics.grid.grid import Grid
from pysindy_sidds._read.data import read_data
from pysindy_sidds._read.feature_library import read_library
from pysindy_sidds._read.given_noise import read_noise
from pysindy_sidds._read.make_record import make_record
from pysindy_sidds._solver.kkt import direct_back_end, minres, minres_back_end, schur_complement
from pysindy_sidds._solver.kkt.linearization import Linearization
from pysindy_sidds._solver.kkt.minres_back_end import Minres
from pysindy_sidds._solver.kkt.subproblem import build_subproblem
from pysindy_sidds._solver.problem import Problem
from pysindy_sidds._solver.relaxation import relax_subproblem
from pysindy_sidds._unknowns.prior_knowledge import Knowledge
from pysindy_sidds._workers import Workers
from pysindy_sidds.systems import VAN_DER_POL, add_noise

BACK_ENDS = [(direct_back_end.Direct, 1), (direct_back_end.Direct, 2), (Minres, 1)]


@pytest.fixture
def exact_minres(monkeypatch):
    monkeypatch.setattr(minres_back_end, "STEP_ACCURACY", 1e-9)


def in_turn(groups):
    """Workers that share the calling thread."""
    workers = Workers()
    workers.count = groups
    return workers


def small_problem(groups=1, tau=3.0):
    """Two runs with uneven times, a missing value, correlated noise and an equality."""
    rng = np.random.default_rng(0)
    times = [np.cumsum(rng.uniform(0.1, 0.2, n)) for n in (22, 15)]
    runs = [
        add_noise(VAN_DER_POL.solve(t, start), 0.02, 0)
        for t, start in zip(times, [(0, 1), (2, -1)], strict=True)
    ]
    runs[0][4, 1] = np.nan
    data, noise = read_data(runs, times), read_noise([[0.01, 0.012], [0.012, 0.04]], 2)
    record = make_record(data, noise)[0]
    grid = Grid.build(record, 5, 1, in_turn(groups))
    basis = read_library(ps.PolynomialLibrary(2), data, data.list_names()).basis
    problem = Problem(grid, basis, record.y, noise.levels, np.ones(2), np.array([tau, 2 * tau]))
    known = np.full((2, 6), np.nan)
    known[0, 2] = 1.0
    space = Knowledge(known, np.eye(12)[[1]] + np.eye(12)[[8]], np.array([0.5])).space()
    z = np.linalg.lstsq(grid.sampling.toarray(), np.nan_to_num(record.y), rcond=0.1)[0]
    return problem, problem.at(z, space.project(0.3 * rng.standard_normal((2, 6)))), space


def dense_system(problem, point, space, ridge):
    """B, A and g, on the unknowns (theta, z)."""
    p, grid = len(space.free), problem.grid

    def h(step):
        coef = space.vector(point.unknowns[space.free] + step[:p]).reshape(point.coef.shape)
        z = point.z + step[p:].reshape(point.z.shape)
        return (
            grid.derivative @ z - np.asarray(ps.PolynomialLibrary(2).fit_transform(z)) @ coef.T
        ).ravel()

    # h is quadratic in each unknown, so a central difference of any length is exact.
    A = np.column_stack([(h(step) - h(-step)) / 2 for step in np.eye(p + point.z.size)])
    P = np.kron(grid.sampling.toarray(), np.diag(1 / problem.noise))
    R, M = (
        np.kron(grid.sawtooth.toarray(), np.diag(1 / problem.scale)),
        problem.record.precision.toarray(),
    )
    E = np.eye(12)[:, space.columns] @ space.directions
    B = np.zeros((A.shape[1],) * 2)
    B[:p, :p], B[p:, p:] = ridge * E.T @ E, P.T @ M @ P + R.T @ R
    g_z = B[p:, p:] @ point.z.ravel() - P.T @ M @ np.nan_to_num(problem.y / problem.noise).ravel()
    return B, A, np.concatenate([ridge * E.T @ point.coef.ravel(), g_z])


def dense_solution(problem, point, space, ridge):
    """The steps in theta and z, and the multipliers."""
    B, A, g = dense_system(problem, point, space, ridge)
    kkt = np.block([[B, A.T], [A, -np.diag(1 / problem.weight.ravel())]])
    return np.linalg.solve(kkt, -np.concatenate([g, point.h.ravel()]))


@pytest.mark.parametrize(("back_end", "groups"), BACK_ENDS)
def test_step_equals_a_dense_kkt_solve(exact_minres, back_end, groups):
    problem, point, space = small_problem(groups)
    solution, p = dense_solution(problem, point, space, ridge=0.7), len(space.free)
    dc, dz = back_end(build_subproblem(problem, point, space, np.full((2, 6), 0.7))).step(0.0)
    np.testing.assert_allclose(dc, space.directions @ solution[:p], atol=1e-6)
    np.testing.assert_allclose(dz.rows().ravel(), solution[p : p + point.z.size], atol=1e-6)


@pytest.mark.parametrize("safety", [0.0, np.inf], ids=["difference", "gram"])
def test_schur_complement_inverts_to_the_dense_covariance(monkeypatch, safety):
    monkeypatch.setattr(schur_complement, "ROUNDING_MARGIN", min(safety, 1e30))
    problem, point, space = small_problem()
    B, A, _ = dense_system(problem, point, space, ridge=0.0)
    p = len(space.free)
    covariance = np.linalg.inv(B + A.T @ (problem.weight.reshape(-1, 1) * A))[:p, :p]
    reduced = direct_back_end.eliminate_state(build_subproblem(problem, point, space))
    np.testing.assert_allclose(reduced.hessian @ covariance, np.eye(p), atol=1e-6)


@pytest.mark.parametrize("safety", [0.0, 1e30], ids=["difference", "gram"])
@pytest.mark.parametrize(("back_end", "groups"), BACK_ENDS)
def test_a_step_with_parameters_and_a_known_start_equals_a_dense_solve(
    monkeypatch, exact_minres, back_end, groups, safety
):
    monkeypatch.setattr(schur_complement, "ROUNDING_MARGIN", safety)
    problem, point, _ = small_problem()
    record = replace(problem.record, initial=np.array([[np.nan, np.nan], [2.0, np.nan]]))
    model = SIDDS.from_equations(
        {"x": "v/b", "v": "b*sin(a*x) + ..."}, parameters={"a": 0.8, "b": 1.1}
    )
    library = read_library(model.feature_library, read_data(point.z, 1.0), ["x", "v"])
    problem = replace(problem, grid=Grid.build(record, 5, 1, in_turn(groups)), basis=library.basis)
    space = Knowledge(library.known, np.empty((0, 14)), np.empty(0), np.full(2, np.nan)).space()
    point = problem.at(point.z, space.vector(np.append(np.full(6, 0.1), [0.8, 1.1])))
    moving = np.delete(np.eye(8 + point.z.size), 8 + problem.grid.known_entries, axis=0)

    def at(step):
        return problem.at(
            point.z + step[8:].reshape(-1, 2), space.vector(point.unknowns[space.free] + step[:8])
        )

    def residuals(step):
        moved, root = (
            at(step),
            np.linalg.cholesky(record.precision.toarray() + 1e-12 * np.eye(record.y.size)),
        )
        sawtooth = moved.get_field("sawtooth").rows()
        return np.concatenate(
            [root.T @ moved.residual.ravel(), sawtooth, moved.h * problem.weight**0.5], None
        )

    jacobian = np.column_stack(
        [(residuals(1e-4 * step) - residuals(-1e-4 * step)) / 2e-4 for step in moving]
    )
    expected = -np.linalg.lstsq(jacobian, residuals(0 * moving[0]))[0] @ moving
    dc, dz = back_end(build_subproblem(problem, point, space)).step(0.0)
    np.testing.assert_allclose(np.append(dc, dz.rows()), expected, atol=1e-5)


def test_minres_takes_two_iterations_for_each_coefficient(monkeypatch):
    products, original = [], Linearization.predict_change
    monkeypatch.setattr(
        Linearization,
        "predict_change",
        lambda *arguments: products.append(1) or original(*arguments),
    )
    problem, point, space = small_problem()
    sub = build_subproblem(problem, point, space)
    kkt, dc = direct_back_end.Direct(sub), Minres(sub).step(0.0)[0]
    exact = kkt.step(0.0)[0]
    error, step = (each[np.isin(space.columns, space.free)] for each in (dc - exact, exact))
    assert len(products) <= 2 * len(space.free) + 1
    assert (
        error @ kkt.reduced.hessian @ error
        < minres_back_end.STEP_ACCURACY**2 * step @ kkt.reduced.hessian @ step
    )


@pytest.mark.parametrize("seed", range(3))
def test_minres_solves_an_indefinite_system_with_outlying_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    vectors = np.linalg.qr(rng.standard_normal((200, 200)))[0]
    values = np.concatenate([np.geomspace(1e-7, 1e-2, 10), np.ones(100), -np.ones(90)])
    matrix, rhs = vectors * values @ vectors.T, rng.standard_normal(200)
    found = minres.minres(lambda vector: matrix @ vector, rhs, 1e-7, 60)
    assert np.linalg.norm(matrix @ found - rhs) < 2e-7 * np.linalg.norm(rhs)


def test_relaxation_leaves_only_what_no_step_removes():
    problem, point, space = small_problem()
    left = point.h - relax_subproblem(build_subproblem(problem, point, space)).parts.values()[0].h
    A = dense_system(problem, point, space, 0.0)[1]
    step = np.linalg.lstsq(A, (left - point.h).ravel())[0]
    np.testing.assert_allclose(A @ step, (left - point.h).ravel(), atol=1e-9)
    assert problem.violation(left) < 1e-3 * problem.violation(point.h)
