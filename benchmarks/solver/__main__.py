"""Measure the sparse solver's fidelity, speed and memory."""

from pathlib import Path

from ..common import parser_for, run_parts
from . import commands, comparison, fidelity, released, speed

PARTS = {
    "fidelity": fidelity.run,
    "released": released.run,
    "scaling": commands.scaling,
    "parts": commands.parts,
    "building": commands.building,
    "update": speed.update,
    "bag": speed.long_bag,
    "comparison": comparison.run,
}

if __name__ == "__main__":
    parser = parser_for("solver", __doc__, list(PARTS))
    parser.add_argument("--sizes", nargs="+", type=int, default=[30_000, 300_000, 3_000_000])
    parser.add_argument("--largest", type=int, default=30_000_000, help="readings, in parts")
    parser.add_argument("--models", nargs="+", default=["magnitude", "auto"])
    parser.add_argument("--released", type=Path, help="a checkout of 783dfb1, to time against")
    parser.add_argument("--pairs", type=int, default=3, help="of runs, which take turns")
    run_parts(PARTS, parser.parse_args())
