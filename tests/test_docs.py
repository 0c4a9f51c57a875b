"""The code in the README, the docs and the examples runs, and prints what they say it does."""

import re
import runpy
import sys

import joblib
import pytest

import pysindy_sidds

from .support import ROOT, measured_path

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)


def run_example(name, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["model"]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_code_blocks(page, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    namespace = {}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        exec(code, namespace)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        headings = (
            re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
        )
        assert anchor in [
            re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
        ]


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    fields = [*pysindy_sidds.SIDDSResult.__annotations__, *pysindy_sidds.Iteration.__annotations__]
    names = [*pysindy_sidds.__all__, *pysindy_sidds.SIDDSOptimizer().get_params(), *fields]
    assert [name for name in names if f"`{name}" not in text] == []


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("quick_start", 7),
        ("several_trajectories", 4),
        ("missing_data", 7),
        ("control_inputs", 4),
        ("position_only", 4),
    ],
)
def test_examples(name, terms):
    assert run_example(name).complexity == terms


def test_the_measured_data_example():
    assert run_example("measured_data", measured_path("lynx_hare.csv")).complexity == 4


def test_the_known_equations_example(tmp_path):
    model = run_example(
        "known_equations", measured_path("influenza_1978.csv"), tmp_path / "plot.png"
    )
    assert model.parameters_ == pytest.approx({"beta": 0.00219, "gamma": 0.443}, rel=0.05)
    assert (tmp_path / "plot.png").stat().st_size > 0


@pytest.mark.parametrize(
    ("encoding", "separator", "end"), [("utf-8-sig", ";", ";\r\n"), ("utf-16", "\t", "\n\n")]
)
def test_the_measured_data_example_reads_what_spreadsheets_save(
    tmp_path, capsys, encoding, separator, end
):
    rows = [["t", "n"]] + [
        [f"{i / 4}", "" if i == 3 else f"{2 ** (-i / 4):.4f}"] for i in range(30)
    ]
    (path := tmp_path / "decay.csv").write_bytes(
        "".join(separator.join(row) + end for row in rows).encode(encoding)
    )
    assert run_example("measured_data", path).coefficients()[0].tolist() == [
        0,
        pytest.approx(-0.6931, abs=1e-3),
        0,
    ]
    path.write_text("t;n\n0;1,5\n")
    with pytest.raises(SystemExit):
        run_example("measured_data", path)
    assert "line 2" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["oscillator", "convergence"])
def test_paper_scripts_draw_their_picture(name, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "paper")
    monkeypatch.setattr(sys, "argv", [name, "--trials", "1", "--out", str(tmp_path)])
    with joblib.parallel_config(backend="sequential"):
        runpy.run_path(str(ROOT / "examples" / "paper" / f"{name}.py"))
    assert (tmp_path / f"{name}.png").stat().st_size > 0


def test_the_preconditioner_script_reaches_the_direct_step(monkeypatch):
    """Its sweep is slow, so only the definitions above that are run."""
    monkeypatch.syspath_prepend(folder := ROOT / "examples" / "paper")
    monkeypatch.setattr(sys, "argv", ["preconditioner"])
    definitions, _ = (folder / "preconditioner.py").read_text("utf-8").split("left, right = figure")
    exec(definitions, script := {"__doc__": ""})
    assert script["errors_by_iteration"](1000, 100.0)[-1] < script["REACHED"]
