"""Terms that only the user's code can compute."""

import numpy as np
import pysindy as ps
import pytest
from pysindy.feature_library.base import BaseFeatureLibrary, x_sequence_or_item
from scipy.interpolate import interp1d

from pysindy_sidds import SIDDS, DoubtfulFitWarning
from pysindy_sidds._library.pointwise_functions import build_basis
from pysindy_sidds.systems import add_noise

from ..support import fit, integrate, rms

T = np.linspace(0, 6, 200)
X = integrate(lambda _, x: 3 * np.exp(-x / 4) - 0.2 * x, [2.0], T)
Y = add_noise(X, 0.01, 0)
KNOTS = np.linspace(Y.min(), Y.max(), 50)
TABLE = interp1d(KNOTS, np.exp(-KNOTS / 4), "cubic")
TABLED = ps.CustomLibrary([lambda a: a, lambda a: TABLE(a)], [lambda a: a, lambda a: f"table({a})"])


class OwnLibrary(BaseFeatureLibrary):
    def fit(self, x, y=None):
        self.n_features_in_ = self.n_output_features_ = 1
        return self

    @x_sequence_or_item
    def transform(self, x):
        return [ps.AxesArray(TABLE(run), run.axes) for run in x]

    def get_feature_names(self, input_features=None):
        return ["table"]


@pytest.mark.parametrize(
    "library", [TABLED, ps.IdentityLibrary() + OwnLibrary()], ids=["custom", "own class"]
)
def test_a_table_that_only_just_covers_the_data(library, route):
    model = fit(Y, T, library, route=route)
    np.testing.assert_allclose(model.coefficients(), [[-0.2, 3]], rtol=0.01)
    assert rms(SIDDS.denoise(model, Y[20:-20], T[20:-20]) - X[20:-20]) < 0.002
    with pytest.raises(ValueError, match="interpolation range"):
        model.predict(np.array([[100.0]]))


def test_a_table_among_the_candidates_of_typed_equations():
    model = SIDDS.from_equations(
        {"c": "-k*c + ..."}, parameters={"k": 0.5}, feature_library=TABLED
    ).fit(Y, T)
    assert model.parameters_["k"] == pytest.approx(0.2, rel=0.01)
    assert str(model.sympy()[0].evalf(2)) == "-0.2*c + 3.0*table(c)"


def test_a_path_that_leaves_the_table_where_nothing_was_measured_warns():
    x = integrate(lambda _, z: [z[1], 4 - z[0] ** 2], [2.9, 0], T)
    knots = np.linspace(1.2, 3.2, 50)
    table = interp1d(knots, knots**2, "cubic")
    library = ps.GeneralizedLibrary(
        [ps.PolynomialLibrary(1), ps.CustomLibrary([lambda a: table(a)])],
        inputs_per_library=[[1], [0]],
    )
    y = add_noise(x, 0.01, 0)
    y[y[:, 0] < 1.25, 0] = np.nan
    with pytest.warns(DoubtfulFitWarning, match=r"leaves the domain of 'f0\(x0\)'"):
        fit(y, T, library, alpha=0, model_error=0)


def test_data_beyond_the_table_is_not_clamped():
    with pytest.raises(ValueError, match="interpolation range"):
        fit(Y + 1, T, TABLED)


def test_a_term_that_saturates_far_from_the_data_is_no_monomial():
    assert not build_basis(lambda x: np.clip(x, -4000, 4000), Y, 1).is_monomial.any()
