"""The rules of docs/architecture.md that the import linter cannot check."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import qpik

ROOT = Path(qpik.__file__).parent
TREES = {path.relative_to(ROOT): ast.parse(path.read_text("utf-8")) for path in ROOT.rglob("*.py")}


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def imports(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]


def test_no_files_import_each_other_in_a_circle():
    graph = {
        ".".join(("qpik", *path.with_suffix("").parts)): {node.module for node in imports(tree)}
        for path, tree in TREES.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 200  # A circle raises.


def test_no_folder_uses_the_private_members_of_another():
    owners, uses = defaultdict(set), []
    for path, tree in TREES.items():
        folder = path.parts[0]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                owners[node.name].add(folder)
            elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
                owners[getattr(node, "id", None) or node.attr].add(folder)
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "super()"):
                uses.append((path, node.attr))
        uses += [(path, each.name) for node in imports(tree) for each in node.names]
    # Names that no folder owns are other libraries', as a named tuple's `_replace` is.
    foreign = [
        f"{path}: {name}"
        for path, name in uses
        if is_private(name) and name in owners and path.parts[0] not in owners[name]
    ]
    assert foreign == []
