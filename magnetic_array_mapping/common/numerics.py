"""Numbers that several methods share."""

STD_PER_MEDIAN = 1.4826
"""A normal variable's standard deviation, over the median of its size."""

LOWEST_EXPONENT = -80.0
"""Smaller terms cannot change a sum, and as denormal numbers they slow BLAS a hundredfold."""
