import numpy as np
import pysindy as ps
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pysindy_sidds._data.controls import interpolate_controls, prepare_controls
from pysindy_sidds._dynamics.grid.grid import Grid
from pysindy_sidds._read.data import read_data
from pysindy_sidds._read.given_noise import read_noise
from pysindy_sidds._read.make_record import make_record
from pysindy_sidds._read.plain_settings import read_stencil


def record_of(times):
    return make_record(
        read_data([np.zeros((len(t), 1)) for t in times], times), read_noise(None, 1)
    )[0]


@pytest.mark.parametrize("order", [1, 3, 4, 5, 6, 8, 10])
def test_derivative_is_that_of_the_differentiation_object(order):
    t, values = np.arange(40) * 0.1, np.random.default_rng(0).standard_normal((40, 2))
    method = ps.FiniteDifference(order=order)
    grid = Grid.build(record_of([t]), read_stencil(method), 1)
    np.testing.assert_allclose(grid.derivative @ values, method(values, t), rtol=1e-6, atol=1e-7)


def test_default_order_means_nine_points_and_three_gives_pysindys_default():
    t, values = np.arange(40) * 0.1, np.random.default_rng(0).standard_normal((40, 2))
    assert read_stencil(ps.FiniteDifference()) == 9
    np.testing.assert_allclose(
        Grid.build(record_of([t]), 3, 1).derivative @ values, ps.FiniteDifference()(values, t)
    )


@given(st.integers(0, 999), st.integers(2, 40), st.sampled_from([3, 4, 9]), st.integers(1, 3))
def test_operators_are_exact_on_polynomials_at_any_times(seed, samples, stencil, oversample):
    rng = np.random.default_rng(seed)
    record = record_of([np.cumsum(rng.uniform(0.5, 1.5, n)) / n for n in (samples, 7)])
    grid, polynomial = (
        Grid.build(record, stencil, oversample),
        np.polynomial.Polynomial(rng.normal(size=stencil)),
    )
    np.testing.assert_allclose(
        grid.derivative @ polynomial(grid.times), polynomial.deriv()(grid.times), atol=1e-8
    )
    np.testing.assert_allclose(
        grid.sampling @ polynomial(grid.times), polynomial(record.t), atol=1e-9
    )


def test_even_samples_with_rows_left_out_lie_on_nodes():
    t = np.delete(np.arange(60) * 0.1, [5, 6, 20, 41])
    grid = Grid.build(record_of([t]), 9, 2)
    np.testing.assert_allclose(grid.times, np.arange(119) * 0.05, atol=1e-12)


def test_an_input_is_held_across_its_steps_and_smooth_between():
    t, between = np.arange(100) * 0.05, np.arange(99) * 0.05 + 0.025

    def force(time):
        return (np.sin(time) + 3 * (time >= t[40]))[:, None]

    steps = prepare_controls(t, force(t))[1]
    assert np.flatnonzero(steps).tolist() == [40]
    np.testing.assert_allclose(
        interpolate_controls(t, force(t), steps, between), force(between), atol=2e-3
    )


def test_log_spaced_times_need_about_a_node_for_each_sample():
    t = np.append(0, np.geomspace(1e-5, 1e4, 150))
    assert len(t) <= len(Grid.build(record_of([t]), 9, 1).times) < 1.5 * len(t)


@given(st.integers(0, 999), st.integers(20, 200))
def test_a_refined_grid_is_fine_where_asked_and_changes_gradually(seed, samples):
    rng = np.random.default_rng(seed)
    grid = Grid.build(record_of([np.cumsum(rng.uniform(0.5, 1.5, samples))]), 9, 1)
    factors = np.where(rng.random(len(grid.times)) < 0.05, 4.0, 1.0)
    finer = grid.refined(factors)
    steps = np.diff(finer.times)
    asked = (grid.intervals / factors)[
        np.searchsorted(grid.times, finer.times[:-1] + steps / 2) - 1
    ]
    assert finer.times[[0, -1]].tolist() == grid.times[[0, -1]].tolist()
    assert np.all(steps < 1.25 * asked) and np.abs(np.diff(np.log(steps))).max() < 0.25


def test_refinement_is_local():
    grid = Grid.build(record_of([0.1 * np.arange(1000)]), 9, 1)
    finer = grid.refined(np.where(np.arange(1000) == 500, 4.0, 1.0))
    assert len(finer.times) < 1015 and finer.oversample == 4
