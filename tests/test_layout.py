"""Imports point one way."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from .support import ROOT

PACKAGE = ROOT / "pysindy_sidds"


def imports():
    """For each private module, those of the package that it imports, also within a function."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    graph = {name: set() for name in paths if not name.endswith("__")}
    for name, targets in graph.items():
        for node in ast.walk(ast.parse(paths[name].read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                targets |= {base, *(f"{base}.{alias.name}" for alias in node.names)} & paths.keys()
    return graph


def test_no_modules_import_each_other():
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_imports_point_down_the_table_of_the_layout():
    table = (ROOT / "docs" / "contributing.md").read_text("utf-8").split("## Layout")[1].split("##")[0]
    rows = [re.findall(r"`(\w+)", line.split("|")[1]) for line in table.splitlines() if line.startswith("| `")]
    level = {folder: i for i, row in enumerate(rows) for folder in row}
    pairs = [(name, target) for name, targets in imports().items() for target in targets]
    assert [(a, b) for a, b in pairs if level[a.split(".")[1]] > level[b.split(".")[1]]] == []
