"""One KKT step by MINRES against one by the direct back end, as the problem grows."""

from threadpoolctl import threadpool_limits

from pysindy_sidds._solver.kkt.direct_back_end import Direct
from pysindy_sidds._solver.kkt.minres_back_end import Minres
from pysindy_sidds._statistics.read_experiment import Experiment
from pysindy_sidds.systems import LORENZ, VAN_DER_POL, add_noise

from .report import table, timed
from .scaling import lorenz96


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
        (t, x), coef, ratios = system.trajectory(samples), system.coef(), []
        experiment = Experiment.read(
            system.library(), add_noise(x, 0.1, 0), t, 0.1, (coef != 0) | dense
        )
        for tau in (0.03, 20.0):  # The first and the last of a continuation.
            sub = experiment.linearize(experiment.build_grid(9), x, coef, tau)
            calls = (lambda kkt=kkt, sub=sub: kkt(sub).step(0.0) for kkt in (Direct, Minres))
            with threadpool_limits(1):
                direct, minres = timed(*calls, repeats=1 if len(sub.coef) > 100 else 3)
            ratios.append(f"{minres / direct:.1f}")
        rows.append([system.name, f"{samples:,}", f"{len(sub.coef):,}", *ratios])
    table(["system", "samples", "coefficients", "MINRES over direct, loose", "tight"], rows)
