"""Search a quadratic for better subsets of terms, and test the best of them on the data.

The quadratic only predicts each subset's lead over the present one, since the problem is not
linear. So where the prediction is worth a refit, the lead is measured by the score. This is the
last step of `improve_terms.py`.
"""

from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from .._arrays import Floats, Mask
from .._constants import FALSE_ALARMS
from .._estimate.estimate import Estimate
from .._unknowns.space import Space
from .compare_fits import score
from .quadratic_model import Subset
from .subset_search import LEAST_IMPROVEMENT, Quadratic

# At most this many subsets are refitted in a round. Any other can enter in the next round.
MOST_REFITS = 3
# A refit ends when χ² is this near its minimum, which is small beside the price of a term.
REFIT_TOLERANCE = 0.1
# A subset that trails by this much in score has odds of `FALSE_ALARMS`, and is no longer a rival.
RIVAL_MARGIN = -2 * np.log(FALSE_ALARMS)


@dataclass(frozen=True, eq=False)
class Search:
    """A search keeps what it learnt of the subsets, from which their probabilities follow.

    Attributes
    ----------
    quadratic, space, size : those of `build_candidate_quadratic`.
    inflation : the factor by which the quadratic's prices were multiplied.
    overrated : each subset that lost its refit, with how much worse it scored than was predicted.
    """

    quadratic: Quadratic
    space: Space
    size: Floats
    inflation: float
    overrated: tuple[tuple[Mask, float], ...] = ()


def search_and_refit(estimate: Estimate, search: Search, price: Floats) -> tuple[Estimate, bool]:
    """Return the best refitted estimate and True; or else this one, with the `search`, and False.

    `price` is that of each unknown, and has already been multiplied by the search's inflation.
    """
    quadratic, space, inflation = search.quadratic, search.space, search.inflation
    estimate = _search(estimate, quadratic, space)
    here = quadratic.get_visited(quadratic.current)
    ranked = [subset for subset in quadratic.ranked() if subset.score < np.inf]
    challengers = [subset for subset in ranked if subset is not here]

    best = None
    best_lead = 0.0
    overrated = []
    for subset in challengers[:MOST_REFITS]:
        predicted_lead = here.score - subset.score
        if predicted_lead > best_lead + LEAST_IMPROVEMENT:
            unknowns = space.vector(subset.theta / search.size)
            trial = estimate.with_unknowns(space.subspace(subset.keep), unknowns)
            trial = drop_zero_coefficients(trial.solve("select", tol=REFIT_TOLERANCE * inflation))
            is_decisive = _is_decisive(subset, ranked, inflation)
            if not estimate.history:  # Nothing has been solved yet, so there is no score to beat.
                return replace(trial, decisive=is_decisive), True
            lead = score(estimate, price) - score(trial, price)
            if lead > best_lead:
                best = replace(trial, decisive=is_decisive)
                best_lead = lead
            else:
                overrated.append((subset.keep, predicted_lead - lead))

    if best is not None:
        return best, True
    searches = (*estimate.searches, replace(search, overrated=tuple(overrated)))
    is_decisive = _is_decisive(here, ranked, inflation)
    return replace(estimate, searches=searches, decisive=is_decisive), False


def _search(estimate: Estimate, quadratic: Quadratic, space: Space) -> Estimate:
    """Have the `quadratic` visit the promising subsets, thoroughly unless the choice is settled.

    Return the estimate, which is no longer decisive if a single move improves on its terms.
    """
    nearest_minimum = quadratic.descend(quadratic.current)
    here = quadratic.get_visited(quadratic.current)
    if nearest_minimum is not here:
        estimate = replace(estimate, decisive=False)
    if not estimate.decisive or quadratic.is_incomplete(here):
        layout = estimate.layout
        # A parameter belongs to no equation.
        equations = layout.join(np.arange(layout.equations)[:, None], -1)
        quadratic.explore(equations[space.free])
    quadratic.visit_neighbour()
    return estimate


def _is_decisive(subset: Subset, ranked: list[Subset], inflation: float) -> bool:
    """Tell whether each rival that tighter equations could prefer has all the `subset`'s terms."""
    worst_rival = subset.score + RIVAL_MARGIN * inflation
    rivals = takewhile(lambda other: other.score < worst_rival, ranked)
    return not any((subset.keep & ~rival.keep).any() for rival in rivals)


def drop_zero_coefficients(estimate: Estimate) -> Estimate:
    """Stop estimating the coefficients that a bound holds at zero, since they are not terms."""
    space = estimate.space
    keep = (estimate.point.unknowns[space.free] != 0) | estimate.layout.is_parameter(space.free)
    if keep.all() or not space.inequalities:
        return estimate
    return replace(estimate, space=space.subspace(keep))
