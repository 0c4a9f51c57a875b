"""Choose the order of each state, for ``order="auto"``, by fitting the data at several.

One order is tried for all the states, from the lowest up. Then single states are lowered, or
raised, while that gives a better fit. Each trial has a bounded budget of work, since a chain that
is too long can wander for a long time before it loses.
"""

from __future__ import annotations

from .._read.chain import Chain
from .._report.outcome import Outcome
from .._select.compare_fits import CLEAR_EVIDENCE
from .._solver.work_budget import LEAST_NODES, WorkBudget
from .fit_at_order import Fit, Request

# The prior's lead for the fit with fewer states, as twice the log odds. It comes on top of the
# prices of the further starts and terms, since a needless state can mimic a slight misfit.
FEWER_STATES_ODDS = CLEAR_EVIDENCE / 2
# A trial may do this much work for each sample, divided by its number of states, since a unit of
# work takes longer with more of them. A chain that fits exactly needs about a tenth of that.
TRIAL_WORK = 1500


def choose_order(request: Request) -> Fit:
    """Return the best fit among the orders that the `request` allows, which may be only one.

    The fit at the lowest order is a plain one, and any error in it is the user's to see.
    """
    search = _Search(request)
    if request.orders.is_automatic:
        search.raise_all_states()
        search.change_single_states(-1)
        search.change_single_states(+1)
    return search.best


def _is_worth_more_states(higher: Outcome, lower: Outcome) -> bool:
    """Tell whether the fit of the `higher` order is clearly better than that of the `lower`."""
    # Residuals that are correlated in time overstate the lead.
    inflation = min(higher.result.variance_inflation, lower.result.variance_inflation)
    return lower.score - higher.score > inflation * FEWER_STATES_ODDS


def _leaves_only_noise(outcome: Outcome) -> bool:
    """Tell whether a fit is exact, with residuals that show no trace of a further state."""
    result = outcome.result
    is_exact = result.converged and not result.model_error
    return is_exact and result.noise_model != "correlated" and result.variance_inflation == 1


class _Search:
    """A search keeps the `best` fit so far, and tries no chain twice."""

    def __init__(self, request: Request) -> None:
        self.best = request.fit(request.orders.lowest)
        self._request = request
        self._tried = {self.best.chain}

    def raise_all_states(self) -> None:
        """Try each order in turn, until one fails to beat a fit that leaves only noise.

        Any other fit says little of the orders beyond: a second oscillation needs two more states,
        and one more does not help.
        """
        orders = self._request.orders
        for order in range(min(orders.lowest.orders) + 1, max(orders.highest.orders) + 1):
            if not self._try(orders.clip(order)) and _leaves_only_noise(self.best.outcome):
                return

    def change_single_states(self, step: int) -> None:
        """Change each state's order by `step`, for as long as that wins.

        None is raised once the best fit leaves only noise.
        """
        for column in range(len(self.best.chain.orders)):
            while step < 0 or not _leaves_only_noise(self.best.outcome):
                chain = self.best.chain
                if not self._try(chain.with_order(column, chain.orders[column] + step)):
                    break

    def _try(self, chain: Chain) -> bool:
        """Fit the `chain`, and tell whether it has become the best.

        A trial that wins though its budget cut it short is fitted again in full. One that raises an
        error has lost: the data may be too few for it, or a setting may rule it out.
        """
        if chain in self._tried or not self._request.orders.allows(chain):
            return False
        self._tried.add(chain)
        samples = max(sum(map(len, self._request.data.x)), LEAST_NODES)
        budget = WorkBudget(TRIAL_WORK * samples / len(chain.states))
        try:
            trial = self._request.fit(chain, budget)
            if budget.is_exhausted and self._beats_best(trial):
                trial = self._request.fit(chain)
        except ValueError:
            return False
        if self._beats_best(trial):
            self.best = trial
        return self.best is trial

    def _beats_best(self, trial: Fit) -> bool:
        """Tell whether the `trial` should replace the best fit. Fewer states win a near tie."""
        if trial.chain.n_rates > self.best.chain.n_rates:
            return _is_worth_more_states(trial.outcome, self.best.outcome)
        return not _is_worth_more_states(self.best.outcome, trial.outcome)
