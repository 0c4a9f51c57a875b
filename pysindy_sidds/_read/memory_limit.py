"""Find how much memory a fit may plan on, on Linux, macOS and Windows."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

GIB = 2**30
# The environment variable in which a user sets the limit, in GiB.
OVERRIDE = "SIDDS_MEMORY_GIB"
# A fit may plan on this share of the memory. The rest is for the data, Python and other programs.
MEMORY_SHARE = 0.75
# A system that tells nothing of its memory is taken to be a common laptop.
ASSUMED_MEMORY = 16 * GIB

OWN_CGROUPS = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """Return the bytes that a fit may use: the user's limit, or else a share of the tightest that the system sets."""
    if text := os.environ.get(OVERRIDE, "").strip():
        with suppress(ValueError):
            if float(text) > 0:
                return float(text) * GIB
        raise ValueError(
            f"The environment variable {OVERRIDE} must be a positive number of GiB, like 32; got {text!r}."
        )
    limits = [
        *_read_physical_memory(),
        *_read_windows_memory(),
        *_read_cgroup_limits(),
        *_read_ulimits(),
    ]
    return MEMORY_SHARE * min(limits, default=ASSUMED_MEMORY)


def _read_physical_memory() -> Iterator[int]:
    with suppress(AttributeError, OSError, ValueError):
        pages = os.sysconf("SC_PHYS_PAGES")
        if pages > 0:
            yield pages * os.sysconf("SC_PAGE_SIZE")


class _MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX. Six further counts of bytes follow the physical memory."""

    _fields_ = [
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    ]


def _read_windows_memory() -> Iterator[int]:
    if windows := getattr(ctypes, "windll", None):
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        if windows.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
            yield status.physical


def _read_cgroup_limits() -> Iterator[int]:
    """Yield the limit of this process's control group and of each above it, in either version of cgroups.

    Slurm and systemd put the limit on a group above the process's own. A container sees its own group as the root.
    """
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), path))
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for group in (own, *own.parents):
            with suppress(
                OSError, ValueError
            ):  # A group without a limit has no file, or the word "max".
                yield int((CGROUP_ROOT / controller / group / name).read_text())


def _read_ulimits() -> Iterator[int]:
    """Yield what the caps on the address space and on the data leave to this process."""
    try:
        import resource
    except ImportError:
        return
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            with suppress(OSError):
                cap -= (
                    int(Path("/proc/self/statm").read_text().split()[field])
                    * resource.getpagesize()
                )
            yield max(cap, 0)
