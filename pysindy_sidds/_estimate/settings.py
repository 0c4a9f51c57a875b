"""The optimizer's parameters, checked, in the form in which the steps of a fit read them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from .._arrays import Floats
from .._noise.kinds.noise_model import NoiseModel
from .._result import Iteration
from .._solver.work_budget import WorkBudget
from .._unknowns.prior_knowledge import Knowledge
from .._workers import Workers

if TYPE_CHECKING:
    from .._dynamics.interface import Dynamics
    from .._noise.loss import Loss
    from .._select.selector import Selector

# An observer is told of every step, with its number and its coefficients, even on the way to a
# model that is then rejected.
Observer = Callable[[int, Iteration, Floats], None]


@dataclass(frozen=True, eq=False)
class Settings:
    """The optimizer's parameters, checked. None asks for a choice from the data.

    Attributes
    ----------
    knowledge : what `support`, `fixed`, `bounds` and `constraints` say of the unknowns.
    states, inputs, terms, parameters, limits : names, for messages. A limit is an inequality.
    guesses : (q,) the user's values of the parameters.
    selector, dynamics, loss : how terms are chosen, the state moves on, and residuals count.
    noise, model_error : (d,) the levels that were given.
    tied_noise : whether the weights already compare the states, so one level is estimated for all.
    given : the names of the optimizer's parameters that the user has set, for the advice.
    noise_models : the kinds of noise that may be chosen.
    budget : a bound on the work of the whole fit, besides that which each start has.
    seeks_dead_times : whether the inputs' dead times are unknown, and not those of a fitted model.
    """

    knowledge: Knowledge
    states: list[str]
    inputs: list[str]
    terms: list[str]
    parameters: list[str]
    limits: list[str]
    guesses: Floats
    selector: Selector
    dynamics: Dynamics
    noise: Floats | None
    tied_noise: bool
    noise_models: tuple[type[NoiseModel], ...]
    model_error: Floats | None
    oversample: int | None
    stencil: int
    loss: Loss
    kkt_solver: str | None
    initial_guess: Floats | None
    max_iter: int
    tol: float
    given: frozenset[str] = frozenset()
    seeks_dead_times: bool = True
    workers: Workers = field(default_factory=Workers)
    observe: Observer = lambda *_: None
    budget: WorkBudget | None = None

    @property
    def equality(self) -> bool:
        """Whether the user has said that every equation is exact."""
        return self.model_error is not None and not self.model_error.any()
