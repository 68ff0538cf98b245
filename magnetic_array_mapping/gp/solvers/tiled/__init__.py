"""A sparse solver for any kernel that is the same at all horizontal places.

Cells boil their frames down to a few numbers, windows solve the cells around a tile, and the
posterior blends the windows. docs/method.md explains the three.
"""

from .blocks import blocks_of
from .posterior import TiledPosterior
from .stored import StoredPosterior, stored_arrays

__all__ = ["StoredPosterior", "TiledPosterior", "blocks_of", "stored_arrays"]
