"""A count of the work done on one fit, so that a search that leads nowhere ends in bounded time."""

from __future__ import annotations

from dataclasses import dataclass

# This many columns of K cost as much to eliminate as H does to factor.
COLUMNS_PER_FACTOR = 10
# The work allowed for each step of `max_iter`, in factorizations of the first grid and in searches among
# all the candidates. A stiff fit that succeeds uses up to about two fifths of it.
FACTORS_PER_STEP = 4
SEARCHES_PER_STEP = 0.04
# A smaller problem, or a lower `max_iter`, is allowed as much as one of this many nodes and steps.
LEAST_NODES = 1000
LEAST_STEPS = 500


@dataclass(eq=False)
class WorkBudget:
    """Work in factorizations of one node. It is the one mutable part of a fit, since rejected trials count too."""

    limit: float = float("inf")
    spent: float = 0.0

    @classmethod
    def allowed(cls, nodes: int, candidates: int, steps: int, dense: bool) -> WorkBudget:
        """The budget for one start. In a `dense` fit, every step moves all the candidates."""
        nodes = max(nodes, LEAST_NODES)
        searches = (1.0 if dense else SEARCHES_PER_STEP) * cls.of(nodes, candidates)
        return cls(max(steps, LEAST_STEPS) * (FACTORS_PER_STEP * nodes + searches))

    @staticmethod
    def of(nodes: float, columns: int) -> float:
        """The work of one elimination of the state."""
        return nodes * (1 + columns / COLUMNS_PER_FACTOR)

    @property
    def is_exhausted(self) -> bool:
        return self.spent >= self.limit
