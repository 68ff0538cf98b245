"""Keeps earlier releases' imports working: their module paths, and names that left a module."""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

NEW_PATHS = {
    "evaluation": "maps.evaluation",
    "field_map": "maps.field_map",
    "frame_table": "common.frame_table",
    "gp.exact": "gp.solvers.exact",
    "gp.kernel": "gp.models.squared_exponential",
    "gp.linalg": "gp.solvers.linalg",
    "gp.refinement": "released.refinement",
    "gp.refinement.guard": "released.refining",
    "gp.refinement.length_check": "released.refining",
    "gp.resources": "common.resources",
    "gp.solvers.tiled": "released.solvers.tiled",
    "gp.sparse": "gp.solvers.sparse",
    "gp.sparse.posterior": "gp.solvers.sparse.posterior",
    "incremental": "mapping.live_update",
    "io.array_cloud": "io.messages.array_cloud",
    "io.atomic": "common.atomic",
    "io.bags.ros2": "released.bags",
    "io.calibration_file": "io.store.calibration_file",
    "io.calibration_plot": "plots.calibration_plot",
    "io.cloud_form": "io.messages.cloud_form",
    "io.csv_survey": "io.tables.csv_survey",
    "io.export": "io.store.export",
    "io.field_form": "io.messages.field_form",
    "io.floors": "maps.floors",
    "io.grid": "maps.grid",
    "io.intake": "io.messages.intake",
    "io.map_file": "io.store.map_file",
    "io.map_folder": "io.store.map_folder",
    "io.map_plot": "plots.map_plot",
    "io.number_table": "io.tables.number_table",
    "io.plots": "plots.panels",
    "io.points": "io.tables.points",
    "io.pose_file": "io.tables.pose_file",
    "io.reading_forms": "io.messages.reading_forms",
    "io.residual_plot": "plots.residual_plot",
    "map_state": "io.store.map_state",
    "mapper": "mapping.mapper",
    "refinement": "released.refinement",
    "refining": "released.refining",
    "ros.arguments": "ros.shared.arguments",
    "ros.backlog": "ros.mapper.backlog",
    "ros.continuing": "ros.mapper.continuing",
    "ros.diagnostics": "ros.mapper.diagnostics",
    "ros.faults": "ros.shared.faults",
    "ros.inputs": "ros.shared.inputs",
    "ros.legend": "ros.mapper.legend",
    "ros.map_messages": "ros.shared.map_messages",
    "ros.mapper_node": "ros.mapper.node",
    "ros.node": "ros.mapper.main",
    "ros.outputs": "ros.mapper.outputs",
    "ros.parameters": "ros.shared.parameters",
    "ros.repeats": "ros.mapper.repeats",
    "ros.schedule": "ros.mapper.schedule",
    "ros.signals": "ros.shared.signals",
    "ros.simulated_board": "ros.simulator.board",
    "ros.simulated_robot": "ros.simulator.main",
    "ros.start": "ros.shared.start",
    "ros.storage": "ros.mapper.storage",
    "ros.subscriptions": "ros.shared.subscriptions",
    "ros.tf_listener": "ros.shared.tf_listener",
    "ros.worker": "ros.mapper.worker",
    "setting_spec": "settings.spec",
    "solution": "maps.solution",
    "solving": "mapping.full_solve",
    "survey.calibration": "calibration.correction",
    "survey.calibration_fit": "calibration.fit",
    "survey.calibration_sample": "calibration.sample",
    "survey.covariance": "poses.covariance",
    "survey.coverage": "calibration.coverage",
    "survey.drift_rates": "poses.drift_rates",
    "survey.ellipsoid": "calibration.ellipsoid",
    "survey.frames": "poses.frames",
    "survey.glitches": "survey.screening.glitches",
    "survey.locator": "poses.locator",
    "survey.outliers": "survey.screening.outliers",
    "survey.poses": "poses.batch",
    "survey.spikes": "survey.screening.spikes",
    "survey.tally": "common.tally",
    "survey.track": "poses.track",
    "survey.transforms": "poses.transforms",
    "survey.wait_queue": "poses.wait_queue",
}
NEW_PATHS |= {
    f"{package}.{module}": f"{home}.{module}"
    for package in ("gp.refinement", "refinement")
    for home, *modules in (
        ("released.refinement", "cliques", "drift", "estimate", "gauss_newton", "shared_errors"),
        ("estimation", "spread"),
    )
    for module in modules
}
# The parts of the magnitude model's own solver lead to those that do their job now.
NEW_PATHS |= {
    f"{package}.{module}": f"gp.solvers.{home}"
    for package in ("gp.sparse", "gp.solvers.sparse")
    for module, home in (
        ("band", "band"),
        ("basis", "sparse.pivots"),
        ("cell", "sparse.cells"),
        ("data_window", "sparse.window"),
        ("halo", "sparse.effort"),
        ("plan", "sparse.cells"),
        ("regions", "sparse.blend"),
        ("weight_window", "sparse.window"),
    )
}
# Today's module, then where its former names are now, and the names.
FORMER_NAMES = {
    "gp.learning": ("released.gp", "Given", "Learned", "learn"),
    "gp.posterior": ("released.gp", "Solver"),
    "gp.solvers": ("released.gp", "MOST_EXACT_READINGS", "make_solver", "resolve"),
    "io.bags.mcap_scan": ("released.bags", "ScannedMcap"),
    "io.bags.reader": ("io.bags.feed", "BATCH_MESSAGES", "Handler"),
    "io.bags.summary": ("io.trial", "dropped_lines", "extent_text"),
    "mapping.full_solve": ("released.solving", "in_use", "observe", "readings_to_use"),
    "maps.evaluation": ("common.tally", "logger"),
}


def former_names(module: str) -> Callable[[str], object]:
    """The `__getattr__` of a module in `FORMER_NAMES`."""
    home, *names = FORMER_NAMES[module.partition(".")[2]]

    def find(name: str) -> object:
        if name not in names:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(f"{__package__}.{home}"), name)

    return find


class MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        if package != __package__ or rest not in NEW_PATHS:
            return None
        return ModuleSpec(name, self, origin=name)  # `python -m` makes the origin sys.argv[0]

    def exec_module(self, module: ModuleType) -> None:
        # The same object under both names, so that isinstance and patching hold across them.
        sys.modules[module.__name__] = import_module(_new_path(module.__name__))

    def get_code(self, name: str) -> CodeType:
        """For `python -m` on an old path."""
        source = f"import runpy; runpy.run_module({_new_path(name)!r}, run_name='__main__')"
        return compile(source, name, "exec")


def _new_path(name: str) -> str:
    return f"{__package__}.{NEW_PATHS[name.partition('.')[2]]}"
