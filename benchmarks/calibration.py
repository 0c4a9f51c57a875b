"""How honest the probabilities, the warnings, the bands and a short record's intervals are."""

import warnings
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import pysindy as ps
from joblib import Parallel, delayed

from pysindy_sidds import SIDDS, DoubtfulFitWarning

from .baselines import smoothed
from .known_models import CHAOTIC, MODELS, Model
from .random_systems import RandomRecord
from .report import table

BANDS = (0, 0.01, 0.1, 0.3, 0.7, 0.9, 0.99, 1)
# The random forces on the last state, in noise levels a step.
PROCESS_NOISES = (0.0, 0.3, 1.0)
# Bagged STLSQ tries all of these, and is credited with the best over all the systems.
THRESHOLDS = (0.05, 0.1, 0.2, 0.3, 0.5)
WINDOWS = (11, 21, 41)
BAGS = 50
# The short records have this many samples, and noise of this share of the spread or of the value.
SAMPLE_COUNTS = (6, 8, 10, 12, 15)
SHORT_NOISE = 0.05


@dataclass(frozen=True)
class Trial:
    """The masks and probabilities are flat. `covered` is a share of the true future's values."""

    true: np.ndarray
    chosen: np.ndarray
    probability: np.ndarray
    warned: bool
    covered: float
    unbounded: float
    forecast_warned: bool

    @property
    def is_exact(self) -> bool:
        return bool(np.array_equal(self.true, self.chosen))


def fit_and_forecast(seed: int, process_noise: float) -> Trial:
    record = RandomRecord.draw(seed, process_noise)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = SIDDS(feature_library=record.library()).fit(record.y, record.t)
        caught.clear()
        band = model.forecast(record.later)
    return Trial(
        true=record.coef.ravel() != 0,
        chosen=model.coef_.ravel() != 0,
        probability=model.inclusion_probability_.ravel(),
        warned=bool(model.result_.doubts) or not model.result_.converged,
        covered=np.mean((band.lower <= record.future) & (record.future <= band.upper)),
        unbounded=np.mean(np.isinf(band.upper - band.lower)),
        forecast_warned=any(each.category is DoubtfulFitWarning for each in caught),
    )


def bag(seed: int) -> np.ndarray:
    """Return PySINDy's inclusion probabilities, (settings, coefficients)."""
    record = RandomRecord.draw(seed)
    shares = []
    for threshold, window in product(THRESHOLDS, WINDOWS):
        np.random.seed(seed)  # noqa: NPY002 - PySINDy draws the bags from NumPy's global generator.
        bagged = ps.EnsembleOptimizer(ps.STLSQ(threshold), bagging=True, n_models=BAGS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ps.SINDy(bagged, record.library(), smoothed(window)).fit(record.y, record.t)
        shares.append(np.mean(np.array(bagged.coef_list) != 0, axis=0).ravel())
    return np.array(shares)


def report_probabilities(trials: list[Trial], bagged: np.ndarray) -> None:
    true = np.concatenate([trial.true for trial in trials])
    ours = np.concatenate([trial.probability for trial in trials])
    theirs = bagged[np.argmin(np.mean((bagged - true) ** 2, axis=1))]
    rows = []
    for low, high in pairwise(BANDS):
        row = [f"{low} to {high}"]
        for each in (ours, theirs):
            inside = ((each > low) | (low == 0)) & (each <= high)
            means = [f"{np.mean(values[inside]):.3f}" for values in (each, true)]
            row += [inside.sum(), *means]
        rows.append(row)
    columns = ["terms", "mean", "true"]
    table(["probability", *columns, *(f"bagged, {column}" for column in columns)], rows)
    scores = [f"{np.mean((each - true) ** 2):.4f}" for each in (ours, theirs)]
    table(["Brier score", "bagged STLSQ's"], [scores])


def describe_trials(trials: list[Trial]) -> list[str]:
    exact = [trial for trial in trials if trial.is_exact]
    shares = [
        len(exact) / len(trials),
        np.mean([trial.warned for trial in exact]),
        np.mean([np.any(trial.chosen & ~trial.true) and not trial.warned for trial in trials]),
        np.mean([trial.covered for trial in trials]),
        np.mean([trial.covered for trial in trials if not trial.is_exact]),
        np.mean([trial.unbounded for trial in trials]),
        np.mean([trial.forecast_warned for trial in trials]),
    ]
    return [f"{share:.1%}" for share in shares]


def list_short_models() -> list[Model]:
    """List the models that are not chaotic, and whose starts are measured or given."""
    return [
        model
        for model in MODELS
        if model not in CHAOTIC and set(model.hidden.split()) <= set(model.known.split())
    ]


def fit_short_record(model: Model, samples: int, kind: str, seed: int) -> tuple[np.ndarray, bool]:
    """Return each parameter's error in standard errors, and whether the fit warned.

    The samples of an oscillation span about its first cycle. The guesses are off by up to a third.
    """
    rng = np.random.default_rng([seed, samples, *model.name.encode()])
    true = np.array(list(model.parameters.values()))
    fine = np.linspace(0, model.duration, 500)
    slope = np.diff(model.simulator(fine, 1e-8)(true, model.start)[:, 0])
    turns = fine[1:-1][slope[1:] * slope[:-1] < 0]
    t = np.linspace(0, turns[1] if len(turns) > 2 else model.duration, samples)
    x = model.simulator(t, 1e-9)(true, model.start)
    level = SHORT_NOISE * (np.abs(x) if kind == "proportional" else x.std(axis=0))
    y = x + level * rng.standard_normal(x.shape)
    y[:, np.isin(list(model.equations), model.hidden.split())] = np.nan

    guesses = true * (4 / 3) ** rng.uniform(-1, 1, len(true))
    starts = dict(zip(model.equations, model.start, strict=True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitted = SIDDS.from_equations(
            model.equations,
            parameters=dict(zip(model.parameters, guesses, strict=True)),
            initial_state={name: starts[name] for name in model.known.split()},
        ).fit(y, t)
    values, std = (list(each.values()) for each in (fitted.parameters_, fitted.parameter_std_))
    return np.abs(values - true) / std, bool(fitted.result_.doubts) or not fitted.result_.converged


def report_short_records(seeds: int) -> None:
    rows = []
    for kind, samples in product(("white", "proportional"), SAMPLE_COUNTS):
        cases = product(list_short_models(), range(seeds))
        fits = Parallel(-1)(delayed(fit_short_record)(m, samples, kind, seed) for m, seed in cases)
        by_fit, warned = zip(*fits, strict=True)
        errors = np.concatenate(by_fit)
        shares = np.mean(errors < 1.96), np.mean(~(errors < 4)), np.mean(warned)
        rows.append([kind, samples, len(errors), *(f"{share:.1%}" for share in shares)])
    table(["noise", "samples", "parameters", "covered", "over 4 errors", "fits that warn"], rows)


def run(draws: int) -> None:
    seeds = range(2 * draws)
    trials = {
        noise: Parallel(-1)(delayed(fit_and_forecast)(seed, noise) for seed in seeds)
        for noise in PROCESS_NOISES
    }
    report_probabilities(trials[0.0], np.hstack(Parallel(-1)(map(delayed(bag), seeds))))
    header = ["process noise", "exact", "exact fits that warn", "a false term in silence"]
    header += ["covered", "covered, with wrong terms", "band unbounded", "forecasts that warn"]
    table(header, [[noise, *describe_trials(each)] for noise, each in trials.items()])
    report_short_records(max(1, draws // 50))
