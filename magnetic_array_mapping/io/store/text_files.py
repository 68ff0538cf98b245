"""The tables and reports in an output folder."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ...arrays import Floats
from ...common.atomic import atomic_write, write_error
from ..tables.number_table import csv_text


def write_table(file: Path, names: Sequence[str], formats: Sequence[str], table: Floats) -> None:
    with atomic_write(file) as stream:
        stream.writelines(map(str.encode, csv_text(names, formats, table)))


def write_report(file: Path, report: dict[str, Any]) -> None:
    # Strict JSON has no NaN or Infinity; the round trip turns them into null.
    report = json.loads(json.dumps(report), parse_constant=lambda _: None)
    with atomic_write(file) as stream:
        stream.write((json.dumps(report, indent=2) + "\n").encode())


def remove_stale(folder: Path, names: Iterable[str]) -> None:
    """A missing file misleads less than one that describes what was there before."""
    try:
        for name in names:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise write_error(folder, error) from error
