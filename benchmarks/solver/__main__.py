"""Measure the sparse solver's fidelity, speed and memory."""

from ..common import parser_for, run_parts
from . import comparison, fidelity, speed

PARTS = {
    "fidelity": fidelity.run,
    "scaling": speed.scaling,
    "update": speed.update,
    "bag": speed.long_bag,
    "comparison": comparison.run,
}

if __name__ == "__main__":
    run_parts(PARTS, parser_for("solver", __doc__, list(PARTS)).parse_args())
