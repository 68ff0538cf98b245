"""Measure the sparse solver's fidelity, speed and memory."""

from ..common import parser_for, run_parts
from . import commands, comparison, fidelity, speed

PARTS = {
    "fidelity": fidelity.run,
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
    run_parts(PARTS, parser.parse_args())
