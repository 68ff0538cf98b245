"""What the benchmarks share: their arguments, tables and pictures."""

from __future__ import annotations

import argparse
import io
import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]


def parser_for(name: str, description: str | None, parts: Sequence[str]) -> argparse.ArgumentParser:
    data = os.environ.get("MAGMAP_DATA") or ROOT.parent / "shared" / "data"
    parser = argparse.ArgumentParser(prog=f"benchmarks.{name}", description=description)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--images", type=Path, default=ROOT / "docs" / "images")
    parser.add_argument("--data", type=Path, default=Path(data), help="the real recordings")
    return parser


def run_parts(
    parts: Mapping[str, Callable[[argparse.Namespace], None]], arguments: argparse.Namespace
) -> None:
    silence_warnings()
    arguments.images.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        print(f"## {name}\n", flush=True)
        parts[name](arguments)


def silence_warnings() -> None:
    """Many of these solves do not converge or fall back, on purpose. The tables count them."""
    logging.getLogger("magnetic_array_mapping").setLevel(logging.ERROR)


def has_recordings(folder: Path) -> bool:
    if not (folder / "floor").is_dir():
        print(f"Skipped: no recordings in {folder}. Set MAGMAP_DATA.\n")
    return (folder / "floor").is_dir()


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(markdown(header, rows), end="\n\n", flush=True)


def save_figure(figure: Figure, file: Path, colours: int = 128) -> None:
    """With a palette, which makes the file a third of the size."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=85)
    Image.open(drawn).convert("RGB").quantize(colours, dither=0).save(file, optimize=True)
