"""Threads and a Dask cluster give the serial result, and exchange little."""

from contextlib import contextmanager

import joblib
import numpy as np
import pysindy as ps
import pytest
from distributed import Client, LocalCluster
from scipy.signal import lfilter

from benchmarks.parallel import traffic
from pysindy_sidds import FormulaLibrary
from pysindy_sidds.systems import LORENZ, OSCILLATOR, add_noise

from .support import fit, noisy

X = OSCILLATOR.trajectory(600, 0.05)[1]
Y = add_noise(X, 0.05, 0)
CASES = {
    "chaos": (noisy(LORENZ, 0.2, samples=600)[2], 0.01, {}),
    "Huber": (Y + 2 * (np.arange(600) % 37 == 0)[:, None], 0.05, {"loss": "huber"}),
    "filtered": (X + lfilter([1], [1, -0.8], Y - X, axis=0), 0.05, {"noise_model": "correlated"}),
    "published": (Y, 0.05, {"alpha": 0.1, "noise": 0.05, "model_error": 0}),
    "hidden": (Y * [1, np.nan], 0.05, {"support": {"x0": ["x1"]}, "fixed": {"x0": {"x1": 1}}}),
    "functions": (Y, 0.05, {"library": ps.CustomLibrary([lambda a: a, lambda a: np.tanh(a)])}),
    "formulas": (Y, 0.05, {"library": FormulaLibrary(["a + k*a^3", "b"], ["a", "b"], {"k": 0.1})}),
}


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@contextmanager
def on(client):
    with client.as_current(), joblib.parallel_config(backend="dask", client=client):
        yield


def assert_equals_serial(case):
    y, step, settings = CASES[case]
    serial, parallel = (fit(np.split(y, 4), step, n_jobs=n_jobs, **settings) for n_jobs in (1, 2))
    np.testing.assert_allclose(parallel.coefficients(), serial.coefficients(), rtol=1e-7)
    np.testing.assert_allclose(parallel.coef_cov_, serial.coef_cov_, rtol=1e-5, atol=1e-14)
    np.testing.assert_allclose(parallel.denoised_, serial.denoised_, atol=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_threads_give_the_serial_result(case):
    assert_equals_serial(case)


def test_a_dask_cluster_gives_the_serial_result_and_a_step_sends_no_state(client):
    with on(client):
        for case in ("functions", "formulas"):
            assert_equals_serial(case)
        short, long = (
            traffic(np.split(noisy(LORENZ, 0.2, samples=samples)[2], 4)) for samples in (600, 3000)
        )
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert long.step_bytes < 1.5 * short.step_bytes
