"""Give warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings

# A frame is not the user's if its module's name starts with one of these. NumPy is among them
# because its `errstate` wraps a fit.
INTERNAL_MODULES = ("pysindy_sidds._", "pysindy.", "numpy.")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the nearest caller that is outside this package, PySINDy and NumPy."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(INTERNAL_MODULES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
