"""Meeting PySINDy: its model's methods, libraries, differentiators and wrappers."""

import numpy as np
import pysindy as ps
import pytest

from pysindy_sidds import SIDDS, SIDDSOptimizer
from pysindy_sidds._api.divert_method import get_stock_method
from pysindy_sidds.systems import DUFFING, OSCILLATOR

from ..support import fit, noisy

T, X, Y = noisy(OSCILLATOR, 0.02, samples=400, step=0.03)
SLOPES = X[:, ::-1] * [1, -1]
stock_fit = get_stock_method("fit")


def test_both_routes_give_the_same_standard_model(capsys):
    t, x, y = noisy(DUFFING, 0.01)
    plain, own = (
        fit(y, t, DUFFING.library(), names=["x", "v"], route=route) for route in (ps.SINDy, SIDDS)
    )
    np.testing.assert_array_equal(plain.coefficients(), own.coefficients())
    np.testing.assert_array_equal(plain.optimizer.denoised_, own.denoised_)
    for model in (plain, own):
        model.print(precision=1)
        assert "-5.0 x^3" in capsys.readouterr().out
        assert len(model.equations()) == 2 and model.complexity == 4
        assert model.score(x, t) > 0.999
        np.testing.assert_allclose(model.predict(x)[:, 0], x[:, 1], atol=0.02)
        np.testing.assert_allclose(model.simulate(x[0], t[:50]), x[:50], atol=0.02)


def test_other_optimizers_are_untouched():
    wrapped, original = ps.SINDy().fit(Y, T), stock_fit(ps.SINDy(), Y, T)
    np.testing.assert_array_equal(wrapped.coefficients(), original.coefficients())
    assert vars(wrapped).keys() == vars(original).keys()
    assert ps.SINDy.fit.__wrapped__ is stock_fit and not hasattr(stock_fit, "__wrapped__")


def test_the_model_works_without_the_wrapper(monkeypatch):
    monkeypatch.setattr(ps.SINDy, "fit", stock_fit)
    assert SIDDS().fit(Y, T).complexity == 2
    with pytest.raises(TypeError, match="bare"):
        ps.SINDy(optimizer=SIDDSOptimizer()).fit(Y, T)


@pytest.mark.parametrize(
    "library",
    [
        ps.PolynomialLibrary(2, include_interaction=False),
        ps.IdentityLibrary(),
        ps.CustomLibrary([lambda a: a, lambda a, b: np.tanh(a * b)]),
        ps.IdentityLibrary() + ps.FourierLibrary(),
        ps.PolynomialLibrary(1) * ps.PolynomialLibrary(1),
        ps.GeneralizedLibrary(
            [ps.PolynomialLibrary(1), ps.FourierLibrary()], [[1, 1]], [[0, 1], [0]]
        ),
    ],
    ids=lambda library: type(library).__name__,
)
def test_pointwise_libraries(library, route):
    model = fit(Y, T, library, route=route)
    assert model.complexity == 2
    np.testing.assert_allclose(model.predict(X), SLOPES, atol=0.01)


def test_fourier_library_alone():
    t = np.linspace(0, 8, 200)
    y = 2 * np.arctan(np.exp(t - 4)) + 0.01 * np.random.default_rng(0).standard_normal(200)
    np.testing.assert_allclose(
        fit(y, t, ps.FourierLibrary(2)).coefficients(), [[1, 0, 0, 0]], rtol=0.01
    )


# PySINDy gives this warning when a SINDyPILibrary is made, before SIDDS sees it.
@pytest.mark.filterwarnings("ignore:This library is deprecated in PySINDy")
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: ps.WeakPDELibrary(ps.PolynomialLibrary(1), spatiotemporal_grid=T),
            "WeakPDELibrary.*pointwise",
        ),
        (lambda: ps.PDELibrary(ps.PolynomialLibrary(1)), "PDELibrary.*STLSQ"),
        (lambda: ps.SINDyPILibrary([lambda a: a], t=T), "SINDyPILibrary.*implicit"),
        (lambda: ps.PolynomialLibrary() + ps.PDELibrary(ps.PolynomialLibrary(1)), "PDELibrary"),
        (lambda: ps.CustomLibrary([lambda a: a - a.mean()]), "not pointwise"),
    ],
)
def test_other_libraries_are_refused(make, message, route):
    with pytest.raises(ValueError, match=message):
        fit(Y, T, make(), route=route)


@pytest.mark.parametrize(
    "method",
    [
        ps.FiniteDifference(order=4),
        ps.FiniteDifference(drop_endpoints=True),
        ps.SmoothedFiniteDifference(),
        ps.SpectralDerivative(),
        ps.SINDyDerivative(kind="kalman", alpha=0.1),
    ],
    ids=lambda method: type(method).__name__,
)
def test_with_any_differentiator_the_fit_is_to_the_raw_samples(method, route):
    model = route(optimizer=SIDDSOptimizer(), differentiation_method=method).fit(Y, T)
    np.testing.assert_allclose(model.coefficients(), fit(Y, T).coefficients(), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"), [({"d": 2}, "d=2"), ({"periodic": True}, "periodic=False")]
)
def test_differentiators_that_mean_another_problem_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        SIDDS(differentiation_method=ps.FiniteDifference(**options)).fit(Y, T)


def test_x_dot_is_not_used_and_says_so(route):
    with pytest.warns(UserWarning, match="x_dot is not used") as caught:
        model = route(optimizer=SIDDSOptimizer()).fit(Y, T, x_dot=0 * Y)
    np.testing.assert_array_equal(model.coefficients(), fit(Y, T).coefficients())
    assert caught[0].filename == __file__


def test_bare_matrices_are_refused():
    for call in (
        lambda: SIDDSOptimizer().fit(Y, Y),
        lambda: fit(Y, T).optimizer.fit(Y, Y),
        lambda: ps.SINDy(optimizer=ps.EnsembleOptimizer(SIDDSOptimizer(), bagging=True)).fit(Y, T),
        lambda: ps.SINDy(optimizer=ps.WrappedOptimizer(SIDDSOptimizer())).fit(Y, T),
    ):
        with pytest.raises(TypeError, match=r"ps.SINDy\(optimizer=SIDDSOptimizer\(\)\).fit"):
            call()


def test_maps_are_refused():
    new = hasattr(ps, "DiscreteSINDy")
    model = (
        ps.DiscreteSINDy(SIDDSOptimizer())
        if new
        else ps.SINDy(SIDDSOptimizer(), discrete_time=True)
    )
    with pytest.raises((TypeError, ValueError), match="(?i)discrete"):
        model.fit(Y, 1)


def test_the_model_refuses_another_optimizer():
    with pytest.raises(TypeError, match="must be a SIDDSOptimizer"):
        SIDDS(ps.STLSQ()).fit(Y, T)
