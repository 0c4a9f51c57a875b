from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pysindy_sidds._select.criterion import criterion
from pysindy_sidds._select.subset_search import Quadratic


@settings(max_examples=25)
@given(st.integers(0, 9999), st.sampled_from([0.02, 0.3]))
def test_search_finds_the_best_of_all_subsets(seed, sigma):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((60, 8)) + 1.5 * rng.standard_normal((60, 1))
    X /= np.linalg.norm(X, axis=0)
    y, prices = X[:, :3] @ [9.0, -7, 4] + sigma * rng.standard_normal(60), rng.uniform(6, 12, 8)

    def score(keep):
        residual = y - X[:, keep] @ np.linalg.lstsq(X[:, keep], y)[0]
        return criterion(residual @ residual, prices[keep].sum(), keep.sum(), 60)

    quadratic = Quadratic(X.T @ X, -X.T @ y, np.zeros(8), y @ y, prices, 60, 1e-12)
    quadratic.descend(np.zeros(8, dtype=bool))
    quadratic.explore(np.zeros(8, dtype=int))
    least = min(score(np.array(keep)) for keep in product([False, True], repeat=8))
    assert quadratic.ranked()[0].score == pytest.approx(least, abs=1e-4)
