"""Times a fresh Python process, and takes its peak memory."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from ..common import ROOT

# VmHWM starts afresh in the child. Its ru_maxrss would inherit this process's peak.
_WRAPPER = """
import runpy, sys
try:
    runpy.run_module(sys.argv.pop(1), run_name="__main__")
finally:
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    output: str


def run_module(module: str, *arguments: object, timeout: float | None = None) -> Run:
    command = [sys.executable, "-c", _WRAPPER, module, *map(str, arguments)]
    # An installed package has its bytecode.
    env = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    start = time.perf_counter()
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=ROOT, env=env, timeout=timeout
    )
    seconds = time.perf_counter() - start
    if done.returncode:
        sys.exit(f"{module} failed:\n{done.stderr}")
    output, _, kilobytes = done.stdout.rstrip().rpartition("\n")
    return Run(seconds, int(kilobytes) * 1024 / 1e6, output)


def magmap_build(inputs: list[Path], folder: Path, *settings: str) -> tuple[Run, dict]:
    """The whole command, from start-up to map.png, and its report."""
    options = ["-o", folder, "--force", *(f"--set={setting}" for setting in settings)]
    run = run_module("magnetic_array_mapping", "build", *inputs, *options)
    return run, json.loads((folder / "report.json").read_text())
