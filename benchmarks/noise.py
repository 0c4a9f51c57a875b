"""Fit each kind of noise with no settings.

Beside that are `noise_model="white"`, the weak form and a Kalman filter.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds.systems import LORENZ, VAN_DER_POL, System, add_noise

from .baselines import weak_supports
from .kalman import kalman_estimate, kicked
from .noise_kinds import FILTERS, counts, filtered, proportional
from .report import table, timed
from .textbook import TEXTBOOK

KINDS = {name: partial(filtered, name) for name in FILTERS} | {
    "proportional": proportional,
    "Poisson counts": counts,
}
PROCESS = "process noise"
SHARES = (0.01, 0.02)
# The process noise of one sampling step in the textbook systems, in levels of the measurement
# noise.
KICK = 0.3


@dataclass
class Score:
    exact: bool
    left: float
    covered: np.ndarray
    kind: str


def fit(system: System, y: np.ndarray, **settings: object) -> SIDDS:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return SIDDS(SIDDSOptimizer(**settings), system.library()).fit(y, system.step)


def score(system: System, x: np.ndarray, y: np.ndarray, **settings: object) -> Score:
    """A dropped term counts as not covered."""
    model, true = fit(system, y, **settings), system.coef()
    left = np.sqrt(
        np.mean(np.mean((model.denoised_ - x) ** 2, axis=0) / np.mean((y - x) ** 2, axis=0))
    )
    covered = (np.abs(model.coefficients() - true) <= 1.96 * model.coef_std_)[true != 0]
    kind = model.result_.noise_model + " with model error" * (model.result_.model_error > 0)
    return Score(np.array_equal(model.optimizer.ind_, true != 0), left, covered, kind)


def measured(
    system: System, kind: str, share: float, seed: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Draw the state and its measurements.

    Returns None for counts of a negative state, or if process noise sets off a runaway.
    """
    x, rng = system.trajectory()[1], np.random.default_rng([seed, *system.name.encode()])
    if kind != PROCESS:
        return None if KINDS[kind] is counts and x.min() < 0 else (x, KINDS[kind](x, share, rng))
    sigma = share * x.std(axis=0)
    with np.errstate(all="ignore"):
        path = kicked(system, -1, KICK * sigma[-1] / np.sqrt(system.step), rng)
        ratios = np.ptp(path, axis=0) / np.ptp(x, axis=0)
    return (
        (path, path + sigma * rng.standard_normal(x.shape))
        if np.all(np.abs(np.log2(ratios)) < 1)
        else None
    )


def trials(system: System, kind: str, draws: int) -> list[tuple[Score, Score, bool]]:
    """Score our fit, and our fit when it is told that the noise is white.

    Also tell whether the weak form is exact at its best for this system.
    """
    records = [
        pair for seed in range(draws) if (pair := measured(system, kind, SHARES[seed % 2], seed))
    ]
    t, true = system.step * np.arange(system.samples), system.coef() != 0
    weak = np.array([(weak_supports(system, t, y) == true).all(axis=(1, 2)) for _, y in records])
    best = weak[:, weak.sum(axis=0).argmax()] if records else []
    return [
        (score(system, x, y), score(system, x, y, noise_model="white"), exact)
        for (x, y), exact in zip(records, best, strict=True)
    ]


def rates(scores: list[Score]) -> list[str]:
    exact, left = np.mean([s.exact for s in scores]), np.mean([s.left for s in scores])
    return [
        f"{exact:.1%}",
        f"{left:.0%}",
        f"{np.concatenate([s.covered for s in scores]).mean():.1%}",
    ]


def chosen(scores: list[Score]) -> str:
    return ", ".join(
        f"{kind} {n / len(scores):.1%}" for kind, n in Counter(s.kind for s in scores).most_common()
    )


def in_parallel(work: Callable[..., object], arguments: list[tuple[object, ...]]) -> list:
    return Parallel(-1)(delayed(work)(*each) for each in arguments)


def drawn(system: System, kind: str, share: float, seed: int) -> Score:
    return score(system, *measured(system, kind, share, seed))


def textbook(draws: int) -> None:
    rows = []
    for kind in (*KINDS, PROCESS):
        results = sum(in_parallel(trials, [(system, kind, draws) for system in TEXTBOOK]), [])
        ours, white, weak = zip(*results, strict=True)
        rows.append(
            [
                kind,
                len(ours),
                *rates(ours),
                chosen(ours),
                " / ".join(rates(white)),
                f"{np.mean(weak):.1%}",
            ]
        )
    table(
        [
            "noise",
            "fits",
            "exact",
            "left",
            "covered",
            "kind chosen",
            "the same, as white",
            "weak form",
        ],
        rows,
    )


def strong(draws: int) -> None:
    rows, systems = [], (LORENZ, replace(VAN_DER_POL, samples=2000))
    for kind in ("sensor's lag", "moving average", "Butterworth", "proportional"):
        scores = in_parallel(
            drawn, [(system, kind, 0.1, seed) for system in systems for seed in range(draws)]
        )
        rows.append([kind, len(scores), *rates(scores), chosen(scores)])
    table(["10% noise", "fits", "exact", "left", "covered", "kind chosen"], rows)


def squared_errors(system: System, kick: float, seed: int) -> list[float]:
    """Ours with the true terms, and the Kalman filter's. The second state has the process noise."""
    rng, true, sigma = (
        np.random.default_rng(seed),
        system.coef(),
        SHARES[1] * system.trajectory()[1].std(axis=0),
    )
    diffusion = kick * sigma[1] / np.sqrt(system.step)
    y = kicked(system, 1, diffusion, rng) + sigma * rng.standard_normal(
        (system.samples, len(sigma))
    )
    ours = fit(system, y, alpha=0, support=true != 0).coefficients()
    return [
        np.sum((coef - true) ** 2)
        for coef in (ours, kalman_estimate(system, y, 1, diffusion, sigma))
    ]


def process(draws: int) -> None:
    rows, names = [], ("Damped oscillator", "Van der Pol")
    for system in (*(s for s in TEXTBOOK if s.name in names), replace(LORENZ, samples=500)):
        for kick in (KICK, 10 * KICK):
            errors = in_parallel(squared_errors, [(system, kick, seed) for seed in range(draws)])
            ours, kalman = np.sqrt(np.mean(errors, axis=0))
            rows.append(
                [system.name, f"{kick:g}", f"{ours:.4f}", f"{kalman:.4f}", f"{ours / kalman:.2f}"]
            )
    table(["system", "process noise", "SIDDS", "Kalman filter", "ratio"], rows)


def white(draws: int) -> None:
    cases = [(s, "white", 0.05, seed) for s in TEXTBOOK for seed in range(draws)]
    short = [(replace(s, samples=50, step=2 * s.step), *rest) for s, *rest in cases]
    rows = [[n, len(c), chosen(in_parallel(drawn, c))] for n, c in ((500, cases), (50, short))]
    table(["samples of 5% white noise", "fits", "kind chosen"], rows)
    y = add_noise(LORENZ.trajectory()[1], 0.1, 0)
    with threadpool_limits(1):
        auto, told = timed(
            partial(fit, LORENZ, y), partial(fit, LORENZ, y, noise_model="white"), repeats=4 * draws
        )
    print(f"The choice makes the Lorenz fit take {auto / told:.2f} times as long.\n")


def run(draws: int) -> None:
    textbook(max(2, draws // 50))
    strong(max(1, draws // 10))
    process(max(2, draws // 10))
    white(max(1, draws // 20))
