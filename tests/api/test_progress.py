"""The progress bar, and a fit that is interrupted."""

import io
import pickle
import signal
import sys

import numpy as np
import pysindy as ps
import pytest

from pysindy_sidds._api import fit as fit_module
from pysindy_sidds._api import progress
from pysindy_sidds.systems import LORENZ, OSCILLATOR

from ..support import fit, noisy

T, _, Y = noisy(OSCILLATOR, 0.05, samples=200)


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


def shown(monkeypatch, stream, **settings):
    monkeypatch.setattr(sys, "stderr", stream)
    fit(Y, T, **settings)
    return stream.getvalue()


def test_a_bar_that_is_asked_for_names_the_stage_and_the_terms(monkeypatch):
    assert "stage polish, 2 terms" in shown(monkeypatch, io.StringIO(), progress=True)


def test_a_short_fit_shows_nothing(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 1e6)
    assert shown(monkeypatch, Terminal()) == ""


@pytest.mark.parametrize(
    ("stream", "settings", "visible"),
    [
        (Terminal, {}, True),
        (Notebook, {}, True),
        (io.StringIO, {}, False),
        (Terminal, {"progress": False}, False),
    ],
)
def test_a_long_fit_shows_a_bar_only_where_it_is_watched(monkeypatch, stream, settings, visible):
    monkeypatch.setattr(progress, "DELAY", 0.0)
    assert ("SIDDS" in shown(monkeypatch, stream(), **settings)) == visible


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_fit_at_once_and_leaves_the_model_as_it_was(monkeypatch, route, n_jobs):
    model, steps = fit(Y, T, route=route, n_jobs=n_jobs, verbose=True), []
    before = pickle.dumps(model)

    def press(*_):
        steps.append(None)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(progress, "_format_line", press)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(np.split(noisy(LORENZ, 0.1)[2], 4), 0.01)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(steps) == 1 and pickle.dumps(model) == before


def test_ctrl_c_during_the_bookkeeping_leaves_the_model_as_it_was(monkeypatch, route):
    model = fit(Y, T, ps.PolynomialLibrary(1) + ps.PolynomialLibrary(2), route=route)
    before = pickle.dumps(model)

    def press(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(fit_module, "set_parameters", press)
    with pytest.raises(KeyboardInterrupt):
        model.fit(noisy(LORENZ, 0.1, samples=400)[2], 0.01)
    assert pickle.dumps(model) == before
