"""What the scripts that redraw the paper's experiments share."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot

from pysindy_sidds import SIDDS, SIDDSOptimizer, cramer_rao_bound

FULL_TRIALS = 100


def read_options(description, quick_trials=None):
    sys.stdout.reconfigure(errors="backslashreplace")  # The console may have no Greek letters.
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--full", action="store_true", help=f"the full sizes and {FULL_TRIALS} trials"
    )
    parser.add_argument("--trials", type=int, help="noise draws for each point")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the picture")
    options = parser.parse_args()
    options.trials = options.trials or (FULL_TRIALS if options.full else quick_trials)
    return options


def paper_fit(y, t, library, **settings):
    """Fit SIDDS as the paper runs it, unless told otherwise.

    That is with M = I, the equality, no oversampling and no penalty.
    """
    paper = {"alpha": 0, "noise": 1.0, "model_error": 0, "oversample": 1, "max_iter": 200}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The experiments go on purpose to where fits fail.
        return SIDDS(SIDDSOptimizer(**(paper | settings)), library).fit(y, t)


def median_bound(system, x, t, noise, support=None):
    """The median coefficient error of an estimator at the Cramér-Rao bound."""
    bound = cramer_rao_bound(system.coef(), system.library(), x, t, noise=noise, support=support)
    squares = np.random.default_rng(0).chisquare(1, (20_000, len(bound))) @ np.linalg.eigvalsh(
        bound
    )
    return np.sqrt(np.median(squares))


def draw_errors(ax, positions, errors, labels, bound):
    """Draw the medians and quartiles of `errors` over the shaded bound, and print the medians.

    `errors` is (positions, trials, methods).
    """
    low, middle, high = np.percentile(errors, [25, 50, 75], axis=1)
    for i, label in enumerate(labels):
        ax.plot(positions, middle[:, i], ".-", label=label)
        ax.fill_between(positions, low[:, i], high[:, i], alpha=0.25)
        print(
            f"{ax.get_title()}, {label}, over the bound:",
            np.array2string(middle[:, i] / bound, precision=2),
        )
    ax.fill_between(
        positions, np.min(bound) / 3, bound, color="0.85", zorder=0, label="under the bound"
    )
    ax.set_yscale("log")


def figure(rows, columns, **options):
    size = (max(3.6 * columns, 6.5), 1 + 2.3 * rows)
    return pyplot.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]


def save(options, name):
    options.out.mkdir(parents=True, exist_ok=True)
    pyplot.savefig(path := options.out / f"{name}.png", dpi=80)
    print("wrote", path)
