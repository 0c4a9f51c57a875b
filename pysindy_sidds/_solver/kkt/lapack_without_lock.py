"""Call SciPy's LAPACK without holding Python's lock, so that threads can work side by side.

The wrappers in `scipy.linalg.lapack` hold the lock for the banded routines, where a fit spends most
of its time. `banded_cholesky.py` calls them from here, through `ctypes`, which releases it.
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


def call_lapack(name: str, *arguments: bytes | int | Floats) -> int:
    """Call the routine of that `name`, and return its `info`, which is 0 on success.

    The `arguments` are Fortran's, but for that last one. Arrays are used in place.
    """
    info = Integer()
    routine = _load_routine(name, len(arguments) + 1)
    routine(*map(_pass_by_reference, arguments), ctypes.byref(info))
    return info.value


def _pass_by_reference(argument: bytes | int | Floats) -> object:
    """Convert an `argument` to what `ctypes` passes as a pointer, as Fortran expects of all."""
    if isinstance(argument, np.ndarray):
        if argument.dtype != float or not argument.flags.f_contiguous:
            raise TypeError("LAPACK needs float64 in Fortran's order")
        return argument.ctypes.data
    if isinstance(argument, bytes):
        return argument
    return ctypes.byref(Integer(argument))


@cache
def _load_routine(name: str, n_arguments: int) -> Callable[..., None]:
    """Look up a routine in the table of addresses that SciPy keeps for compiled code."""
    get_name_type = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_name = get_name_type(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer_type = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    get_pointer = get_pointer_type(("PyCapsule_GetPointer", ctypes.pythonapi))

    capsule = cython_lapack.__pyx_capi__[name]
    address = get_pointer(capsule, get_name(capsule))
    # A call through CFUNCTYPE releases the lock, where one through PYFUNCTYPE keeps it.
    routine_type = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)
    return routine_type(address)
