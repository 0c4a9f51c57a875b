import matplotlib
import pysindy as ps
import pytest
from hypothesis import settings
from matplotlib import pyplot

from pysindy_sidds import SIDDS

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=10)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(params=[ps.SINDy, SIDDS], ids=["stock", "SIDDS"])
def route(request):
    return request.param
