"""What a fit takes of the machine, and what it gives back."""

import sys

import numpy as np
import pysindy as ps
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pysindy_sidds import EquationLibrary
from pysindy_sidds._front import limits
from pysindy_sidds._front.blas import one_blas_thread

from ..support import fit

WIDE = np.random.default_rng(0).random((300, 30))


@pytest.mark.parametrize(
    "library",
    [
        ps.PolynomialLibrary(8) + ps.FourierLibrary(),
        ps.PolynomialLibrary(3) * ps.PolynomialLibrary(3),
        ps.PolynomialLibrary(12, interaction_only=True),
        ps.GeneralizedLibrary([ps.PolynomialLibrary(4), ps.FourierLibrary(3)], tensor_array=[[1, 1]]),
        EquationLibrary({f"x{i}": "..." for i in range(30)}, library=ps.PolynomialLibrary(8)),
    ],
    ids=lambda library: type(library).__name__,
)
def test_a_huge_library_is_refused_before_it_is_listed(library, monkeypatch):
    monkeypatch.setattr(ps.PolynomialLibrary, "fit", lambda *_: pytest.fail("the terms were listed"))
    with pytest.raises(ValueError, match="too large for memory"):
        fit(WIDE, 0.1, library)


def test_the_count_of_terms_is_pysindys():
    parts = [ps.PolynomialLibrary(3, interaction_only=True), ps.FourierLibrary(2), ps.PolynomialLibrary(2)]
    library = ps.GeneralizedLibrary(parts, [[1, 1, 0], [0, 1, 1]], [[0, 1, 2, 3], [1], [0, 0, 2]])
    assert limits.count_terms(library, WIDE[:, :4]) == len(library.fit(WIDE[:, :4]).get_feature_names(list("abcd")))


@pytest.mark.skipif(sys.platform != "linux", reason="the address space in use is read from /proc")
def test_a_cap_on_the_address_space_counts_less_what_is_in_use(monkeypatch):
    import resource

    def capped(size):
        monkeypatch.setattr(resource, "getrlimit", lambda kind: (size if kind == resource.RLIMIT_AS else -1, -1))
        return limits._memory()

    assert capped(2**20) == 0 and capped(2**31) < 2**31
    with pytest.raises(ValueError, match="too large for memory"):
        fit(np.tile(WIDE[:, :3], (1000, 1)), 0.1, oversample=4)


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
