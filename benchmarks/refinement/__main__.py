"""Measure what pose refinement gains and costs, and how much the 95% band holds."""

from ..common import parser_for, run_parts
from . import localiser, picture, real, simulated

PARTS = {
    "board": simulated.board,
    "localiser": localiser.run,
    "cost": simulated.cost,
    "bands": real.bands,
    "lag": real.lag,
    "floor_drift": real.floor_drift,
    "picture": picture.draw,
}

if __name__ == "__main__":
    parser = parser_for("refinement", __doc__, list(PARTS))
    parser.add_argument("--seeds", type=int, help="runs a case, in place of each part's own count")
    run_parts(PARTS, parser.parse_args())
