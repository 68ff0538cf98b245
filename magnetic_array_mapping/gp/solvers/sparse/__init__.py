"""The magnitude model's sparse solver.

Cells summarise frames, windows solve cells, and regions blend windows; docs/method.md explains the
three. Inside this folder, lengths are in length scales from the first frame, and the field is in
units of signal_std.
"""

from .posterior import SparsePosterior

__all__ = ["SparsePosterior"]
