"""Warnings that point at the user's own line, however deep they arise."""

import inspect
import warnings

# NumPy is among them for `errstate`, which wraps a fit.
_PASSED_OVER = ("pysindy_sidds._", "pysindy.", "numpy.")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_PASSED_OVER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
