"""Count the work done on one fit, so that a search that leads nowhere ends in bounded time.

Each linearization is charged to the budget, and the SQP loop stops when it is used up. Counting
work and not seconds gives the same result on every machine.
"""

from __future__ import annotations

from dataclasses import dataclass

# This many columns of K cost as much to eliminate as H does to factor.
COLUMNS_PER_FACTOR = 10
# Each step of `max_iter` is allowed this many factorizations of the first grid, and this many
# searches among all the candidates. A stiff fit that succeeds uses up to about two fifths of that.
FACTORS_PER_STEP = 4
SEARCHES_PER_STEP = 0.04
# A smaller problem, or a lower `max_iter`, is allowed as much as one of this many nodes and steps.
LEAST_NODES = 1000
LEAST_STEPS = 500


@dataclass(eq=False)
class WorkBudget:
    """A budget counts work, in units of what it takes to factor H at one node.

    It is the one mutable part of a fit, since rejected trials count too. If it is `within` the
    budget of a whole fit, that is charged as well, and can end the work first.
    """

    limit: float = float("inf")
    spent: float = 0.0
    within: WorkBudget | None = None

    @classmethod
    def allowed(cls, nodes: int, candidates: int, steps: int, dense: bool) -> WorkBudget:
        """Make the budget for one start. In a `dense` fit, every step moves all the candidates."""
        nodes = max(nodes, LEAST_NODES)
        searches = 1.0 if dense else SEARCHES_PER_STEP
        work_per_step = FACTORS_PER_STEP * nodes + searches * cls.count_work(nodes, candidates)
        return cls(max(steps, LEAST_STEPS) * work_per_step)

    @staticmethod
    def count_work(nodes: float, columns: int) -> float:
        """Count the work of eliminating the state once, when K has that many `columns`."""
        return nodes * (1 + columns / COLUMNS_PER_FACTOR)

    def charge(self, work: float) -> None:
        """Count that much more `work` as done."""
        self.spent += work
        if self.within:
            self.within.charge(work)

    @property
    def is_exhausted(self) -> bool:
        """Tell whether the work has reached the limit."""
        return self.spent >= self.limit or bool(self.within and self.within.is_exhausted)
