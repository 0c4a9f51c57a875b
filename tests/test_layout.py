"""Imports point one way."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from .support import ROOT

PACKAGE = ROOT / "pysindy_sidds"


def find_imports(node):
    """Yield the relative imports that run, also within a function. Those for annotations do not."""
    if isinstance(node, ast.ImportFrom) and node.level:
        yield node
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from find_imports(child)


def build_import_graph():
    """For each private module, list those of the package that it imports."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {name: set() for name in paths if not name.endswith("__")}
    for name, targets in graph.items():
        for node in find_imports(ast.parse(paths[name].read_text("utf-8"))):
            base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
            targets |= {base, *(f"{base}.{alias.name}" for alias in node.names)} & paths.keys()
    return graph


def test_no_modules_import_each_other():
    graph = build_import_graph()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_imports_point_down_the_table_of_the_layout():
    guide = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    table = guide.split("## Layout")[1].split("##")[0]
    cells = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    rows = {
        "pysindy_sidds." + place.strip("/").replace("/", ".") + ".": row
        for row, cell in enumerate(cells)
        for place in re.findall(r"`([\w/]+)", cell)
    }

    def row_of(module):
        return rows[max((place for place in rows if f"{module}.".startswith(place)), key=len)]

    upward = [
        (name, target)
        for name, targets in build_import_graph().items()
        for target in targets
        if row_of(name) > row_of(target)
    ]
    assert upward == []
