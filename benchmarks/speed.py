"""The time of a default fit, beside PySINDy's methods, and of `simulate`."""

import contextlib
from functools import partial
from unittest import mock

import numpy as np
import pysindy as ps
from threadpoolctl import threadpool_limits

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds._api import solve
from pysindy_sidds.systems import LORENZ, add_noise

from .baselines import smoothed, weak_library
from .report import factorizations, table, timed

FACTORIZATIONS = 50


def run(draws: int) -> None:
    (t, x), true, repeats = LORENZ.trajectory(), LORENZ.coef(), max(3, draws // 15)
    y = add_noise(x, 0.1, 0)
    # The threshold is one that suits this system: half its smallest coefficient.
    bagged = ps.EnsembleOptimizer(ps.STLSQ(0.5), bagging=True)
    models = {
        "SIDDS": ps.SINDy(SIDDSOptimizer()),
        "STLSQ, PySINDy's default": ps.SINDy(),
        "bagged STLSQ, smoothed": ps.SINDy(bagged, differentiation_method=smoothed()),
        "weak form": None,
    }

    def fit(name: str) -> None:
        if name == "weak form":  # Its weights are computed when the library is made.
            models[name] = ps.SINDy(ps.STLSQ(0.5, alpha=1e-8), weak_library(LORENZ, t, 0.01))
        models[name].fit(y, t)

    with threadpool_limits(1):
        unit, *seconds = timed(
            partial(factorizations, FACTORIZATIONS),
            *(partial(fit, name) for name in models),
            repeats=repeats,
        )
    unit /= FACTORIZATIONS
    rows = [
        [
            name,
            f"{s:.3f}",
            f"{s / unit:.0f}",
            model.complexity,
            f"{np.linalg.norm(model.coefficients() - true):.4f}",
        ]
        for (name, model), s in zip(models.items(), seconds, strict=True)
    ]
    print(f"One unit is {1e3 * unit:.2f} ms.\n")
    table(["method", "seconds", "units", "terms", "coefficient error"], rows)

    def one_thread() -> None:
        with threadpool_limits(1):
            fit("SIDDS")

    def unlimited() -> None:
        with mock.patch.object(solve, "one_blas_thread", contextlib.nullcontext()):
            fit("SIDDS")

    one, default, free = timed(one_thread, lambda: fit("SIDDS"), unlimited, repeats=repeats)
    model = SIDDS().fit(y, t)
    stock, own = timed(
        lambda: ps.SINDy.simulate(model, x[0], t[:200]),
        lambda: model.simulate(x[0], t[:200]),
        repeats=3,
    )
    table(
        ["comparison", "ratio of times"],
        [
            ["default BLAS threads, over one thread", f"{default / one:.2f}"],
            ["the same, if the fit did not limit them", f"{free / one:.2f}"],
            ["PySINDy's `simulate` over `SIDDS.simulate`, 200 samples", f"{stock / own:.0f}"],
        ],
    )
