"""One KKT step by MINRES against one by the direct back end, as the problem grows."""

import numpy as np
from threadpoolctl import threadpool_limits

from pysindy_sidds._front.data import read_data
from pysindy_sidds._front.library import read_library
from pysindy_sidds._front.weighting import make_record, read_noise
from pysindy_sidds._problem.coefficients import Knowledge
from pysindy_sidds._problem.grid import Grid
from pysindy_sidds._problem.problem import Problem
from pysindy_sidds._solver.direct import Direct
from pysindy_sidds._solver.kkt import Subproblem
from pysindy_sidds._solver.minres import Minres
from pysindy_sidds._solver.sqp import subproblem
from pysindy_sidds.systems import LORENZ, VAN_DER_POL, System, add_noise

from .report import table, timed
from .scaling import lorenz96


def kkt_problem(system: System, samples: int, tau: float, dense: bool = True, sigma: float = 0.1) -> Subproblem:
    """The step from the true state and coefficients toward noisy data."""
    (t, x), coef = system.trajectory(samples), system.coef()
    data, noise = read_data(add_noise(x, sigma, 0), t), read_noise(sigma, len(coef))
    record = make_record(data, noise)[0]
    basis = read_library(system.library(), data, data.names()).basis
    problem = Problem(Grid.build(record, 9, 1), basis, record.y, noise.levels, x.std(axis=0), tau)
    space = Knowledge(np.where((coef != 0) | dense, np.nan, 0), np.empty((0, coef.size)), np.empty(0)).space()
    return subproblem(problem, problem.at(x, coef), space)


def run(draws: int) -> None:
    rows = []
    for system, samples, dense in (
        (VAN_DER_POL, 1000, False),
        (VAN_DER_POL, 1000, True),
        (LORENZ, 2000, True),
        (LORENZ, 20_000, True),
        (lorenz96(), 2000, True),
        (lorenz96(16), 2000, True),
    )[: 3 + draws // 50]:
        ratios = []
        for tau in (0.03, 20.0):  # The first and the last of a continuation.
            sub = kkt_problem(system, samples, tau, dense)
            calls = (lambda kkt=kkt, sub=sub: kkt(sub, 1).step(0.0) for kkt in (Direct, Minres))
            with threadpool_limits(1):
                direct, minres = timed(*calls, repeats=1 if len(sub.coef) > 100 else 3)
            ratios.append(f"{minres / direct:.1f}")
        rows.append([system.name, f"{samples:,}", f"{len(sub.coef):,}", *ratios])
    table(["system", "samples", "coefficients", "MINRES over direct, loose", "tight"], rows)
