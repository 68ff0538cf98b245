"""Measure how soon, well and surely the localizer finds the robot. Odometry is simulated."""

import tempfile
from pathlib import Path

from ..common import has_recordings, parser_for, run_parts
from . import board, cost, real

ON_RECORDINGS = {
    "plain": real.plain,
    "elsewhere": real.elsewhere,
    "carried": real.carried,
    "changed": real.changed,
    "biased": real.biased,
    "offline": cost.offline,
}
PARTS = {**ON_RECORDINGS, "board": board.run, "node": cost.node}

if __name__ == "__main__":
    parser = parser_for("localization", __doc__, list(PARTS))
    parser.add_argument("--seeds", type=int, default=20, help="trials for each case")
    parser.add_argument("--first-seed", type=int, default=3000, help="those below were for tuning")
    parser.add_argument("--side", type=float, default=100.0, help="of the board's floor (m)")
    parser.add_argument("--maps", type=Path, help="a folder that keeps the maps for the next run")
    arguments = parser.parse_args()
    if set(arguments.only) & set(ON_RECORDINGS) and not has_recordings(arguments.data):
        arguments.only = [name for name in arguments.only if name not in ON_RECORDINGS]
    with tempfile.TemporaryDirectory() as scratch:
        arguments.maps = arguments.maps or Path(scratch)
        run_parts(PARTS, arguments)
