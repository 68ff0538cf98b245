"""Gaussian process regression with noisy array poses. Imports NumPy and SciPy only."""
