"""Measure the vector model beside the magnitude model and a curl-free GP."""

from ..common import parser_for, run_parts
from . import picture, real, simulated, walks

PARTS = {
    "splits": real.splits,
    "others": real.others,
    "walks": walks.scores,
    "rates": walks.rates,
    "board": simulated.board,
    "fidelity": simulated.fidelity,
    "picture": picture.draw,
}

if __name__ == "__main__":
    run_parts(PARTS, parser_for("vector", __doc__, list(PARTS)).parse_args())
