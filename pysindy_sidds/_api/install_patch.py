"""List the methods of `pysindy.SINDy` that we take over when its optimizer is ours."""

from .divert_method import divert
from .fit import fit_with_sidds
from .predict_and_score import predict, score
from .print_equations import equations
from .simulate import simulate


def install_patch() -> None:
    """Divert PySINDy's methods to ours. Importing the package does this.

    `fit` is diverted so that SIDDS gets the raw samples. The methods that take new data follow, so
    that they read it as `fit` does, and so does `equations`, so that it prints every term.
    """
    divert("fit", fit_with_sidds)
    divert("equations", equations)
    divert("predict", predict)
    divert("score", score)
    divert("simulate", simulate)
