"""Known equations from poor guesses, beside SciPy's shooting from the same guesses."""

import time
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from pysindy_sidds import SIDDS
from pysindy_sidds.systems import LORENZ, add_noise

from .known_models import CHAOTIC, MODELS, Model
from .report import table, timed

SAMPLES, NOISE, GUESS_FACTOR = 150, 0.05, 3.0


@dataclass
class Case:
    model: Model
    t: np.ndarray
    x: np.ndarray
    y: np.ndarray
    guesses: np.ndarray

    @classmethod
    def drawn(cls, model: Model, seed: int) -> "Case":
        """Each guess is off by a factor of up to three, either way."""
        t, true = np.linspace(0, model.duration, SAMPLES), np.array(list(model.parameters.values()))
        x, rng = (
            model.simulator(t, 1e-9)(true, model.start),
            np.random.default_rng([seed, *model.name.encode()]),
        )
        y = x + NOISE * x.std(axis=0) * rng.standard_normal(x.shape)
        y[:, np.isin(list(model.equations), model.hidden.split())] = np.nan
        return cls(model, t, x, y, true * GUESS_FACTOR ** rng.uniform(-1, 1, len(true)))

    def residuals(self, state: np.ndarray) -> np.ndarray:
        return ((state - self.y) / (NOISE * self.x.std(axis=0)))[~np.isnan(self.y)]

    def is_reached(self, state: np.ndarray) -> bool:
        return bool(np.sum(self.residuals(state) ** 2) <= np.sum(self.residuals(self.x) ** 2) + 4)

    def fit(self, **settings: object) -> SIDDS:
        model = self.model
        starts = dict(zip(model.equations, model.start, strict=True))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return SIDDS.from_equations(
                model.equations,
                parameters=dict(zip(model.parameters, self.guesses, strict=True)),
                initial_state={name: starts[name] for name in model.known.split()},
                **settings,
            ).fit(self.y, self.t)

    def shoot(self) -> np.ndarray:
        """Fit a simulation by least squares.

        It is told the noise, and starts an unmeasured state at its true value.
        """
        simulate, start = (
            self.model.simulator(self.t, 1e-7),
            np.array(self.model.start, dtype=float),
        )
        free, count = (
            ~np.isin(list(self.model.equations), self.model.known.split()),
            len(self.guesses),
        )

        def state(unknowns: np.ndarray) -> np.ndarray:
            start[free] = unknowns[count:]
            return simulate(unknowns[:count], start)

        def residuals(unknowns: np.ndarray) -> np.ndarray:
            return np.clip(np.nan_to_num(self.residuals(state(unknowns)), nan=1e3), -1e3, 1e3)

        first = np.append(self.guesses, np.where(self.y[0] * self.x[0] > 0, self.y[0], start)[free])
        sizes = np.append(self.guesses, self.x.std(axis=0)[free])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return state(
                least_squares(residuals, first, x_scale=sizes, diff_step=1e-4, max_nfev=100).x
            )


@dataclass
class Score:
    reached: bool
    warned: bool
    covered: np.ndarray
    seconds: float
    shooting_reached: bool
    shooting_seconds: float


def trial(model: Model, seed: int) -> Score:
    """Score SIDDS and shooting on one draw.

    A fit with a model error could follow the data, so only one that claims the equality counts as
    reached.
    """
    case, times = Case.drawn(model, seed), [time.perf_counter()]
    fitted = case.fit()
    times.append(time.perf_counter())
    shot = case.shoot()
    ours, theirs = np.diff([*times, time.perf_counter()])
    errors = [abs(fitted.parameters_[name] - true) for name, true in model.parameters.items()]
    covered = np.array(errors) <= 1.96 * np.array(list(fitted.parameter_std_.values()))
    reached = case.is_reached(fitted.denoised_) and fitted.result_.model_error == 0
    warned = bool(fitted.result_.doubts) or not fitted.result_.converged
    return Score(reached, warned, covered, ours, case.is_reached(shot), theirs)


def row(label: str, scores: list[Score]) -> list[object]:
    return [
        label,
        len(scores),
        f"{np.mean([s.reached for s in scores]):.1%}",
        f"{np.concatenate([s.covered for s in scores]).mean():.1%}",
        f"{np.median([s.seconds for s in scores]):.2f}",
        f"{np.mean([s.shooting_reached for s in scores]):.1%}",
        f"{np.median([s.shooting_seconds for s in scores]):.2f}",
    ]


def run(draws: int) -> None:
    cases = [(model, seed) for model in MODELS for seed in range(max(1, draws // 20))]
    scores = Parallel(-1)(delayed(trial)(*case) for case in cases)
    groups = {
        "all": MODELS,
        "not polynomial": [model for model in MODELS if not model.is_polynomial],
        "chaotic": CHAOTIC,
        "with an unmeasured state": [model for model in MODELS if model.hidden],
    }
    pairs = [(model, score) for (model, _), score in zip(cases, scores, strict=True)]
    rows = [
        row(f"{name}, {len(group)}", [s for m, s in pairs if m in group])
        for name, group in groups.items()
    ]
    table(["models", "fits", "reached", "covered", "seconds", "shooting, reached", "seconds"], rows)
    misses = [
        f"{model.name}{'' if score.warned else ' (no warning)'}"
        for model, score in pairs
        if not score.reached
    ]
    print(f"Missed: {', '.join(misses) or 'none'}\n")

    y, fits = (
        add_noise(LORENZ.trajectory()[1], 0.1, 0),
        [Case.drawn(model, 0).fit for model in MODELS],
    )
    with threadpool_limits(1):
        lorenz = partial(SIDDS().fit, y, LORENZ.step)
        ratios = [np.divide(*timed(fit, lorenz, repeats=1)) for fit in fits]
    print(
        "The median fit, with the parsing of its text, "
        f"takes {np.median(ratios):.2f} Lorenz fits.\n"
    )
