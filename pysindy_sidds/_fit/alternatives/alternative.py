"""The one loop by which another account of the data competes with the best fit so far.

To add an account, subclass `Alternative`, and pass it to `try_alternative` in `_fit/pipeline.py`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from typing import Generic, TypeVar

import numpy as np

from ..._estimate.estimate import Estimate
from ..._select.compare_fits import CLEAR_EVIDENCE

Change = TypeVar("Change")

# The prior's lead for exact equations over inexact ones, as twice the log odds.
EQUALITY_ODDS = CLEAR_EVIDENCE / 2


class Alternative(ABC, Generic[Change]):
    """A family of changes to a fit, such as other starts or other kinds of noise."""

    @abstractmethod
    def propose(self, estimate: Estimate) -> Iterable[Change]:
        """List the changes that are worth a trial. A generator is resumed after each trial."""

    @abstractmethod
    def refit(self, best: Estimate, change: Change) -> Estimate | None:
        """Fit the data with that `change`. Return None as soon as it has no chance to win."""

    @abstractmethod
    def is_better(self, trial: Estimate, best: Estimate) -> bool:
        """Tell whether the `trial` scores well enough to replace the `best` fit."""

    def adopt(self, trial: Estimate, change: Change) -> Estimate:
        """Finish a trial that has won, and return the new best fit."""
        return trial


def try_alternative(estimate: Estimate, alternative: Alternative[Change]) -> Estimate:
    """Try each change that the `alternative` proposes, and return the best fit.

    A trial whose linear algebra breaks down has lost.
    """
    best = estimate
    for change in alternative.propose(estimate):
        with suppress(np.linalg.LinAlgError):
            trial = alternative.refit(best, change)
            if trial and alternative.is_better(trial, best):
                best = alternative.adopt(trial, change)
    return best


def equality_odds(estimate: Estimate) -> float:
    """Return the prior's lead for an exact fit. It fades if a runaway has set the state free."""
    if not estimate.exact:
        return 0.0
    return EQUALITY_ODDS / (1 + max(estimate.occam_factor, 0.0))
