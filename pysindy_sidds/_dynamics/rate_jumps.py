"""Tell a jump in an ODE's rates from a steep but smooth change, by bisection.

`simulation_watchdog.py` stops a solver that is stuck at a jump, but lets a stiff one go on.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats

# This many bisections shrink a smooth change a millionfold, which sets it well apart from a jump.
BISECTIONS = 20


def measure_jump(rates: Callable[[float], Floats], sizes: Floats) -> Floats:
    """Measure by how much each of the `rates` jumps between -1 and 1; zero if it is continuous.

    Bisection keeps the half over which they change more, relative to the states' `sizes`. A smooth
    change then halves each time, and a jump stays.
    """
    low, high = -1.0, 1.0
    at_low, at_high = rates(low), rates(high)
    whole_change = np.abs(at_high - at_low)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        at_middle = rates(middle)
        lower_change = np.max(np.abs(at_middle - at_low) / sizes)
        upper_change = np.max(np.abs(at_high - at_middle) / sizes)
        if lower_change > upper_change:
            high, at_high = middle, at_middle
        else:
            low, at_low = middle, at_middle
    change_left = np.abs(at_high - at_low)
    # On a logarithmic scale, the root of the width is halfway between the two outcomes.
    is_jump = change_left > whole_change * np.sqrt(high - low)
    return np.where(is_jump, change_left, 0.0)
