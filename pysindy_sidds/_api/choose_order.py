"""Choose the order of each state, for ``order="auto"``, by fitting the data at several.

One order is tried for all the states, from the lowest up. Then single states are lowered, or
raised, while that gives a better fit. Each trial has a bounded budget of work, since a chain that
is too long can wander for a long time before it loses.
`compare_orders.py` says which of two fits is better.
"""

from __future__ import annotations

from contextlib import suppress

from .._read.chain import Chain
from .._solver.work_budget import LEAST_NODES, WorkBudget
from .compare_orders import is_worth_more_states, leaves_little_to_explain
from .fit_at_order import Fit, Request

# A trial may do this much work for each sample, divided by its number of states, since a unit of
# work takes longer with more of them. A chain that fits exactly needs about a sixth of that.
TRIAL_WORK = 1000
# A trial that only an exact fit is likely to win gets this share of that. Those are found quickly.
SHARE_FOR_LONG_SHOT = 0.3


def choose_order(request: Request) -> Fit:
    """Return the best fit among the orders that the `request` allows, which may be only one.

    The fit at the lowest order is a plain one, and any error in it is the user's to see.
    """
    search = _Search(request)
    if request.orders.is_automatic:
        search.raise_all_states()
        search.change_single_states(-1)
        search.change_single_states(+1)
    return search.finish()


def _beats(trial: Fit, best: Fit) -> bool:
    """Tell whether the `trial` should replace the `best` fit. Fewer states win a near tie."""
    if trial.chain.n_rates > best.chain.n_rates:
        return is_worth_more_states(trial.outcome, best.outcome)
    return not is_worth_more_states(best.outcome, trial.outcome)


class _Search:
    """A search keeps the best fit so far, and tries no chain twice."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._best = request.fit(request.orders.lowest)
        # This is the last winner that its budget did not cut short.
        self._best_finished = self._best
        self._tried = {self._best.chain}

    def raise_all_states(self) -> None:
        """Try each order in turn, until one fails to beat a fit that leaves little to explain.

        Any other fit says little of the orders beyond: a second oscillation needs two more states,
        and one more does not help. Against exact equations, though, each trial is a long shot.
        """
        orders = self._request.orders
        for order in range(min(orders.lowest.orders) + 1, max(orders.highest.orders) + 1):
            is_long_shot = self._is_settled or not self._best.outcome.result.model_error
            has_won = self._try(orders.clip(order), is_long_shot)
            if not has_won and self._is_settled:
                return

    def change_single_states(self, step: int) -> None:
        """Change each state's order by `step`, for as long as that wins.

        None is raised once the best fit leaves little to explain. Even before, that is a long shot,
        since raising them all has not won.
        """
        for column in range(len(self._best.chain.orders)):
            while step < 0 or not self._is_settled:
                chain = self._best.chain
                changed = chain.with_order(column, chain.orders[column] + step)
                if not self._try(changed, is_long_shot=step > 0):
                    break

    def finish(self) -> Fit:
        """Return the winner. One that was cut short is fitted in full, and must win again."""
        if self._best is not self._best_finished:
            with suppress(ValueError):
                full = self._request.fit(self._best.chain)
                if _beats(full, self._best_finished):
                    return full
        return self._best_finished

    @property
    def _is_settled(self) -> bool:
        return leaves_little_to_explain(self._best.outcome)

    def _try(self, chain: Chain, is_long_shot: bool) -> bool:
        """Fit the `chain`, and tell whether it has become the best.

        A trial that raises an error has lost: the data may be too few for it, or a setting may rule
        it out.
        """
        if chain in self._tried or not self._request.orders.allows(chain):
            return False
        self._tried.add(chain)
        samples = max(sum(map(len, self._request.data.x)), LEAST_NODES)
        share = SHARE_FOR_LONG_SHOT if is_long_shot else 1.0
        budget = WorkBudget(share * TRIAL_WORK * samples / len(chain.states))
        try:
            trial = self._request.fit(chain, budget)
        except ValueError:
            return False
        if not _beats(trial, self._best):
            return False
        self._best = trial
        if not budget.is_exhausted:
            self._best_finished = trial
        return True
