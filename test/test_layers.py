"""The layers of docs/architecture.md."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import magnetic_array_mapping

PACKAGE = Path(magnetic_array_mapping.__file__).parent
LAYERS = [
    {"arrays", "common", "errors", "limits", "moved", "settings"},
    {"poses"},
    {"calibration"},
    {"survey"},
    {"gp"},
    {"recognition"},
    {"estimation"},
    {"maps"},
    {"mapping"},
    {"localization"},
    {"plots"},
    {"io", "api"},
    {"simulation"},
    {"cli", "ros"},
    {"released"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}
FILES = [
    file for file in sorted(PACKAGE.rglob("*.py")) if file.parent != PACKAGE or file.stem in RANK
]


def imports(file):
    package = ".".join(file.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


def test_every_module_has_a_layer():
    names = {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or path.is_dir()}
    assert {name for name in names if not name.startswith("__")} <= set(RANK)


@pytest.mark.parametrize("own", sorted(RANK))
def test_a_layer_imports_only_those_above_it(own):
    files = [file for file in FILES if Path(file.relative_to(PACKAGE).parts[0]).stem == own]
    for file in files:
        for top, *rest in imports(file):
            if top == PACKAGE.name and rest[0] in RANK:
                assert RANK[rest[0]] <= RANK[own], file
            assert own == "ros" or not top.endswith(("rclpy", "_msgs", "_srvs", "_ros")), file
