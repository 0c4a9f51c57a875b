"""List the kinds of noise by the names that users give them, and that a result stores."""

from .correlated import Correlated
from .noise_model import NoiseModel
from .proportional_and_counts import Counts, Proportional

KINDS: dict[str, type[NoiseModel]] = {
    kind.name: kind for kind in (NoiseModel, Correlated, Proportional, Counts)
}
