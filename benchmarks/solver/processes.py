"""Times a fresh Python process, and takes its peak memory."""

from __future__ import annotations

import json
import os
import resource
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..common import ROOT

_GLANCE = 0.02  # seconds between two looks at the memory
_GLANCES_A_COPY = 15  # a look at a fork walks all its pages, which would slow it


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    """Without the pages of files, which the system can drop when it needs the room."""
    output: str


def run_module(
    module: str,
    *arguments: object,
    timeout: float | None = None,
    most_bytes: int | None = None,
    root: Path = ROOT,
) -> Run:
    """Raises CalledProcessError or TimeoutExpired. `most_bytes` is a hard limit on the memory."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    # An installed package has its bytecode.
    env = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    start, peaks = time.perf_counter(), [0]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, cwd=root, env=env, **pipes) as process:
        if most_bytes:
            resource.prlimit(process.pid, resource.RLIMIT_DATA, (most_bytes, most_bytes))
        threading.Thread(target=_watch, args=(process, peaks), daemon=True).start()
        try:
            output, errors = process.communicate(timeout=timeout)
        finally:
            process.kill()
    seconds = time.perf_counter() - start
    if process.returncode:
        print(errors[-2000:], file=sys.stderr)
        raise subprocess.CalledProcessError(process.returncode, module)
    return Run(seconds, max(peaks) * 1024 / 1e6, output)


def _watch(process: subprocess.Popen[str], kilobytes: list[int]) -> None:
    status, copies = Path(f"/proc/{process.pid}/status"), 0
    with suppress(OSError, IndexError):
        while process.returncode is None:
            if len(kilobytes) % _GLANCES_A_COPY == 0:
                copies = _in_copies(process.pid)
            kilobytes.append(_entry(status, "RssAnon:") + copies)
            time.sleep(_GLANCE)


def _in_copies(pid: int) -> int:
    """Kilobytes that the process's forks do not share with it."""
    total = 0
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        with suppress(OSError, IndexError):
            total += _entry(Path(f"/proc/{child}/smaps_rollup"), "Private_Dirty:")
    return total


def _entry(file: Path, name: str) -> int:
    return int(file.read_text().split(name)[1].split()[0])


def magmap_build(
    inputs: list[Path], folder: Path, *settings: str, most_bytes: int | None = None
) -> tuple[Run, dict]:
    """The whole command, from start-up to map.png, and its report."""
    options = ["-o", folder, "--force", *(f"--set={setting}" for setting in settings)]
    run = run_module("magnetic_array_mapping", "build", *inputs, *options, most_bytes=most_bytes)
    return run, json.loads((folder / "report.json").read_text())
