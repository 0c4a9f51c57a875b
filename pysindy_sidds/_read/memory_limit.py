"""Find how much memory a fit may plan on, on Linux, macOS and Windows.

`problem_size.py` holds a problem's needs against this limit. Each source of limits is a generator
of bytes, which yields nothing on a system that lacks it.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

GIB = 2**30
# The environment variable in which a user sets the limit, in GiB.
LIMIT_VARIABLE = "SIDDS_MEMORY_GIB"
# A fit may plan on this share of the memory. The rest is for the data, Python and other programs.
MEMORY_SHARE = 0.75
# A system that tells nothing of its memory is taken to be a common laptop.
ASSUMED_MEMORY = 16 * GIB

# Linux lists the control groups of a process in this file, and keeps their limits under this root.
OWN_CGROUPS = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")
# Linux lists the pages that a process uses in this file. These fields count against the two caps.
OWN_PAGES = Path("/proc/self/statm")
ADDRESS_SPACE_FIELD = 0
DATA_FIELD = 5


def find_memory_limit() -> float:
    """Return the bytes that a fit may use.

    That is the user's limit, or else a share of the tightest one that the system sets.
    """
    if text := os.environ.get(LIMIT_VARIABLE, "").strip():
        with suppress(ValueError):
            if float(text) > 0:
                return float(text) * GIB
        raise ValueError(
            f"The environment variable {LIMIT_VARIABLE} must be a positive number of GiB, "
            f"like 32; got {text!r}."
        )
    limits = [
        *_read_physical_memory(),
        *_read_windows_memory(),
        *_read_cgroup_limits(),
        *_read_ulimits(),
    ]
    return MEMORY_SHARE * min(limits, default=ASSUMED_MEMORY)


def _read_physical_memory() -> Iterator[int]:
    """Yield the physical memory of a POSIX system."""
    with suppress(AttributeError, OSError, ValueError):
        pages = os.sysconf("SC_PHYS_PAGES")
        if pages > 0:
            yield pages * os.sysconf("SC_PAGE_SIZE")


class _MemoryStatus(ctypes.Structure):
    """This is Windows's MEMORYSTATUSEX. Six further counts of bytes follow the physical memory."""

    _fields_ = [
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    ]


def _read_windows_memory() -> Iterator[int]:
    """Yield the physical memory of a Windows system."""
    if windows := getattr(ctypes, "windll", None):
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        if windows.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
            yield status.physical


def _read_cgroup_limits() -> Iterator[int]:
    """Yield the limit of this process's control group, and of each group above it.

    Slurm and systemd put the limit on a group above the process's own. A container sees its own
    group as the root. Version 2 of cgroups has one tree, whose controller has no name, and version
    1 has a tree for the controller "memory".
    """
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), path))
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for group in (own, *own.parents):
            # A group without a limit has no file, or the word "max".
            with suppress(OSError, ValueError):
                yield int((CGROUP_ROOT / controller / group / name).read_text())


def _read_ulimits() -> Iterator[int]:
    """Yield what the caps on the address space and on the data leave to this process."""
    try:
        import resource
    except ImportError:  # Windows has no such caps.
        return
    for kind, field in (
        (resource.RLIMIT_AS, ADDRESS_SPACE_FIELD),
        (resource.RLIMIT_DATA, DATA_FIELD),
    ):
        cap, _ = resource.getrlimit(kind)
        if cap != resource.RLIM_INFINITY:
            with suppress(OSError):
                pages_in_use = int(OWN_PAGES.read_text().split()[field])
                cap -= pages_in_use * resource.getpagesize()
            yield max(cap, 0)
