"""Call SciPy's LAPACK without holding Python's lock, so that threads can work side by side.

The wrappers in `scipy.linalg.lapack` hold the lock for the banded routines, where a fit spends most of its time.
"""

import ctypes
import sys
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cython_lapack

from ..._arrays import Floats

# Where the low bytes come first, a wide integer serves a library of either width.
Integer = ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int32


def call(name: str, *arguments: bytes | int | Floats) -> int:
    """A routine with Fortran's arguments, but for the last, `info`, which is returned. Arrays are used in place."""
    info = Integer()
    _routine(name, len(arguments) + 1)(*map(_reference, arguments), ctypes.byref(info))
    return info.value


def _reference(argument: bytes | int | Floats) -> object:
    if isinstance(argument, np.ndarray):
        if argument.dtype != float or not argument.flags.f_contiguous:
            raise TypeError("LAPACK needs float64 in Fortran's order")
        return argument.ctypes.data
    return argument if isinstance(argument, bytes) else ctypes.byref(Integer(argument))


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    """From the table of addresses that SciPy keeps for compiled code."""
    capsule = cython_lapack.__pyx_capi__[name]
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(
        address(capsule, signature(capsule))
    )
