"""The package works on other people's computers: other consoles, systems and builds of LAPACK."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import lapack

from pysindy_sidds import SIDDS
from pysindy_sidds._select.subset_search import Quadratic
from pysindy_sidds._solver.kkt.direct_back_end import factor_with_shift
from pysindy_sidds.systems import add_noise

from .support import ROOT, UNEXPLAINED, fit


def run_python(*arguments, encoding):
    environment = os.environ | {"PYTHONIOENCODING": encoding, "PYTHONPATH": str(ROOT)}
    process = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=ROOT, env=environment, capture_output=True
    )
    assert process.returncode == 0, process.stderr.decode(encoding)
    return process.stdout.decode(encoding)


def test_the_summary_and_the_steps_are_ascii(capsys):
    t = np.linspace(0, 5, 40)
    model = fit(add_noise(np.exp(-t), 0.01, 0), t, verbose=True, progress=True)
    assert (
        "R-squared" in model.summary()
        and "".join([model.summary(), *capsys.readouterr()]).isascii()
    )


def test_an_example_prints_names_that_the_console_lacks(tmp_path):
    (path := tmp_path / "decay.csv").write_text(
        "t,θ\n" + "".join(f"{i},{0.9**i:.4f}\n" for i in range(30)), "utf-8"
    )
    assert "(\\u03b8)' = -0.105" in run_python("examples/measured_data.py", path, encoding="cp1251")


def test_the_help_of_a_paper_script_prints_on_any_console():
    assert "--trials" in run_python("examples/paper/data_length.py", "--help", encoding="cp1251")


def test_everything_imports_without_the_modules_that_windows_lacks():
    """The dependencies are imported first, since on this system they may need those modules."""
    script = """
import ast, importlib, pathlib, sys
import distributed, joblib, matplotlib.pyplot, pandas, pysindy, sympy
sys.modules.update(dict.fromkeys(["resource", "fcntl", "pwd", "grp", "termios"]))
sys.path.append("examples/paper")
for path in pathlib.Path("benchmarks").glob("*.py"):
    importlib.import_module(f"benchmarks.{path.stem}")
for path in pathlib.Path("examples").rglob("*.py"):
    statements = ast.parse(path.read_text("utf-8")).body
    imports = [node for node in statements if isinstance(node, ast.Import | ast.ImportFrom)]
    exec(compile(ast.Module(imports, []), path, "exec"), {})
print("imported")
"""
    assert run_python("-c", script, encoding="utf-8").strip() == "imported"


@pytest.fixture(params=["installed", "reference"])
def any_lapack(request, monkeypatch):
    """The reference LAPACK reports a failure on NaN, where OpenBLAS goes on."""
    factor = lapack.dpotrf
    if request.param == "reference":
        monkeypatch.setattr(
            lapack,
            "dpotrf",
            lambda a, **options: (a, 1) if np.isnan(a).any() else factor(a, **options),
        )


@pytest.mark.usefixtures("any_lapack")
@pytest.mark.parametrize("entry", [np.nan, np.inf, 1e200])
def test_a_matrix_that_no_shift_makes_definite_is_an_error(entry):
    matrix = np.array([[1.0, entry], [entry, 1.0]])
    with pytest.raises(np.linalg.LinAlgError):
        factor_with_shift(matrix, 1e-12)
    quadratic = Quadratic(
        matrix, np.ones(2), np.ones(2), value=50.0, prices=np.ones(2), count=20, floor=1e-6
    )
    with pytest.raises(np.linalg.LinAlgError):
        quadratic.descend(quadratic.current)


def test_a_dose_in_the_first_row_leaks_no_warning():
    t, dose = np.array([0.0, 1, 2, 4, 6, 8, 12]), np.array([100.0, 0, 0, 0, 0, 0, 0])
    c = np.where(t > 0, 100 / 3 * (1 - np.exp(-0.15)) * np.exp(-0.15 * (t - 1)), 0)
    model = SIDDS.from_equations(
        {"c": "(R - k*c)/V"}, parameters={"k": 2, "V": 10}, inputs=["R"], initial_state={"c": 0}
    )
    assert model.fit(add_noise(c, 0.1, 0), t, u=dose).parameters_ == pytest.approx(
        {"k": 3, "V": 20}, rel=0.1
    )


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        pytest.param(np.zeros_like, [], id="zero"),
        pytest.param(np.sign, ["The data jumps"], id="sign"),
        pytest.param(np.exp, [UNEXPLAINED], id="exp"),
        pytest.param(np.sin, [UNEXPLAINED], id="sin"),
        pytest.param(lambda t: 1.0 * (t == t[3]), [], id="spike"),
    ],
)
@given(
    size=st.sampled_from([1e-150, 1e-30, 1.0, 1e30]),
    driven=st.booleans(),
    n_jobs=st.sampled_from([None, 2]),
)
def test_no_fit_of_awkward_data_trips_numpy(shape, expected, size, driven, n_jobs):
    t = np.linspace(-5, 5, 12)
    x, u = [size * shape(t), size * shape(t[::-1])], [1.0 * (t == t[0])] * 2 if driven else None
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="raise"):
        warnings.simplefilter("always")
        model = fit(x, [t, t], u=u, n_jobs=n_jobs, max_iter=20)
        assert np.geterr()["invalid"] == "raise"
    assert [each for each in caught if issubclass(each.category, RuntimeWarning)] == []
    messages = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    assert [message.partition(":")[0] for message in messages] == expected
    assert model.denoised_[0].shape == (12, 1)
