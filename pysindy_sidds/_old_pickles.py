"""Keep the one private module name that a stored object of release 0.2 can hold.

Stored models name only public classes. But a stored `GridSearchCV` holds its scorer, and pickle
records `SIDDS.trajectory_score` under the module that defined it at the time.
"""

import sys

from . import _api
from ._api import model


def install() -> None:
    """Let pickle find `SIDDS` where release 0.2 defined it."""
    sys.modules[f"{__package__}._front"] = _api
    sys.modules[f"{__package__}._front.model"] = model
