"""A sparse solver for any kernel that is the same at all horizontal places.

Cells boil their frames down to a few numbers, windows solve the cells around a tile, and the
posterior blends the windows. docs/method.md explains the three.
"""

from .posterior import TiledPosterior
from .window import blocks_of

__all__ = ["TiledPosterior", "blocks_of"]
