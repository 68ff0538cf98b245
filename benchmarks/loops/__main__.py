"""Measure how much drift loop closure removes, whether it ever adds some, and what it costs."""

from pathlib import Path

from ..common import parser_for, run_parts
from . import cost, harm, real, simulated

PARTS = {
    "recordings": real.recordings,
    "foot": real.foot,
    "building": real.building,
    "joining": real.joining,
    "sites": simulated.on_sites,
    "harm": harm.harm,
    "board": simulated.board,
    "cost": cost.against_released,
    "growth": cost.growth,
}

if __name__ == "__main__":
    parser = parser_for("loops", __doc__, list(PARTS))
    parser.add_argument("--seeds", type=int, help="runs a case, in place of each part's own count")
    parser.add_argument("--released", type=Path, help="a checkout of version 0.1, to time against")
    parser.add_argument(
        "--refined", action="store_true", help="refine building and harm on the map too"
    )
    run_parts(PARTS, parser.parse_args())
