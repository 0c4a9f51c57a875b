"""A count of the work done on one fit, so that a search that leads nowhere ends in bounded time."""

from dataclasses import dataclass

# This many columns of K cost as much to eliminate as H does to factor.
COLUMNS_PER_FACTOR = 10


@dataclass(eq=False)
class Effort:
    """Work in factorizations of one node. It is the one mutable part of a fit, since rejected trials count too."""

    limit: float = float("inf")
    spent: float = 0.0

    @staticmethod
    def of(nodes: float, columns: int) -> float:
        """The work of one elimination of the state."""
        return nodes * (1 + columns / COLUMNS_PER_FACTOR)

    @property
    def exhausted(self) -> bool:
        return self.spent >= self.limit
