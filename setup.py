"""One set-up file for both pip and colcon."""

import re
from pathlib import Path

from setuptools import find_packages, setup

NAME = "magnetic_array_mapping"
ROOT = Path(__file__).resolve().parent
MANIFEST = (ROOT / "package.xml").read_text(encoding="utf-8")
ROS_MESSAGES = ["sensor", "nav", "geometry", "diagnostic", "visualization"]


def from_manifest(pattern):
    return re.search(pattern, MANIFEST).group(1)


def files(*patterns):
    return sorted(str(p.relative_to(ROOT)) for pattern in patterns for p in ROOT.glob(pattern))


def ros_wheels(prefix):
    """The real rclpy from PyPI, for tests on a machine that has no ROS."""
    messages = [f"{prefix}-{name}-msgs" for name in ROS_MESSAGES]
    return [f"{prefix}-rclpy[fastrtps]", f"{prefix}-std-srvs", *messages]


setup(
    name=NAME,
    version=from_manifest("<version>(.*)<"),
    description=from_manifest("<description>(.*)<"),
    maintainer=from_manifest("<maintainer .*>(.*)<"),
    maintainer_email=from_manifest('<maintainer email="(.*)"'),
    license=from_manifest("<license>(.*)<"),
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", files("launch/*.launch.py")),
        (f"share/{NAME}/config", files("config/*.yaml", "config/*.rviz")),
        (f"share/{NAME}/hook", ["resource/magmap_path.dsv"]),
    ],
    python_requires=">=3.10",
    install_requires=[
        "matplotlib>=3.5",
        "numpy>=1.21",
        "PyYAML>=5.4",
        "rosbags>=0.11.9",
        "scipy>=1.8",
        "threadpoolctl>=3.0",
    ],
    extras_require={
        "test": ["hypothesis", "pytest", "pytest-xdist", "scikit-learn"],
        "lint": ["mypy~=2.4.1", "ruff~=0.17.7", "types-PyYAML"],
        "kilted": ros_wheels("ros"),
        "jazzy": ros_wheels("ros-jazzy"),
        "benchmark": ["gpytorch", "scikit-learn", "torch==2.13.0"],
    },
    entry_points={
        "console_scripts": [
            f"magmap = {NAME}.cli.main:program",
            f"magnetic_localizer = {NAME}.ros.localizer.main:main",
            f"magnetic_mapper = {NAME}.ros.mapper.main:main",
            f"simulated_robot = {NAME}.ros.simulator.main:main",
        ]
    },
)
