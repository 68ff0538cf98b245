import ast
import sys
from pathlib import Path
from xml.etree import ElementTree

import magnetic_array_mapping

ROOT = Path(__file__).resolve().parents[1]
MANIFEST = ElementTree.parse(ROOT / "package.xml")
ROSDEP_KEYS = {
    "matplotlib": "python3-matplotlib",
    "numpy": "python3-numpy",
    "rosbags": "python3-rosbags-pip",
    "scipy": "python3-scipy",
    "tf2_ros": "tf2_ros_py",
    "threadpoolctl": "python3-sklearn",
    "yaml": "python3-yaml",
}
INSTALLED_WITH_ROSBAGS = {"apsw", "lz4", "zstandard", "backports", "compression"}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module.partition(".")[0]


def test_the_manifest_has_the_package_version():
    assert MANIFEST.findtext("version") == magnetic_array_mapping.__version__


def test_the_manifest_names_everything_that_is_imported():
    sources = [*ROOT.glob("magnetic_array_mapping/**/*.py"), *ROOT.glob("launch/*.py")]
    imported = {name for path in sources for name in imported_packages(path)}
    imported -= {*sys.stdlib_module_names, *INSTALLED_WITH_ROSBAGS, "magnetic_array_mapping"}
    declared = {element.text for element in MANIFEST.iter("exec_depend")}
    assert {ROSDEP_KEYS.get(name, name) for name in imported} - declared == set()
