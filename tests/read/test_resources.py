"""What a fit takes of the machine, and what it gives back."""

import ctypes
import os
import sys
from types import SimpleNamespace

import numpy as np
import pysindy as ps
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pysindy_sidds import EquationLibrary
from pysindy_sidds._api.blas_threads import one_blas_thread
from pysindy_sidds._read import memory_limit, problem_size

from ..support import fit

WIDE = np.random.default_rng(0).random((300, 30))


@pytest.mark.parametrize(
    "library",
    [
        ps.PolynomialLibrary(8) + ps.FourierLibrary(),
        ps.PolynomialLibrary(3) * ps.PolynomialLibrary(3),
        ps.PolynomialLibrary(12, interaction_only=True),
        ps.GeneralizedLibrary(
            [ps.PolynomialLibrary(4), ps.FourierLibrary(3)], tensor_array=[[1, 1]]
        ),
        EquationLibrary({f"x{i}": "..." for i in range(30)}, library=ps.PolynomialLibrary(8)),
    ],
    ids=lambda library: type(library).__name__,
)
def test_a_huge_library_is_refused_before_it_is_listed(library, monkeypatch):
    monkeypatch.setattr(
        ps.PolynomialLibrary, "fit", lambda *_: pytest.fail("the terms were listed")
    )
    with pytest.raises(ValueError, match="too large for memory"):
        fit(WIDE, 0.1, library)


def test_the_count_of_terms_is_pysindys():
    parts = [
        ps.PolynomialLibrary(3, interaction_only=True),
        ps.FourierLibrary(2),
        ps.PolynomialLibrary(2),
    ]
    library = ps.GeneralizedLibrary(parts, [[1, 1, 0], [0, 1, 1]], [[0, 1, 2, 3], [1], [0, 0, 2]])
    assert problem_size.count_terms(library, WIDE[:, :4]) == len(
        library.fit(WIDE[:, :4]).get_feature_names(list("abcd"))
    )


@pytest.mark.skipif(sys.platform != "linux", reason="the address space in use is read from /proc")
def test_a_cap_on_the_address_space_counts_less_what_is_in_use(monkeypatch):
    import resource

    def capped(size):
        monkeypatch.setattr(
            resource, "getrlimit", lambda kind: (size if kind == resource.RLIMIT_AS else -1, -1)
        )
        return memory_limit.find_memory_limit()

    assert capped(2**20) == 0 and capped(2**31) < 2**31
    with pytest.raises(ValueError, match="too large for memory"):
        fit(np.tile(WIDE[:, :3], (1000, 1)), 0.1, oversample=4)


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job_7/step_0",
            {"slurm/job_7/memory.max": 2**28, "slurm/job_7/step_0/memory.max": "max"},
        ),
        ("0::/slurm/job_7", {"slurm/memory.max": 2**30, "slurm/job_7/memory.max": 2**28}),
        (
            "5:cpu,cpuacct:/\n4:memory:/slurm/job_7/task",
            {"memory/slurm/job_7/memory.limit_in_bytes": 2**28},
        ),
        ("4:memory:/docker/unseen", {"memory/memory.limit_in_bytes": 2**28}),
    ],
    ids=["above", "own", "version 1", "container"],
)
def test_the_tightest_limit_of_nested_cgroups_counts(own, files, tmp_path, monkeypatch):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory_limit, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory_limit, "CGROUP_ROOT", tmp_path)
    assert memory_limit.find_memory_limit() == 0.75 * 2**28


def test_windows_is_asked_for_its_memory(tmp_path, monkeypatch):
    def global_memory_status(reference):
        """Fill in the structure as Microsoft documents it.

        It has 64 bytes, begins with its size, and holds the total memory at byte 8.
        """
        words = ctypes.cast(reference, ctypes.POINTER(ctypes.c_uint64))
        words[1] = 64 * 2**30
        return ctypes.cast(reference, ctypes.POINTER(ctypes.c_uint32))[0] == 64

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=global_memory_status))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(memory_limit, "CGROUP_ROOT", tmp_path)
    assert memory_limit.find_memory_limit() == 48 * 2**30


def test_the_user_can_set_the_limit(monkeypatch):
    x = np.exp(-np.arange(300) / 100)
    monkeypatch.setenv("SIDDS_MEMORY_GIB", "1e-4")
    with pytest.raises(ValueError, match="too large for memory.*SIDDS_MEMORY_GIB"):
        fit(x, 1.0)
    monkeypatch.setenv("SIDDS_MEMORY_GIB", "4096")
    assert memory_limit.find_memory_limit() == 2**42
    for text in ("32GB", "0", "nan"):
        monkeypatch.setenv("SIDDS_MEMORY_GIB", text)
        with pytest.raises(ValueError, match="SIDDS_MEMORY_GIB must be a positive number"):
            fit(x, 1.0)


def test_fits_that_overlap_give_blas_its_threads_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        one_blas_thread.__enter__()
        fit(np.exp(-np.arange(30) / 10), 1.0)
        assert threads() <= {1}
        one_blas_thread.__enter__()
        one_blas_thread.__exit__()
        one_blas_thread.__exit__()
        assert threads() == before
