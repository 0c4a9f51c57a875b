"""Fits to measured data, which must be in ../shared/data."""

import warnings

import numpy as np
import pysindy as ps
from scipy.optimize import LinearConstraint

from pysindy_sidds import SIDDS, SIDDSOptimizer

from .large import DATA, silverbox_model
from .recordings import compare_forecasts
from .report import table


def read(name: str) -> np.ndarray:
    return np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)


def discovered(name: str, states: list[str], library: object) -> tuple[SIDDS, str]:
    rows = read(name)
    model = SIDDS(feature_library=library).fit(rows[:, 1:], rows[:, 0], feature_names=states)
    text = "; ".join(
        f"{state}′ = {rate.evalf(4)}" for state, rate in zip(states, model.sympy(), strict=True)
    )
    return model, text + "".join(
        f"; {state} is {delay:.2g} late" for state, delay in model.result_.delays.items()
    )


def positioning_rig() -> tuple[SIDDS, str]:
    t, q, force = read("emps_train").T
    model = SIDDS.from_equations(
        {"q": "v", "v": "(force - Fv*v - Fc*sign(v) - offset)/M"},
        parameters={"M": 30, "Fv": 100, "Fc": 10, "offset": 0},
        inputs=["force"],
    ).fit(np.column_stack([q, np.nan * q]), t, u=force)
    return model, ", ".join(f"{name} = {value:.4g}" for name, value in model.parameters_.items())


def silverbox() -> tuple[SIDDS, str]:
    model, (t, u, y) = silverbox_model(*read("silverbox_train").T), read("silverbox_test").T
    error = model.simulate([0, 0], t, u)[50:, 0] - y[50:-1]
    return model, f"{1e3 * np.sqrt(np.mean(error**2)):.3f} mV RMS over {len(error):,} samples"


def pinene() -> tuple[SIDDS, str]:
    rows, network = (
        read("cops_pinene"),
        {"a": ["a"], "b": ["a"], "c": ["a", "c", "e"], "d": ["c"], "e": ["c", "e"]},
    )
    mass = LinearConstraint(np.tile(np.eye(5), 5), 0, 0)
    optimizer = SIDDSOptimizer(alpha=0, noise=1.0, model_error=0, support=network, constraints=mass)
    model = SIDDS(optimizer, ps.IdentityLibrary()).fit(
        rows[:, 1:], rows[:, 0], feature_names=list(network)
    )
    return model, "10⁵ k = " + ", ".join(
        f"{1e5 * k:.4g}" for k in model.coef_[[1, 2, 3, 4, 2], [0, 0, 2, 2, 4]]
    )


def run(draws: int) -> None:
    if not DATA.exists():
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = {
            "pelts": discovered("lynx_hare", ["H", "L"], ps.PolynomialLibrary()),
            "pendulum": discovered(
                "multiarm_single_pendulum",
                ["θ", "ω"],
                ps.PolynomialLibrary(1) + ps.FourierLibrary(),
            ),
            "EMPS": positioning_rig(),
            "Silverbox": silverbox(),
            "pinene": pinene(),
        }
    table(
        ["data", "fit", "doubts"],
        [[name, text, " ".join(model.result_.doubts)] for name, (model, text) in fits.items()],
    )
    compare_forecasts()
