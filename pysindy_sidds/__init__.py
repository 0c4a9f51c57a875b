"""Find the differential equation behind noisy measurements, and denoise them, in PySINDy.

Importing this package wraps `pysindy.SINDy.fit`, so that a `SIDDSOptimizer` gets the raw samples.
It also wraps the methods that read new data or print. With any other optimizer they only forward
the call.
"""

from . import _old_pickles
from ._api.forecast.band import Forecast
from ._api.install_patch import install_patch as _install_patch
from ._api.model import SIDDS
from ._api.optimizer import SIDDSOptimizer
from ._library.equation_library import EquationLibrary
from ._library.formula_library import FormulaLibrary
from ._plot_forecast import plot_forecast
from ._plots import plot_coefficients, plot_convergence, plot_denoised
from ._result import DoubtfulFitWarning, Iteration, Rival, SIDDSResult
from ._statistics.asymptotics import lsoi_asymptotics, sidds_asymptotics
from ._statistics.bound import cramer_rao_bound
from ._statistics.lsoi import lsoi, weighted_lsoi

__version__ = "0.2.1"
__all__ = [
    "SIDDS",
    "DoubtfulFitWarning",
    "EquationLibrary",
    "Forecast",
    "FormulaLibrary",
    "Iteration",
    "Rival",
    "SIDDSOptimizer",
    "SIDDSResult",
    "cramer_rao_bound",
    "lsoi",
    "lsoi_asymptotics",
    "plot_coefficients",
    "plot_convergence",
    "plot_denoised",
    "plot_forecast",
    "sidds_asymptotics",
    "weighted_lsoi",
]

# Pickles then name the public place of each class, and outlive a change of the private files.
for _public in (
    SIDDS,
    SIDDSOptimizer,
    SIDDSResult,
    Iteration,
    Rival,
    Forecast,
    DoubtfulFitWarning,
    FormulaLibrary,
    EquationLibrary,
):
    _public.__module__ = __name__

_install_patch()
_old_pickles.install()
