"""Measure how much drift the estimator removes, whether it ever adds some, and what it costs."""

from pathlib import Path

from ..common import parser_for, run_parts
from . import cost, harm, lanes, real, simulated

PARTS = {
    "lanes": lanes.lanes,
    "floor": real.floor,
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
    parser.add_argument("--released", type=Path, help="a checkout of 783dfb1, to time against")
    run_parts(PARTS, parser.parse_args())
