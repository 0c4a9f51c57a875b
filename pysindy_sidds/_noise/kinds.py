"""The kinds of noise by the names that users give them."""

from .._problem.noise_model import NoiseModel
from .correlated import Correlated
from .growing import Counts, Proportional

KINDS: dict[str, type[NoiseModel]] = {kind.name: kind for kind in (NoiseModel, Correlated, Proportional, Counts)}
