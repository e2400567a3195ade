"""Imports point up the list of layers only, and nothing is left out of the wheel."""

import ast
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["specs", "theory", "backends", "stages", "pipeline", "cli"]


def imported_layers(path):
    package = ".".join(["wignerflow", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("wignerflow."))


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1])
    if layer == "backends":
        allowed.remove("specs")
    found = {str(path.relative_to(ROOT)): set(imported_layers(path)) for path in (ROOT / layer).rglob("*.py")}
    assert layer in set().union(*found.values())
    assert {path: layers - allowed for path, layers in found.items() if layers - allowed} == {}


def test_every_folder_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent.relative_to(ROOT) for name in [*LAYERS, "examples"] for path in (ROOT / name).rglob("*.py")}
    assert set(listed) == {".".join(["wignerflow", *folder.parts]) for folder in folders}
