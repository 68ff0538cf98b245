"""The sparse solver, for any model of the field.

Cells boil their frames down to a few pseudo-readings, a window solves those around one cell, and
the posterior blends the windows. docs/method.md explains the three.
"""

from .posterior import SparsePosterior

__all__ = ["SparsePosterior"]
