"""What each release stored opens whole."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

from pysindy_sidds import SIDDS, SIDDSOptimizer, plot_denoised
from pysindy_sidds.systems import LOTKA_VOLTERRA

from ..support import rms

HERE = Path(__file__).parent
MODELS = [(release, name) for release in ("0.1.0", "0.2.0") for name in ("SIDDS", "SINDy")]
MODELS += [("0.2.0", "equations"), ("0.2.0", "formulas")]


@pytest.mark.parametrize("path", sorted((HERE / "stored").iterdir()), ids=lambda path: path.name)
def test_an_optimizer(path):
    """Each file holds a default fit to 200 samples of the harmonic oscillator."""
    optimizer = pickle.loads(path.read_bytes())
    np.testing.assert_allclose(optimizer.predict(np.eye(6)[1:3]), [[0, -1], [1, 0]], atol=0.01)
    assert (
        optimizer.denoised_.shape == (200, 2) and dataclasses.asdict(optimizer.result_)["converged"]
    )
    assert (
        "(x1)'" in optimizer.summary()
        and clone(optimizer).get_params() == SIDDSOptimizer().get_params()
    )
    assert (
        (optimizer.result_.defect is None)
        == (path.stem == "0.1.0")
        == ("defect" not in optimizer.summary())
    )
    assert (optimizer.result_.noise_model, optimizer.result_.model_errors) == ("white", (0, 0))
    np.testing.assert_allclose(
        np.sqrt(np.diag(optimizer.coef_cov_)), optimizer.coef_std_.ravel(), rtol=1e-14
    )
    assert (
        optimizer.parameters_ == optimizer.parameter_std_ == {}
        and not optimizer.result_.active_bounds
    )


@pytest.mark.parametrize(("release", "name"), MODELS)
def test_a_whole_model(release, name, capsys):
    """Each file holds 120 samples of Lotka-Volterra, and by name each model and what it gave."""
    pytest.importorskip("pysindy._core", reason="the models hold classes of PySINDy 2.1")
    stored = pickle.loads((HERE / "stored_models" / f"{release}.pickle").read_bytes())
    (model, then), x, t = stored["models"][name], stored["x"], stored["t"]
    optimizer, true = model.optimizer, LOTKA_VOLTERRA.solve(t)
    assert (
        model.coefficients().tolist() == then["coef"]
        and optimizer.coef_cov_.tolist() == then["cov"]
    )
    assert (
        optimizer.denoised_[-1].tolist() == then["denoised"]
        and optimizer.parameters_ == then["parameters"]
    )
    np.testing.assert_allclose(model.predict(x[:5]), then["rates"], rtol=1e-12)
    model.print()
    assert capsys.readouterr().out.split("\n")[0].split() == [
        "(hare)'",
        "=",
        *then["equations"][0].split(),
    ]
    assert "95% interval" in optimizer.summary() and ("R-squared" in optimizer.summary()) == (
        release != "0.1.0"
    )
    assert rms(model.simulate(optimizer.denoised_[0], t[:20]) - true[:20]) < 0.02
    assert rms(SIDDS.denoise(model, x, t) - true) < 0.01 and len(SIDDS.sympy(model)) == 2
    assert plot_denoised(model, x, t).shape == (2, 2)
    for refitted in (clone(model), pickle.loads(pickle.dumps(model))):
        refitted.fit(x, t, feature_names=["hare", "lynx"])
        np.testing.assert_allclose(refitted.coefficients(), then["coef"], rtol=1e-3)


def test_a_scorer_that_release_0_2_stored():
    """A stored `GridSearchCV` names its scorer by the module that defined it then."""
    stored = b"\x80\x04\x8c\x1apysindy_sidds._front.model\x8c\x16SIDDS.trajectory_score\x93."
    assert pickle.loads(stored) is SIDDS.trajectory_score
